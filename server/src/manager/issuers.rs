//! Whose word counts: Authorization Servers for tokens, certificate authorities for new devices.

use keyfold_protocol::ace::Issuer;
use keyfold_protocol::cose::AeadAlg;
use keyfold_protocol::credential::Credential;
use keyfold_protocol::group::Roles;

use super::narrowing::Narrowing;
use super::trust::unix_now;
use super::{Error, GrantImpact, Manager, Result, fingerprint, names};
use crate::store::{Actor, Authority, AuthorizationServer, Grants, Window};

/// Of each kind. A stranger's token or certificate is tried against all (invariant 9).
const MAX_ISSUERS: usize = 64;
/// Leaves room for additions that raced past the limit.
pub(super) const ALL: Window<String> = Window { after: None, limit: 2 * MAX_ISSUERS as i64 };

impl Manager {
    pub(crate) async fn add_authorization_server(
        &self,
        actor: &Actor,
        name: &str,
        issuer: &Issuer,
    ) -> Result<AuthorizationServer> {
        names::check_segment("an Authorization Server's name", name)?;
        for (field, text) in [("issuer", &issuer.issuer), ("audience", &issuer.audience)] {
            names::check_text(field, text)?;
            if text.is_empty() {
                return Err(Error::Invalid(format!("{field} cannot be empty")));
            }
        }
        let len = AeadAlg::AesCcm16_64_128.key_len();
        if issuer.key.expose().len() != len {
            return Err(Error::Invalid(format!("key must be {len} bytes long")));
        }
        let mut tx = self.store.begin().await?;
        check_room(tx.authorization_servers(&ALL).await?.len(), "Authorization Servers")?;
        let server = tx.insert_authorization_server(name, issuer).await?.ok_or_else(|| {
            Error::Conflict(format!("an Authorization Server named {name:?} exists already"))
        })?;
        let event = actor.did("authorization_server.added").with("name", name);
        tx.record(&[event.with("issuer", &*issuer.issuer).with("audience", &*issuer.audience)])
            .await?;
        tx.commit().await?;
        Ok(server)
    }

    /// Its tokens end in the same transaction, with the evictions and rekeys that follow.
    pub(crate) async fn delete_authorization_server(
        &self,
        actor: &Actor,
        name: &str,
    ) -> Result<()> {
        let mut tx = self.store.begin().await?;
        let server = tx.lock_authorization_server(name).await?.ok_or_else(|| {
            Error::NotFound(format!("there is no Authorization Server named {name:?}"))
        })?;
        let holders = tx.holders_of_tokens_from(name).await?;
        let changes = super::token_grants::end(&mut tx, actor, &holders, Some(server)).await?;
        tx.delete_authorization_server(server).await?;
        tx.record(&[actor.did("authorization_server.deleted").with("name", name)]).await?;
        self.commit(tx, changes).await?;
        Ok(())
    }

    /// What [`Self::delete_authorization_server`] would cause now.
    pub(crate) async fn authorization_server_impact(&self, name: &str) -> Result<GrantImpact> {
        let db = &mut self.store.snapshot().await?;
        let holders = db.holders_of_tokens_from(name).await?;
        let memberships = db.memberships_of(&holders).await?;
        let uses = db.grant_uses(&memberships).await?;
        let narrowing = Narrowing::judge(uses, |now| Grants { token: Roles::NONE, ..now.grants });
        Ok(narrowing.impact(db).await?)
    }

    pub(crate) async fn add_authority(
        &self,
        actor: &Actor,
        name: &str,
        certificate: &Credential,
    ) -> Result<Authority> {
        names::check_segment("an authority's name", name)?;
        certificate.check_authority(unix_now()).map_err(|error| {
            Error::Invalid(format!("this cannot serve as an authority's certificate: {error}"))
        })?;
        let mut tx = self.store.begin().await?;
        check_room(tx.authorities(&ALL).await?.len(), "certificate authorities")?;
        let der = certificate.end_entity();
        let authority = tx.insert_authority(name, der).await?.ok_or_else(|| {
            Error::Conflict("an authority with this name or certificate exists already".into())
        })?;
        let event = actor.did("certificate_authority.added").with("name", name);
        tx.record(&[event.with("fingerprint", fingerprint(der))]).await?;
        tx.commit().await?;
        Ok(authority)
    }

    /// Devices that were approved stay enrolled: it is their own credential that is trusted.
    pub(crate) async fn delete_authority(&self, actor: &Actor, name: &str) -> Result<()> {
        let mut tx = self.store.begin().await?;
        if !tx.delete_authority(name).await? {
            return Err(Error::NotFound(format!("there is no authority named {name:?}")));
        }
        tx.record(&[actor.did("certificate_authority.deleted").with("name", name)]).await?;
        Ok(tx.commit().await?)
    }
}

fn check_room(present: usize, what: &str) -> Result<()> {
    match present < MAX_ISSUERS {
        true => Ok(()),
        false => Err(Error::Conflict(format!("there can be at most {MAX_ISSUERS} {what}"))),
    }
}
