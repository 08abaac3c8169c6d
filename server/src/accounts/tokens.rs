//! API tokens.

use super::rights::check_name;
use super::{Accounts, Error, Result, Rights, Ticket, commit, proof};
use crate::store::{Actor, ApiToken};

const MIN_BOOTSTRAP_LEN: usize = 32;
const DAY: u32 = 24 * 60 * 60;
const DEFAULT_LIFETIME: u32 = 90 * DAY;
const MAX_LIFETIME: u32 = 3650 * DAY;

impl Accounts {
    /// The ticket is the token itself, which cannot be had again.
    pub(crate) async fn create_token(
        &self,
        actor: &Actor,
        name: &str,
        rights: &Rights,
        seconds: Option<u32>,
    ) -> Result<(ApiToken, Ticket)> {
        check_name(name)?;
        let seconds = seconds.unwrap_or(DEFAULT_LIFETIME);
        if !(1..=MAX_LIFETIME).contains(&seconds) {
            return Err(Error::Invalid(format!("a token lasts 1 to {MAX_LIFETIME} seconds")));
        }
        let ticket = Ticket::new("kft_");
        let mut tx = self.store.begin().await?;
        let token = (tx.add_api_token(name, &ticket.hash(), rights, &actor.name, seconds).await?)
            .ok_or_else(|| {
            Error::Conflict(format!("there is already a token named {name:?}"))
        })?;
        let event = actor.did("token.created").with("name", name).with("expires_in", seconds);
        commit(tx, rights.describe(event)).await?;
        Ok((token, ticket))
    }

    pub(crate) async fn revoke_token(&self, actor: &Actor, name: &str) -> Result<()> {
        let mut tx = self.store.begin().await?;
        if !tx.revoke_api_token(name).await? {
            return Err(Error::NotFound(format!("there is no token named {name:?}")));
        }
        commit(tx, actor.did("token.revoked").with("name", name)).await
    }

    /// Makes `token` an administrator's. Once there has been any account, this does nothing.
    pub(crate) async fn bootstrap(&self, token: &str) -> Result<()> {
        let mut tx = self.store.begin().await?;
        if !tx.add_first_token("bootstrap", &proof::hash(token)).await? {
            return Ok(());
        }
        commit(tx, Actor::system().did("token.created").with("name", "bootstrap")).await
    }
}

pub(crate) fn check_bootstrap_token(token: &str) -> anyhow::Result<()> {
    anyhow::ensure!(
        token.len() >= MIN_BOOTSTRAP_LEN && token.bytes().all(|byte| byte.is_ascii_graphic()),
        "KEYFOLD_BOOTSTRAP_TOKEN must be {MIN_BOOTSTRAP_LEN} or more ASCII characters, \
         with no spaces"
    );
    Ok(())
}
