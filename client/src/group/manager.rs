//! What a member asks of its manager (draft-ietf-ace-key-groupcomm-oscore-21, sections 9 and 11).

use std::time::Duration;

use keyfold_protocol::ace::{
    self, CredentialUpdate, CredsFilter, CredsResponse, ErrorId, KeyResponse, RenewalResponse,
    ScopeEntry, StaleIds,
};
use keyfold_protocol::coap::{Code, ContentFormat, Message};
use keyfold_protocol::group::{Epoch, Gid, Refusal, SenderId};
use tokio::time::{Instant, timeout};

use super::{Shared, State};
use crate::{Ending, Error, GroupKey, JoinOptions, Rekeying, Result};

/// How long a message or a new key waits for the manager to tell what it needs.
const LOOKUP_PATIENCE: Duration = Duration::from_secs(5);
/// The pause after a look-up that found nothing, since anyone can cause one.
const LOOKUP_PAUSE: Duration = Duration::from_secs(1);

impl Shared {
    pub(super) async fn refresh(&self) -> Result<()> {
        self.fetch_key().await?;
        let active = self.call(self.request(Code::GET, &["active"])).await?;
        self.set_active(&active)?;
        if self.with(|held| Ok(held.displaced && held.active))? {
            Box::pin(self.join_again()).await?;
        }
        if self.with(|held| Ok(held.is_worn() && held.active))? {
            self.renew_sender_id().await?;
        }
        self.prefetch_credentials().await
    }

    /// Reads the node's resource, which also tells whether the Sender ID is still this member's.
    pub(super) async fn fetch_key(&self) -> Result<()> {
        let _alone = self.changing_sender.lock().await;
        let response = self.judge_key(self.call(self.node_request(Code::GET, &[])?).await)?;
        let keys = KeyResponse::decode(&response.payload)?;
        let shown = keys.sender_id.clone();
        self.take(keys).await?;
        // Invariant 2: the ID that is shown may have answered another device's join.
        self.change(|held| match shown.as_ref() != held.sender_id() && !held.displaced {
            true => {
                held.displaced = true;
                self.nudged.notify_one();
                held.save()
            }
            false => Ok(()),
        })
    }

    /// Takes a Sender ID in place of one that the manager no longer has for this member.
    async fn join_again(&self) -> Result<()> {
        let _one_proof = self.device.proving.lock().await;
        let _alone = self.changing_sender.lock().await;
        let wait = crate::lock(&self.next_join).0.saturating_duration_since(Instant::now());
        if !wait.is_zero() {
            return Err(Error::Busy { retry_after: wait });
        }
        let (options, began_at) = self.with(|held| {
            let own = held.context.sender().map(|sender| sender.identity.clone());
            let options = JoinOptions {
                roles: held.roles,
                key: own.map_or(GroupKey::Generate, GroupKey::Given),
                rekeying: held
                    .control_uri
                    .as_ref()
                    .map_or(Rekeying::Observe, |_| Rekeying::Control),
                key_hierarchy: held.path.is_some(),
            };
            Ok((options, held.epoch()))
        })?;
        let applied = self.device.apply(&self.name, &options).await;
        {
            let (earliest, backoff) = &mut *crate::lock(&self.next_join);
            *earliest =
                Instant::now() + backoff.after(applied.as_ref().err().unwrap_or(&Error::NoAnswer));
        }
        let mut admission = applied?;
        let (store, policy) = (&self.device.store, self.device.options.policy);
        let mut state = crate::lock(&self.state);
        if let State::Ended(ending) = *state {
            return Err(Error::Ended(ending));
        }
        admission.catch_up_with(&state, began_at);
        let before = std::mem::replace(&mut *state, State::Ended(Ending::Rejoined));
        let admitted = State::admitted(store, &self.name, admission, Some(before), policy);
        self.changed.notify_waiters();
        admitted.map(|admitted| *state = admitted)
    }

    /// Takes keys that name no Sender ID. If they may follow a restore, it asks for that.
    pub(super) async fn install(&self, keys: KeyResponse) -> Result<()> {
        let doubts = self.with(|held| {
            let (old, new) = (held.context.material(), &keys.material);
            let stem = |gid: &Gid| gid.as_bytes().split_last_chunk::<2>().map(|(s, _)| s.to_vec());
            let follows =
                new.epoch.0 == old.epoch.0.saturating_add(1) && stem(&new.gid) == stem(&old.gid);
            let is_stale = keys.stale_ids.iter().flatten().any(|id| Some(id) == held.sender_id());
            Ok(new.epoch > old.epoch && (is_stale || !follows) && held.sender_id().is_some())
        })?;
        self.take(keys).await?;
        if doubts {
            self.nudged.notify_one();
        }
        Ok(())
    }

    /// Takes keys that came by any way, and purges the members that have gone (section 11.2).
    async fn take(&self, mut keys: KeyResponse) -> Result<()> {
        let (held, has_peers) =
            self.with(|held| Ok((held.epoch(), held.context.peers().next().is_some())))?;
        let offered = keys.material.epoch;
        let stale = match keys.stale_ids.take() {
            Some(ids) if held.0.checked_add(1) == Some(offered.0) => StaleIds::Known(ids),
            _ if offered <= held || !has_peers => StaleIds::TooOld,
            // Forgetting every peer is safe, and staying with the old key is not.
            _ => match timeout(LOOKUP_PATIENCE, self.stale_ids(held)).await {
                Ok(Ok(stale)) => stale,
                _ => StaleIds::TooOld,
            },
        };
        if !self.device.options.prefetch_credentials {
            keys.peers = None;
        }
        self.change(|held| held.install(keys, &stale))
    }

    pub(super) fn set_active(&self, response: &Message) -> Result<()> {
        let active = ace::decode_active(&response.payload)?;
        self.change(|held| match std::mem::replace(&mut held.active, active) == active {
            true => Ok(()),
            false => held.save(),
        })
    }

    /// Fetches the credentials of all whom this member may hear and does not know.
    pub(super) async fn prefetch_credentials(&self) -> Result<()> {
        if !self.device.options.prefetch_credentials {
            return Ok(());
        }
        let filter = self.with(|held| {
            let mut filter = CredsFilter::relevant_to(held.roles);
            if let CredsFilter::Select { include, ids, .. } = &mut filter {
                let known = held.context.peers().map(|(id, ..)| id).chain(held.sender_id());
                ids.extend(known.map(|id| id.as_bytes().into()));
                *include = ids.is_empty();
            }
            Ok(filter)
        })?;
        self.fetch_credentials(&filter).await
    }

    /// Whether `refusal` may be mended by asking the manager.
    pub(super) fn is_mendable(refusal: &Refusal) -> bool {
        matches!(refusal, Refusal::UnknownSender(_) | Refusal::UnknownGid(_))
    }

    /// Asks the manager for what a message needs. Whether that helped shows when it is tried again.
    pub(super) async fn mend(&self, refusal: &Refusal) {
        let is_mended = || {
            self.with(|held| {
                Ok(match refusal {
                    Refusal::UnknownSender(id) => held.context.peer(id).is_some(),
                    Refusal::UnknownGid(gid) => held.context.material().gid == *gid,
                    _ => true,
                })
            })
        };
        let look_up = async {
            let mut earliest = self.lookup.lock().await;
            if is_mended()? {
                return Ok(());
            }
            tokio::time::sleep_until(*earliest).await;
            let result = match refusal {
                Refusal::UnknownSender(id) => self.fetch_credential(id).await,
                _ => self.fetch_key().await,
            };
            if !is_mended()? {
                *earliest = Instant::now() + LOOKUP_PAUSE;
            }
            result
        };
        if let Ok(Err(reason)) = timeout(LOOKUP_PATIENCE, look_up).await {
            tracing::debug!(group = self.name, %reason, "a look-up failed");
        }
    }

    pub(super) async fn renew_sender_id(&self) -> Result<()> {
        let _alone = self.changing_sender.lock().await;
        let response = self.call(self.node_request(Code::POST, &[])?).await?;
        match RenewalResponse::decode(&response.payload)? {
            RenewalResponse::Rekeyed(keys) => self.install(*keys).await,
            RenewalResponse::SenderId(id) => {
                self.change(|held| held.change_sender(|sender| sender.id = id, true))
            }
        }
    }

    pub(super) async fn replace_credential(&self, key: &GroupKey) -> Result<()> {
        let _one_proof = self.device.proving.lock().await;
        let roles = self.with(|held| Ok(held.roles))?;
        if !roles.sends() {
            return Err(Error::Unsuitable("a monitor has no credential in the group"));
        }
        let scope = ScopeEntry { group: self.name.clone(), roles }.encode();
        let cnonce = rand::random::<[u8; 8]>().to_vec();
        let (identity, client_cred_verify) =
            self.device.prove(&self.name, key, &scope, &cnonce, false).await?;
        let client_cred = identity.credential().as_bytes().into();
        let body = CredentialUpdate { client_cred, cnonce, client_cred_verify }.encode();
        let request = self.node_request(Code::POST, &["cred"])?;
        self.call(request.with_body(ContentFormat::ACE_GROUPCOMM, body)).await?;
        self.change(|held| held.change_sender(|sender| sender.identity = identity, false))?;
        // Peers hold the old credential under the old Sender ID, and fetch that of a new one.
        self.renew_sender_id().await
    }

    pub(super) async fn leave(&self) -> Result<()> {
        self.call(self.node_request(Code::DELETE, &[])?).await?;
        self.end(Ending::Left)
    }

    /// A request for the group's resource, or for one below it.
    pub(super) fn request(&self, method: Code, below: &[&str]) -> Message {
        Message::request(method, &[&["ace-group", self.name.as_str()], below].concat())
    }

    pub(super) async fn call(&self, request: Message) -> Result<Message> {
        self.judge(self.device.connection.call(request).await)
    }

    /// Ends the membership if the manager, authentically, says that it is over.
    pub(super) fn judge<T>(&self, result: Result<T>) -> Result<T> {
        let Err(Error::Refused { id: Some(id), .. }) = &result else { return result };
        match id {
            ErrorId::MembershipTerminated | ErrorId::MembersOnly => self.fail(Ending::Evicted),
            ErrorId::GroupDeleted => self.fail(Ending::Deleted),
            _ => result,
        }
    }

    /// As [`Self::judge`], for a request for the key. Only there does a bare 4.03 or 4.04 say as
    /// much (RFC 9594, section 5): elsewhere the manager may merely lack the resource.
    pub(super) fn judge_key<T>(&self, result: Result<T>) -> Result<T> {
        match self.judge(result) {
            Err(Error::Refused { code: Code::FORBIDDEN | Code::NOT_FOUND, id: None, .. }) => {
                self.fail(Ending::Evicted)
            }
            result => result,
        }
    }

    fn fail<T>(&self, ending: Ending) -> Result<T> {
        self.end(ending)?;
        Err(Error::Ended(ending))
    }

    fn node_request(&self, method: Code, below: &[&str]) -> Result<Message> {
        let node = self.with(|held| Ok(held.node.clone()))?;
        Ok(self.request(method, &[&["nodes", node.as_str()], below].concat()))
    }

    async fn stale_ids(&self, held: Epoch) -> Result<StaleIds> {
        let request = self.request(Code::FETCH, &["stale-sids"]);
        let request = request.with_body(ContentFormat::CBOR, ace::encode_num(held));
        Ok(StaleIds::decode(&self.device.connection.call(request).await?.payload)?)
    }

    async fn fetch_credential(&self, id: &SenderId) -> Result<()> {
        self.fetch_credentials(&CredsFilter::only([id])).await
    }

    async fn fetch_credentials(&self, filter: &CredsFilter) -> Result<()> {
        let request = self.request(Code::FETCH, &["creds"]);
        let request = request.with_body(ContentFormat::ACE_GROUPCOMM, filter.encode());
        // An answer from an epoch that has ended meanwhile may name a member that is gone.
        for _ in 0..3 {
            let response = self.call(request.clone()).await?;
            let Some(found) = CredsResponse::decode(&response.payload)? else { break };
            let is_current = self.change(|held| {
                let is_current = found.epoch >= held.epoch();
                if is_current && !found.peers.is_empty() {
                    held.add_peers(found.peers);
                    held.save()?;
                }
                Ok(is_current)
            })?;
            if is_current {
                break;
            }
        }
        Ok(())
    }
}
