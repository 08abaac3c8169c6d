//! From what a request shows to who is asking.

use std::net::SocketAddr;
use std::time::Duration;

use super::{Accounts, Error, Principal, Proof, Result};
use crate::store::{self, Actor, Bearer, Db};

const SESSION_IDLE: Duration = Duration::from_hours(1);
const RECHECK: Duration = Duration::from_secs(2);

impl Accounts {
    /// Notes the use, with a write at most once a minute. A request that a page makes by itself is
    /// not `attended`, and does not keep a session from going idle.
    pub(crate) async fn identify(
        &self,
        proof: Proof,
        source: SocketAddr,
        attended: bool,
    ) -> Result<Principal> {
        let (kind, refusal) = match proof {
            Proof::Token { .. } => ("token", "the token is not valid"),
            Proof::Session { .. } => ("user", "the login has ended; log in again"),
        };
        let mut db = self.store.db().await?;
        let Bearer { name, role, groups, is_stale } =
            bearer(&mut db, &proof).await?.ok_or(Error::Unproven(refusal))?;
        match &proof {
            Proof::Token { hash } if is_stale => db.note_token_use(hash).await?,
            Proof::Session { hash, .. } if is_stale && attended => {
                db.note_session_use(hash).await?
            }
            _ => {}
        }
        let actor = Actor { name: format!("{kind}:{name}"), source: Some(source) };
        Ok(Principal { actor, role, groups, proof })
    }

    /// Returns once `who` cannot be shown to have the rights that it had: a long response must then
    /// end. Waiting here does not keep a session from going idle.
    pub(crate) async fn lapse(&self, who: &Principal) {
        loop {
            tokio::time::sleep(RECHECK).await;
            match async { bearer(&mut self.store.db().await?, &who.proof).await }.await {
                Ok(Some(now)) if now.role == who.role && now.groups == who.groups => {}
                _ => return,
            }
        }
    }
}

async fn bearer(db: &mut Db, proof: &Proof) -> store::Result<Option<Bearer>> {
    match proof {
        Proof::Token { hash } => db.token_bearer(hash).await,
        Proof::Session { hash, .. } => db.session_bearer(hash, SESSION_IDLE).await,
    }
}
