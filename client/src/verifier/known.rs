//! What a verifier has learned of one group, in the form in which it is stored.

use std::collections::{BTreeMap, HashSet};

use keyfold_protocol::ace::{CredsResponse, Peer, VerificationData};
use keyfold_protocol::credential::Credential;
use keyfold_protocol::group::{Epoch, Roles, SignatureChecker};
use serde::{Deserialize, Serialize};

use super::{Claim, Evidence, KEPT_EPOCHS, KEPT_FOR, Signer};
use crate::store::Hex;
use crate::{Result, Store, unix_time};

const PREFIX: &str = "verifier-";
/// How many credentials of one Sender ID are tried: the latest, and eight that it replaced.
const MAX_CREDENTIALS: usize = 9;

#[derive(Serialize, Deserialize)]
pub(super) struct Known {
    group: String,
    /// The current one is the last.
    epochs: Vec<KnownEpoch>,
    /// In the order in which they were learned.
    senders: Vec<KnownSender>,
}

#[derive(Serialize, Deserialize)]
struct KnownEpoch {
    number: u64,
    gid: Hex,
    /// The answer of `verif-data`.
    data: Hex,
    manager: Hex,
    /// When the next epoch was learned, in seconds since 1970.
    ended: Option<u64>,
}

#[derive(Serialize, Deserialize)]
struct KnownSender {
    id: Hex,
    credential: Hex,
    roles: u8,
    /// The latest epoch in which the manager listed it.
    listed: u64,
    last_epoch: Option<u64>,
    removed: bool,
}

impl Known {
    pub(super) fn new(group: &str) -> Self {
        Self { group: group.into(), epochs: Vec::new(), senders: Vec::new() }
    }

    pub(super) fn load_all(store: &Store) -> Result<BTreeMap<String, Self>> {
        let mut all = BTreeMap::new();
        for document in store.names(PREFIX)? {
            let Some(mut known) = store.read::<Self>(&document)? else { continue };
            if known.epochs.iter().any(|epoch| epoch.checker().is_none()) {
                return Err(store.damaged(&document, "a key cannot be read"));
            }
            if known.prune() {
                known.save(store)?;
            }
            all.insert(known.group.clone(), known);
        }
        Ok(all)
    }

    pub(super) fn save(&self, store: &Store) -> Result<()> {
        store.write(&Store::name_for(PREFIX, &self.group), self)
    }

    pub(super) fn erase(self, store: &Store) -> Result<()> {
        store.remove(&Store::name_for(PREFIX, &self.group))
    }

    pub(super) fn current(&self) -> Option<Epoch> {
        self.epochs.last().map(|epoch| Epoch(epoch.number))
    }

    pub(super) fn is_at(&self, data: &VerificationData) -> bool {
        self.epochs.last().is_some_and(|last| last.gid.0.expose() == data.gid.as_bytes())
    }

    /// `None` if the claim's Gid is none of this group's.
    pub(super) fn evidence(&self, claim: &Claim) -> Option<Evidence> {
        let gid = claim.gid()?.as_bytes();
        let epochs = self.epochs.iter().skip_while(|epoch| epoch.gid.0.expose() != gid);
        let first = epochs.clone().next()?;
        let mut signers = Vec::new();
        if let Some(id) = &claim.header.sender {
            // Before the list, in which a manager may name itself like a member.
            let manager = Credential::parse(first.manager.0.expose()).ok();
            signers.extend(manager.and_then(|manager| Signer::manager(id, &manager)));
            let held = self.senders.iter().rev().filter(|held| held.id.0.expose() == id.as_bytes());
            signers.extend(held.take(MAX_CREDENTIALS).filter_map(KnownSender::signer));
        }
        Some(Evidence {
            group: self.group.clone(),
            epoch: Epoch(first.number),
            current: self.current(),
            checkers: epochs.filter_map(|e| Some((Epoch(e.number), e.checker()?))).collect(),
            signers,
        })
    }

    pub(super) fn add_epoch(&mut self, data: &VerificationData, manager: &Credential) {
        // Epochs never go back, so this is another group that has taken the name.
        if self.current() >= Some(data.epoch) {
            *self = Self::new(&self.group);
        }
        if let Some(last) = self.epochs.last_mut() {
            last.ended = Some(unix_time());
        }
        self.epochs.push(KnownEpoch {
            number: data.epoch.0,
            gid: Hex(data.gid.as_bytes().into()),
            data: Hex(data.encode().as_slice().into()),
            manager: Hex(manager.as_bytes().into()),
            ended: None,
        });
    }

    /// Takes the list of all senders. A verifier is not told why one is missing: it counts as
    /// removed, unless its Sender ID or its credential is still listed.
    pub(super) fn take_all(&mut self, list: CredsResponse) {
        let ids: HashSet<_> = list.peers.iter().map(|peer| peer.sender_id.as_bytes()).collect();
        let credentials: HashSet<_> = list.peers.iter().map(|peer| &peer.credential[..]).collect();
        for held in &mut self.senders {
            let has_id = ids.contains(held.id.0.expose());
            let has_credential = credentials.contains(held.credential.0.expose());
            if !(has_id && has_credential) && held.last_epoch.is_none() {
                held.last_epoch = Some(held.listed.max(list.epoch.0.saturating_sub(1)));
                // A removal always brings a new epoch.
                held.removed = !has_id && !has_credential && held.listed < list.epoch.0;
            }
        }
        // Its earlier Sender IDs and credentials go with a member.
        let removed = self.senders.iter().filter(|held| held.removed);
        let (gone_ids, gone_credentials): (HashSet<_>, HashSet<_>) = removed
            .map(|held| (held.id.0.expose().to_vec(), held.credential.0.expose().to_vec()))
            .unzip();
        for held in self.senders.iter_mut().filter(|held| held.last_epoch.is_some()) {
            let credential = held.credential.0.expose();
            held.removed |= gone_ids.contains(held.id.0.expose())
                || gone_credentials.contains(credential) && !credentials.contains(credential);
        }
        self.take_some(list);
    }

    /// Takes the credentials of some senders. True if any is new.
    pub(super) fn take_some(&mut self, CredsResponse { epoch, peers }: CredsResponse) -> bool {
        let before = self.senders.len();
        for Peer { sender_id, roles, credential } in peers {
            let is_current = |held: &&mut KnownSender| {
                held.last_epoch.is_none() && held.id.0.expose() == sender_id.as_bytes()
            };
            match self.senders.iter_mut().find(is_current) {
                Some(held) if held.credential.0.expose() == credential => {
                    held.listed = epoch.0;
                    continue;
                }
                Some(replaced) => replaced.last_epoch = Some(epoch.0),
                None => {}
            }
            self.senders.push(KnownSender {
                id: Hex(sender_id.as_bytes().into()),
                credential: Hex(credential.into()),
                roles: roles.bits(),
                listed: epoch.0,
                last_epoch: None,
                removed: false,
            });
        }
        self.senders.len() > before
    }

    /// Forgets epochs past the limits (invariant 7), and senders that only those had. True if
    /// anything went.
    pub(super) fn prune(&mut self) -> bool {
        let (before, limit) = (self.epochs.len(), unix_time().saturating_sub(KEPT_FOR.as_secs()));
        self.epochs.drain(..before.saturating_sub(KEPT_EPOCHS + 1));
        self.epochs.retain(|epoch| epoch.ended.is_none_or(|ended| ended > limit));
        let oldest = self.epochs.first().map_or(u64::MAX, |epoch| epoch.number);
        self.senders.retain(|held| held.last_epoch.is_none_or(|last| last >= oldest));
        self.epochs.len() < before
    }
}

impl KnownEpoch {
    fn checker(&self) -> Option<SignatureChecker> {
        let data = VerificationData::decode(self.data.0.expose()).ok()?;
        let manager = Credential::parse(self.manager.0.expose()).ok()?;
        SignatureChecker::new(data.parameters, data.gid, data.signature_encryption_key, manager)
            .ok()
    }
}

impl KnownSender {
    fn signer(&self) -> Option<Signer> {
        Some(Signer {
            credential: Credential::parse(self.credential.0.expose()).ok()?,
            roles: Roles::from_bits(self.roles.into())?,
            last_epoch: self.last_epoch.map(Epoch),
            removed: self.removed,
        })
    }
}
