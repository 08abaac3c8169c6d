//! The one-time link that creates the first administrator. There is no default password.

use std::net::SocketAddr;
use std::time::Duration;

use super::rights::check_name;
use super::{Accounts, Error, Password, Result, Rights, Role, Ticket, commit, proof, users};
use crate::store::Actor;

const LINK_LIFETIME: Duration = Duration::from_hours(24);
const SPENT: Error =
    Error::Unproven("the set-up link is wrong, has expired or has been used already");

impl Accounts {
    /// A new link's token, if neither a user nor an API token can administer the server. Earlier
    /// links stay good, since each of several servers prints its own.
    pub(crate) async fn offer_setup(&self) -> Result<Option<Ticket>> {
        let mut tx = self.store.begin().await?;
        tx.lock_users().await?;
        if !tx.administrators().await?.is_empty() || tx.has_administrator_token().await? {
            tx.delete_setup_links().await?;
            tx.commit().await?;
            return Ok(None);
        }
        let ticket = Ticket::new("kfl_");
        tx.add_setup_link(&ticket.hash(), LINK_LIFETIME).await?;
        commit(tx, Actor::system().did("setup.offered")).await?;
        Ok(Some(ticket))
    }

    /// Creates the administrator and logs them in. Returns the value of the session's cookie.
    pub(crate) async fn complete_setup(
        &self,
        token: &str,
        name: &str,
        password: Password,
        source: SocketAddr,
    ) -> Result<Ticket> {
        let (link, stranger) = (proof::hash(token.trim()), Actor::stranger(source));
        // Checked first without the lock, so a stranger causes no hashing (invariant 9).
        if !self.store.db().await?.has_setup_link(&link).await? {
            self.note(&self.failed_logins, stranger.did("setup.failed")).await;
            return Err(SPENT);
        }
        check_name(name)?;
        let hash = self.hasher.hash(password).await?;
        let mut tx = self.store.begin().await?;
        tx.lock_users().await?;
        if !tx.has_setup_link(&link).await? {
            return Err(SPENT);
        }
        let rights = Rights::new(Role::Administrator, None)?;
        users::add(&mut tx, &stranger, name, &hash, &rights).await?;
        let user = tx.login_record(name).await?.ok_or(SPENT)?;
        commit(tx, stranger.did("setup.completed").with("name", name)).await?;
        self.start_session(&user, source).await
    }
}
