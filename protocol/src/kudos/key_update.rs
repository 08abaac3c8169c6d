//! The nonces of KUDOS, and the keys that come of them.

use rand_core::CryptoRng;

use crate::oscore::{Error, KudosField, Material};
use crate::{Secret, cbor};

// The flags of the `x` byte: `p`, `b` and `z`.
const NO_FORWARD_SECRECY: u8 = 0x10;
const PRESERVE_OBSERVATIONS: u8 = 0x20;
const CONVERGENT: u8 = 0x40;

impl KudosField {
    /// A new nonce for a divergent message.
    pub(super) fn random(stateless: bool, preserve: bool, rng: &mut impl CryptoRng) -> Self {
        let flags = (u8::from(stateless) * NO_FORWARD_SECRECY)
            | (u8::from(preserve) * PRESERVE_OBSERVATIONS);
        Self::new(flags, rng.next_u64().to_be_bytes())
    }

    /// Whether the sender runs KUDOS from the pre-shared secret, without forward secrecy.
    pub(super) fn is_stateless(self) -> bool {
        self.x() & NO_FORWARD_SECRECY != 0
    }

    pub(super) fn preserves_observations(self) -> bool {
        self.x() & PRESERVE_OBSERVATIONS != 0
    }

    pub(super) fn is_convergent(self) -> bool {
        self.x() & CONVERGENT != 0
    }

    pub(super) fn convergent(self) -> Self {
        self.with_flags(self.x() | CONVERGENT)
    }

    pub(super) fn divergent(self) -> Self {
        self.with_flags(self.x() & !CONVERGENT)
    }
}

/// Both peers' contributions to a CTX_NEW.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Nonces {
    pub(super) own: KudosField,
    pub(super) peer: KudosField,
}

impl Nonces {
    pub(super) fn is_stateless(self) -> bool {
        self.own.is_stateless() || self.peer.is_stateless()
    }

    pub(super) fn preserve_observations(self) -> bool {
        self.own.preserves_observations() && self.peer.preserves_observations()
    }
}

/// The draft's `updateCtx`. With an empty second input it gives CTX_TEMP.
pub(super) fn update(parent: &Material, first: &[u8], second: &[u8]) -> Result<Material, Error> {
    const LABEL: &[u8] = b"oscore key update";
    const LONGEST_HASH: usize = 64;

    let [first, second] = [first, second].map(|input| cbor::encode(|e| e.bytes(input)));
    let salt = if first <= second { [first, second] } else { [second, first] }.concat();

    let secret = parent.master_secret.expose();
    let too_long = Error::Material("the Master Secret is too long for KUDOS");
    let len = u16::try_from(secret.len()).map_err(|_| too_long)?.to_be_bytes();
    let info = [&len, &[LABEL.len() as u8][..], LABEL, &[salt.len() as u8], &salt].concat();
    // The Master Secret is the HKDF's PRK, and is often shorter than the hash. HMAC pads its key
    // with zeros, so padding it here changes nothing.
    let padding = &[0; LONGEST_HASH][secret.len().min(LONGEST_HASH)..];
    let prk = Secret::from([secret, padding].concat());
    let master_secret = parent.hkdf.expand(&prk, &info, secret.len()).map_err(|_| too_long)?;
    Ok(Material { master_secret, master_salt: salt.into(), ..parent.clone() })
}
