//! Judging and accepting access tokens (RFC 9200, RFC 9203).
//!
//! A token travels in clear, so posting one proves nothing and changes nothing (invariant 9). It is
//! judged again, and accepted, once its holder has used the key to which it is bound.

use std::net::SocketAddr;

use keyfold_protocol::ace::{AccessToken, Confirmation, GroupInfo, TokenError};
use keyfold_protocol::group::Roles;
use time::{Duration, OffsetDateTime};

use super::change::{Cause, GroupChange};
use super::trust::{instant, unix_now};
use super::{Caller, Manager, names, token_grants};
use crate::store::{self, Actor, ChannelId, Db, Device, DeviceId, Group, HeldToken, Tx};

/// An authentic token, from anyone.
pub(crate) struct Token {
    pub(crate) claims: AccessToken,
    server: i64,
    subject: String,
}

/// Why a token was refused. The text is for the audit log and for the device's developer.
#[derive(Debug, thiserror::Error)]
pub(crate) enum TokenRefusal {
    #[error(transparent)]
    Invalid(#[from] TokenError),
    #[error("{0}")]
    Unusable(String),
    /// Valid in itself, and overtaken by events.
    #[error("{0}")]
    Void(&'static str),
    #[error("an operator revoked the device that this token is for")]
    Revoked(DeviceId),
    #[error(transparent)]
    Store(#[from] store::Error),
}

/// An acceptance that [`Manager::commit_token`] makes durable, with whatever else goes into `tx`.
pub(crate) struct Acceptance {
    pub(crate) tx: Tx,
    pub(crate) device: Device,
    /// When the device's token channels end.
    pub(crate) expires_at: Option<OffsetDateTime>,
    changes: Vec<GroupChange>,
}

struct Verdict {
    /// In the order for locking them.
    groups: Vec<(Group, Roles)>,
    /// The device's token until now.
    current: Option<HeldToken>,
    novelty: Novelty,
}

#[derive(PartialEq)]
enum Novelty {
    New,
    Current,
    /// Its rights were updated by the current token, which lacks the key for a new channel.
    Updated,
}

impl Manager {
    pub(crate) async fn open_token(&self, token: &[u8]) -> Result<Token, TokenRefusal> {
        let (ids, issuers) = self.db().await?.issuers().await?;
        let claims = AccessToken::open(token, &issuers, unix_now())?;
        let server = *ids.get(claims.issuer).ok_or(TokenError::Unauthentic)?;
        let subject = (claims.subject.clone())
            .ok_or_else(|| TokenRefusal::Unusable("the token has no subject".into()))?;
        names::check_device_name(&subject).map_err(|error| {
            TokenRefusal::Unusable(format!("the token's subject names the device, and {error}"))
        })?;
        Ok(Token { claims, server, subject })
    }

    /// What the token's groups take, if it would be accepted now. Writes nothing.
    pub(crate) async fn preview_token(&self, token: &Token) -> Result<GroupInfo, TokenRefusal> {
        let mut info = GroupInfo::default();
        for (group, _) in judge(&mut self.db().await?, token).await?.groups {
            let manager = self.identities.of_group(&group.parameters).credential();
            info.add(&group.name, &group.parameters, manager);
        }
        Ok(info)
    }

    /// For a token whose holder has proved possession, with a new channel or `over` an old one.
    pub(crate) async fn accept_token(
        &self,
        token: &Token,
        peer: SocketAddr,
        over: Option<ChannelId>,
    ) -> Result<Acceptance, TokenRefusal> {
        let actor = Actor::device(&token.subject, peer);
        self.await_device(&token.subject).await?;
        let mut tx = self.store.begin().await?;
        let server = tx.share_authorization_server(token.server).await?;
        let server = server.ok_or(TokenError::Unauthentic)?;
        let device = lock_or_create(&mut tx, &token.subject, &actor, &server).await?;
        let Verdict { groups, current, novelty } = judge(&mut tx, token).await?;
        let mut held = token.held();
        if let Some(channel) = over {
            let same_key = current.as_ref().is_some_and(|current| same_key(current, &held));
            if !same_key || !tx.is_live_token_channel(channel).await? {
                return Err(NOT_THIS_CHANNEL);
            }
        }
        if over.is_none() {
            // Also when the same token is posted again (RFC 9203, section 6).
            tx.end_token_channels(&[device.id]).await?;
        }
        match (&novelty, current) {
            (Novelty::New, _) | (_, None) => {
                tx.put_token(device.id, &held).await?;
                if over.is_some() {
                    tx.set_token_channels_expiry(&[device.id], held.expires_at).await?;
                }
            }
            // To post a token again does not restart its `exi`.
            (_, Some(current)) => held.expires_at = current.expires_at,
        }
        let expires_at = held.expires_at;
        let grants: Vec<_> = groups.iter().map(|(group, roles)| (group.id, *roles)).collect();
        let changes_rights = match novelty {
            Novelty::New => true,
            // A group that it names may have been created since.
            Novelty::Current => tx.token_grants(device.id).await? != grants,
            Novelty::Updated => false,
        };
        let mut changes = Vec::new();
        if changes_rights {
            let scope: serde_json::Map<_, _> = (groups.iter())
                .map(|(group, roles)| (group.name.clone(), roles.to_string().into()))
                .collect();
            let event = actor.did("token.accepted").device(&device.name).with("scope", scope);
            tx.record(&[event.with("server", server).with("exp", token.claims.expires_at)]).await?;
            let (holder, cause) = ([device.id], Cause::GrantWithdrawn);
            changes =
                token_grants::replace(&mut tx, &actor, &holder, &grants, expires_at, cause).await?;
        }
        Ok(Acceptance { tx, device, expires_at, changes })
    }

    /// Waits out a long lock on a device, such as an import's. Those who wait take turns on one
    /// connection, so that the rest of the pool serves other devices.
    async fn await_device(&self, name: &str) -> store::Result<()> {
        let is_locked = self.db().await?.is_device_locked(name).await?;
        if is_locked {
            let _turn = self.device_waits.acquire().await;
            self.store.begin().await?.lock_device(name).await?;
        }
        Ok(())
    }

    pub(crate) async fn commit_token(&self, acceptance: Acceptance) -> store::Result<()> {
        self.commit(acceptance.tx, acceptance.changes).await.map(drop)
    }

    /// Replaces the rights behind a channel, which stays (RFC 9203, section 4.2).
    pub(crate) async fn update_rights(
        &self,
        caller: &Caller,
        channel: ChannelId,
        token: &Token,
    ) -> Result<(), TokenRefusal> {
        if token.subject != caller.name || token.is_for_new_channel() {
            return Err(NOT_THIS_CHANNEL);
        }
        let acceptance = self.accept_token(token, caller.address, Some(channel)).await?;
        Ok(self.commit_token(acceptance).await?)
    }
}

const NOT_THIS_CHANNEL: TokenRefusal =
    TokenRefusal::Void("the token's subject and kid are not those of this channel's token");

impl Token {
    pub(crate) fn subject(&self) -> &str {
        &self.subject
    }

    fn is_for_new_channel(&self) -> bool {
        matches!(self.claims.confirmation, Confirmation::Material(_))
    }

    fn held(&self) -> HeldToken {
        let (Confirmation::Kid(id)
        | Confirmation::Material(keyfold_protocol::ace::InputMaterial { id, .. })) =
            &self.claims.confirmation;
        HeldToken {
            digest: self.claims.digest.into(),
            server_id: self.server,
            material_id: id.clone(),
            // An issuer's fast clock must not date a token after what happens next.
            issued_at: self.claims.issued_at.map(|iat| instant(iat.min(unix_now()))),
            expires_at: self.claims.expires_at.map(instant),
            in_force: true,
            accepted_at: OffsetDateTime::now_utc(),
        }
    }
}

async fn judge(db: &mut Db, token: &Token) -> Result<Verdict, TokenRefusal> {
    let (offered, now) = (token.held(), OffsetDateTime::now_utc());
    let is_over = |token: &HeldToken| token.expires_at.is_some_and(|end| end <= now);
    let mut history = db.tokens_of(&token.subject, &offered.digest).await?;
    let seen = history.iter().find(|held| held.digest == offered.digest);
    if is_over(seen.unwrap_or(&offered)) {
        return Err(TokenError::Expired.into());
    }
    // A token that does not say when it was issued counts as older than any operator's decision.
    let issued_at = seen.unwrap_or(&offered).issued_at;
    let mut cutoffs = db.token_cutoffs(&token.subject).await?;
    cutoffs.retain(|cutoff| issued_at.is_none_or(|issued| issued <= cutoff.time));
    if cutoffs.iter().any(|cutoff| cutoff.group.is_none()) {
        let deleted =
            "an operator deleted or replaced this device: it needs a token with a later iat";
        let revoked = db.revoked_holder(&token.subject, &offered.digest).await?;
        return Err(revoked.map_or(TokenRefusal::Void(deleted), TokenRefusal::Revoked));
    }

    let current = history.iter().position(|held| held.in_force && !is_over(held));
    let is_older = issued_at.is_some() && history.iter().any(|held| held.issued_at > issued_at);
    let novelty = match (seen, current.and_then(|at| history.get(at))) {
        (None, _) if !is_older => Novelty::New,
        (Some(seen), _) if seen.in_force => Novelty::Current,
        (Some(seen), Some(current)) if token.is_for_new_channel() && same_key(seen, current) => {
            Novelty::Updated
        }
        _ => return Err(TokenRefusal::Void("a newer token has replaced this one")),
    };

    let mut groups = scope(db, &token.claims).await?;
    // A name in a token means the group that had it then, and not a later one. `iat` is rounded down.
    let issued_by = issued_at.map(|second| second + Duration::SECOND);
    if let Some(existed_at) = issued_by.into_iter().chain(seen.map(|seen| seen.accepted_at)).min() {
        let names = Vec::from_iter(groups.iter().map(|(group, _)| group.name.as_str()));
        let reused = db.names_deleted_since(&names, existed_at).await?;
        groups.retain(|(group, _)| !reused.contains(&group.name));
        if groups.is_empty() && novelty != Novelty::Updated {
            return Err(TokenRefusal::Void(
                "the token's groups were deleted, and others have their names: the device needs a \
                 new token",
            ));
        }
    }
    groups.retain(|(group, _)| cutoffs.iter().all(|c| c.group.as_ref() != Some(&group.name)));
    if groups.is_empty() && novelty != Novelty::Updated {
        return Err(TokenRefusal::Void(
            "an operator evicted this device from the token's groups: it needs a token with a \
             later iat",
        ));
    }
    Ok(Verdict { groups, current: current.map(|at| history.swap_remove(at)), novelty })
}

/// Names that no group has are passed over: a token may be issued ahead of a group.
async fn scope(db: &mut Db, claims: &AccessToken) -> Result<Vec<(Group, Roles)>, TokenRefusal> {
    let names = claims.scope.iter().map(|entry| entry.group.as_str());
    let names: Vec<_> = names.filter(|name| names::check_group_name(name).is_ok()).collect();
    let groups = db.groups_named(&names).await?;
    if groups.is_empty() {
        return Err(TokenRefusal::Unusable("the token's scope names no existing group".into()));
    }
    let with_roles = |group: Group| {
        let entries = claims.scope.iter().filter(|entry| entry.group == group.name);
        let roles = entries.flat_map(|entry| entry.roles.iter()).collect();
        (group, roles)
    };
    Ok(groups.into_iter().map(with_roles).collect())
}

fn same_key(one: &HeldToken, other: &HeldToken) -> bool {
    (one.server_id, &one.material_id) == (other.server_id, &other.material_id)
}

async fn lock_or_create(
    tx: &mut Tx,
    name: &str,
    actor: &Actor,
    server: &str,
) -> Result<Device, TokenRefusal> {
    if let Some(device) = tx.lock_device(name).await? {
        return Ok(device);
    }
    match tx.insert_device(name, None, None, None).await? {
        Some(device) => {
            tx.record(&[actor.did("device.enrolled").device(name).with("server", server)]).await?;
            Ok(device)
        }
        // Another transaction has made it meanwhile, or a revoked device keeps the name.
        None => match tx.lock_device(name).await? {
            Some(device) => Ok(device),
            None => Err((tx.revoked_holder(name, &[]).await?)
                .map_or(TokenRefusal::Void("the device was deleted"), TokenRefusal::Revoked)),
        },
    }
}
