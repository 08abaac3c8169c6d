//! Logging in and out.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::rights::check_name;
use super::throttle::{Attempt, network};
use super::{Accounts, Error, Password, Principal, Proof, Result, Ticket, UserEdit, commit, proof};
use crate::store::{Actor, LoginRecord};

const SESSION_LIFETIME: Duration = Duration::from_hours(12);
const SESSIONS_PER_USER: i64 = 20;
/// The same for an unknown name, a wrong password and a disabled user.
const WRONG: Error = Error::Unproven("the name or the password is wrong");

impl Accounts {
    /// Starts a session, and returns the value of its cookie.
    pub(crate) async fn log_in(
        &self,
        name: &str,
        password: Password,
        source: SocketAddr,
    ) -> Result<Ticket> {
        let user = self.check_password(name.trim(), password, source).await?;
        self.start_session(&user, source).await
    }

    pub(crate) async fn log_out(&self, who: &Principal) -> Result<()> {
        let Proof::Session { hash, .. } = &who.proof else {
            return Err(Error::Invalid("an API token cannot log out; revoke it instead".into()));
        };
        let mut tx = self.store.begin().await?;
        tx.end_session(hash).await?;
        commit(tx, who.actor.did("login.ended")).await
    }

    /// Ends all of the user's sessions, this one too.
    pub(crate) async fn change_own_password(
        &self,
        who: &Principal,
        current: Password,
        new: Password,
    ) -> Result<()> {
        let (Proof::Session { .. }, Some(source)) = (&who.proof, who.actor.source) else {
            return Err(Error::Invalid("an API token has no password".into()));
        };
        self.check_password(who.name(), current, source).await.map_err(|error| match error {
            Error::Unproven(_) => Error::Invalid("the current password is wrong".into()),
            other => other,
        })?;
        let edit = UserEdit { password: Some(new), ..UserEdit::default() };
        self.edit_user(&who.actor, who.name(), edit).await.map(drop)
    }

    pub(super) async fn start_session(
        &self,
        user: &LoginRecord,
        source: SocketAddr,
    ) -> Result<Ticket> {
        let (ticket, from) = (Ticket::new("kfs_"), network(source.ip()).to_string());
        let mut tx = self.store.begin().await?;
        if !tx.add_session(user, &ticket.hash(), &from, SESSION_LIFETIME).await? {
            return Err(WRONG);
        }
        tx.end_sessions(&user.name, SESSIONS_PER_USER).await?;
        let actor = Actor { name: format!("user:{}", user.name), source: Some(source) };
        commit(tx, actor.did("login.succeeded")).await?;
        Ok(ticket)
    }

    async fn check_password(
        &self,
        name: &str,
        password: Password,
        source: SocketAddr,
    ) -> Result<LoginRecord> {
        let user = match check_name(name) {
            Ok(()) => self.store.db().await?.login_record(name).await?,
            Err(_) => None,
        };
        let stored = user.as_ref().map(|user| user.password_hash.as_str());
        let from = network(source.ip());
        let attempt = Attempt {
            // With the stored hash in it, a new password starts with a whole allowance.
            account: proof::hash(stored.unwrap_or(&format!(" {}", name.to_ascii_lowercase()))),
            source: from,
            is_known: user.as_ref().is_some_and(|u| u.known_sources.contains(&from.to_string())),
        };
        // A name that is no user's stays out of the log: it may be a misplaced password.
        let failure = Actor::stranger(source).did("login.failed");
        let failure = failure.with("name", user.as_ref().map(|user| user.name.clone()));
        let (reason, error) = if self.attempts.admit(attempt, Instant::now()) {
            let verified = self.hasher.verify(password, stored).await;
            match (verified.inspect_err(|_| self.attempts.refund(attempt))?, user) {
                (_, None) => ("unknown name", WRONG),
                (false, _) => ("wrong password", WRONG),
                (true, Some(user)) if user.disabled => ("disabled", WRONG),
                (true, Some(user)) => {
                    self.attempts.refund(attempt);
                    return Ok(user);
                }
            }
        } else {
            ("throttled", Error::Throttled)
        };
        self.note(&self.failed_logins, failure.with("reason", reason)).await;
        Err(error)
    }
}
