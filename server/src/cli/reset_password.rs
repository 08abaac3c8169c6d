//! `keyfold reset-password`.

use clap::Args;

use super::database::Database;
use super::terminal;
use crate::accounts::{Accounts, Error, UserEdit};
use crate::store::Actor;
use crate::witness::Claim;

#[derive(Args)]
pub(super) struct ResetPassword {
    #[command(flatten)]
    database: Database,

    /// The user. The new password is asked for, or read as one line from standard input.
    name: String,
}

pub(super) async fn run(command: &ResetPassword) -> anyhow::Result<()> {
    // Asked first, so that Ctrl-C at the prompt leaves no Postgres running.
    let password = Some(terminal::new_password()?.to_string().into());
    let edit = UserEdit { password, disabled: Some(false), ..UserEdit::default() };
    let shell = Actor::shell();
    let reset = command.database.with_store(async |store| {
        store.open_witness(&command.database.witness(), Claim::None).await?;
        match Accounts::new(store.clone()).edit_user(&shell, &command.name, edit).await {
            Err(Error::NotFound(fault)) => match &store.db().await?.administrators().await?[..] {
                [] => anyhow::bail!("{fault}, and no user is an administrator yet"),
                names => anyhow::bail!("{fault}; the administrators are {}", names.join(", ")),
            },
            outcome => Ok(outcome?),
        }
    });
    eprintln!("{} can now log in with the new password.", reset.await?.name);
    Ok(())
}
