//! How long keys may serve (draft-ietf-core-oscore-key-limits).

use crate::cose::AeadAlg;

/// What the owner of a channel decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Policy {
    /// Upper bounds. Where the algorithm's own limits are lower, those hold. `None` lifts both,
    /// for a pre-shared secret that neither KUDOS nor a handshake can renew.
    pub limits: Option<Limits>,
    /// For how many seconds the keys before an update still verify late messages.
    pub retention: u32,
    /// Whether to ask that observations outlive a key update.
    pub preserve_observations: bool,
    /// Whether to take part in KUDOS.
    pub update_keys: bool,
    /// Whether to take part in ID updates.
    pub update_ids: bool,
    /// Whether Partial IVs start again under new IDs. That is safe only if the stored state can
    /// never go back in time (invariant 2). If it can, skip ahead in the leases instead.
    pub restart_count: bool,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            limits: Some(Limits::default()),
            // MAX_TRANSMIT_WAIT of RFC 7252.
            retention: 93,
            preserve_observations: true,
            update_keys: true,
            update_ids: true,
            restart_count: true,
        }
    }
}

/// What one set of keys may go through. A key update starts at three quarters of any of these.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Messages protected: the draft's `limit_q`.
    pub messages: u32,
    /// Failed decryptions: the draft's `limit_v`.
    pub failures: u32,
    /// Seconds since the Master Secret was agreed.
    pub lifetime: Option<u32>,
}

impl Default for Limits {
    fn default() -> Self {
        Self { messages: 1 << 20, failures: 1 << 20, lifetime: None }
    }
}

impl Policy {
    /// How far the keys have come at the age of `age` seconds.
    pub(super) fn wear(&self, aead: AeadAlg, usage: Usage, age: u64) -> Wear {
        let Some(limits) = self.limits_for(aead) else { return Wear::Sound };
        let lifetime = limits.lifetime.map_or(Wear::Sound, |limit| Wear::of(age, limit));
        Wear::of(usage.messages.into(), limits.messages)
            .max(Wear::of(usage.failures.into(), limits.failures))
            .max(lifetime)
    }

    pub(super) fn limits_for(&self, aead: AeadAlg) -> Option<Limits> {
        let most = Limits::default();
        let failures = if has_short_tag(aead) { 1 << 14 } else { most.failures };
        self.limits.map(|limits| Limits {
            messages: limits.messages.min(most.messages),
            failures: limits.failures.min(failures),
            ..limits
        })
    }
}

/// The draft's `l`, in bytes.
pub(super) fn longest_ciphertext(aead: AeadAlg) -> usize {
    match aead {
        AeadAlg::ChaCha20Poly1305 => 1 << 16,
        _ if has_short_tag(aead) => 1 << 12,
        _ => 1 << 14,
    }
}

fn has_short_tag(aead: AeadAlg) -> bool {
    aead.tag_len() < 16
}

/// What the keys have gone through.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Usage {
    pub(super) messages: u32,
    pub(super) failures: u32,
    /// Messages under the keys of the key update that is running.
    pub(super) kudos_messages: u32,
}

/// Adds one to a count of [`Usage`], and tells whether it is worth saving now. A crash forgets
/// less than one step, and a stranger causes no write per packet (invariant 9).
pub(super) fn count(counter: &mut u32) -> bool {
    const STEP: u32 = 512;
    *counter = counter.saturating_add(1);
    counter.is_multiple_of(STEP)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Wear {
    Sound,
    Due,
    Expired,
}

impl Wear {
    fn of(used: u64, limit: u32) -> Self {
        match used {
            _ if used >= limit.into() => Self::Expired,
            _ if used >= (limit - limit / 4).into() => Self::Due,
            _ => Self::Sound,
        }
    }
}
