//! `keyfold reset-password`.

use std::io::{IsTerminal, stdin};

use clap::Args;
use zeroize::Zeroizing;

use super::database::Database;
use crate::accounts::{Accounts, Error, Password, UserEdit};
use crate::store::Actor;

#[derive(Args)]
pub(super) struct ResetPassword {
    #[command(flatten)]
    database: Database,

    /// The user. The new password is asked for, or read as one line from standard input.
    name: String,
}

pub(super) async fn run(command: &ResetPassword) -> anyhow::Result<()> {
    // Asked first, so that Ctrl-C at the prompt leaves no Postgres running.
    let password = Some(read_password()?);
    let edit = UserEdit { password, disabled: Some(false), ..UserEdit::default() };
    let shell = Actor::shell();
    let reset = command.database.with_store(async |store| {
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

fn read_password() -> anyhow::Result<Password> {
    if !stdin().is_terminal() {
        let mut line = Zeroizing::new(String::new());
        stdin().read_line(&mut line)?;
        return Ok(line.trim_end_matches(['\r', '\n']).to_owned().into());
    }
    let first = Zeroizing::new(rpassword::prompt_password("New password: ")?);
    let again = Zeroizing::new(rpassword::prompt_password("Again: ")?);
    anyhow::ensure!(first == again, "the two passwords differ");
    Ok(first.to_string().into())
}
