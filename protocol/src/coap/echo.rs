//! Echo values that need no state: a timestamp and its MAC (RFC 9175, appendix A).

use alloc::vec::Vec;
use core::time::Duration;

use rand_core::CryptoRng;
use subtle::ConstantTimeEq;

use super::{Code, Message, OptionNumber};
use crate::Secret;
use crate::cose::HkdfAlg;

const MAC_LEN: usize = 8;

/// Issues and checks Echo values. They die with it, so none from before a restart is accepted.
///
/// A value is bound to a context, such as an address or a channel, and can be used again until it
/// expires. To recover a replay window, put something unique to that recovery in the context.
pub struct Echo {
    key: Secret,
    /// Keeps the timestamps from telling the uptime.
    offset: u32,
    lifetime: Duration,
}

impl Echo {
    /// Values are accepted for `lifetime`, to the second.
    pub fn new(lifetime: Duration, rng: &mut impl CryptoRng) -> Self {
        Self { key: Secret::random(32, rng), offset: rng.next_u32(), lifetime }
    }

    /// A value of 12 bytes.
    pub fn issue(&self, now: Duration, context: &[u8]) -> Vec<u8> {
        self.value(self.timestamp(now).to_be_bytes(), context)
    }

    /// The 4.01 that asks for the request again, with an Echo value.
    pub fn challenge(&self, now: Duration, context: &[u8]) -> Message {
        let mut response = Message::new(Code::UNAUTHORIZED);
        response.options.set(OptionNumber::ECHO, self.issue(now, context));
        response
    }

    /// Whether the request carries an unexpired value that was issued for `context`.
    pub fn verify(&self, now: Duration, context: &[u8], request: &Message) -> bool {
        let value = request.options.get(OptionNumber::ECHO).unwrap_or_default();
        let Some(&issued) = value.first_chunk() else { return false };
        let age = self.timestamp(now).wrapping_sub(u32::from_be_bytes(issued));
        u64::from(age) <= self.lifetime.as_secs() && self.value(issued, context).ct_eq(value).into()
    }

    fn timestamp(&self, now: Duration) -> u32 {
        self.offset.wrapping_add(now.as_secs() as u32)
    }

    fn value(&self, timestamp: [u8; 4], context: &[u8]) -> Vec<u8> {
        // HKDF-Extract is HMAC, keyed with the salt.
        let mac = HkdfAlg::Sha256.extract(self.key.expose(), &[&timestamp, context].concat());
        timestamp.iter().chain(mac.expose().iter().take(MAC_LEN)).copied().collect()
    }
}
