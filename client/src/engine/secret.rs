//! The channel of a pre-shared secret in the state directory.

use keyfold_member::{Member, Part};
use keyfold_protocol::Secret;
use keyfold_protocol::kudos::State;
use keyfold_protocol::oscore::Material;

use crate::store::Hex;
use crate::{Error, Result, Store};

const PREFIX: &str = "channel-";
/// The document with the first sequence number that no process has leased. One count serves every
/// pre-shared secret that the directory ever has (invariant 2).
const SEQUENCE: &str = "sequence";

/// Each secret has its own, so that trying a wrong one destroys nothing.
pub(crate) struct Document {
    store: Store,
    name: String,
}

impl Document {
    pub(crate) fn new(store: &Store, fingerprint: &str) -> Self {
        let digits: String = fingerprint.chars().filter(char::is_ascii_hexdigit).collect();
        Self { store: store.clone(), name: format!("{PREFIX}{digits}") }
    }

    /// The lease and the state, as far as they are stored.
    pub(super) fn load(&self) -> Result<(Option<u64>, Option<State>)> {
        let state = self.store.read::<Hex>(&self.name)?.map(|Hex(stored)| {
            State::decode(stored.expose()).map_err(|reason| self.store.damaged(&self.name, reason))
        });
        Ok((self.store.read(SEQUENCE)?, state.transpose()?))
    }

    /// Why there is no channel.
    pub(super) fn fault(&self) -> Error {
        self.load().err().unwrap_or_else(|| self.store.damaged(&self.name, "the file is missing"))
    }

    /// The file is replaced, and the secret before a key update goes with it (invariant 7).
    pub(super) fn save(&self, member: &Member, part: Part) -> Result<()> {
        match (part, member.saved_lease(), member.saved_channel()) {
            (Part::Lease, Some(leased), _) => self.store.write(SEQUENCE, &leased),
            (Part::Channel, _, Some(state)) => self.store.write(&self.name, &Hex(state.encode())),
            _ => Err(Error::Unsuitable("the member has state that this client cannot store")),
        }
    }

    pub(crate) fn erase_others(&self) -> Result<()> {
        let names = self.store.names(PREFIX)?;
        names.iter().filter(|name| **name != self.name).try_for_each(|name| self.store.remove(name))
    }
}

/// Names a pre-shared context, and tells nothing of its secret.
pub(crate) fn fingerprint(material: &Material) -> String {
    let ids = [material.sender_id, material.recipient_id].map(|id| hex::encode(id.as_bytes()));
    let context = material.id_context.as_ref().map(hex::encode).unwrap_or_default();
    let label = format!("channel name {} {context} ", ids.join(" "));
    let salt = Secret::from([label.as_bytes(), material.master_salt.expose()].concat());
    let digest = material.hkdf.extract(salt.expose(), material.master_secret.expose());
    hex::encode(digest.expose().iter().take(8).copied().collect::<Vec<_>>())
}
