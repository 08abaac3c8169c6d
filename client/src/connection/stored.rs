//! The channel of a pre-shared secret in the state directory.

use std::ops::Range;

use keyfold_protocol::Secret;
use keyfold_protocol::kudos::{State, Support};
use keyfold_protocol::oscore::Material;

use crate::store::Hex;
use crate::{Result, Store, unix_time};

const PREFIX: &str = "channel-";
/// The document with the first sequence number that no process has leased.
const SEQUENCE: &str = "sequence";
const LEASE: u64 = 256;

/// Each secret has its own, so that trying a wrong one destroys nothing.
pub(super) struct Document {
    store: Store,
    name: String,
}

impl Document {
    pub(super) fn new(store: &Store, fingerprint: &str) -> Self {
        let digits: String = fingerprint.chars().filter(char::is_ascii_hexdigit).collect();
        Self { store: store.clone(), name: format!("{PREFIX}{digits}") }
    }

    /// The stored state. If there is none, `first` becomes it.
    pub(super) fn load(&self, first: Option<&Material>) -> Result<State> {
        match (self.store.read::<Hex>(&self.name)?, first) {
            (Some(Hex(stored)), _) => State::decode(stored.expose())
                .map_err(|reason| self.store.damaged(&self.name, reason)),
            (None, Some(material)) => {
                let state = State::pre_shared(material.clone(), Support::Full, unix_time());
                self.save(&state).map(|()| state)
            }
            (None, None) => Err(self.store.damaged(&self.name, "the file is missing")),
        }
    }

    /// The file is replaced, and the secret before a key update goes with it (invariant 7).
    pub(super) fn save(&self, state: &State) -> Result<()> {
        self.store.write(&self.name, &Hex(state.encode()))
    }

    /// Invariant 2: one count serves every pre-shared secret that the directory ever has.
    pub(super) fn lease(&self) -> Result<Range<u64>> {
        let start: u64 = self.store.advance(SEQUENCE, LEASE)?;
        Ok(start..start.saturating_add(LEASE))
    }

    pub(super) fn erase_others(&self) -> Result<()> {
        let names = self.store.names(PREFIX)?;
        names.iter().filter(|name| **name != self.name).try_for_each(|name| self.store.remove(name))
    }
}

/// Names a pre-shared context, and tells nothing of its secret.
pub(super) fn fingerprint(material: &Material) -> String {
    let ids = [material.sender_id, material.recipient_id].map(|id| hex::encode(id.as_bytes()));
    let context = material.id_context.as_ref().map(hex::encode).unwrap_or_default();
    let label = format!("channel name {} {context} ", ids.join(" "));
    let salt = Secret::from([label.as_bytes(), material.master_salt.expose()].concat());
    let digest = material.hkdf.extract(salt.expose(), material.master_secret.expose());
    hex::encode(digest.expose().iter().take(8).copied().collect::<Vec<_>>())
}
