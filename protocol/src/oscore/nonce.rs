//! The AEAD nonce (RFC 8613, section 5.2).

use core::ops::Deref;

use super::PartialIv;
use crate::cose::AeadAlg;

const MAX_LEN: usize = 13;
/// The length byte and the padded Partial IV.
const OVERHEAD: usize = 1 + PartialIv::MAX_LEN;

/// The nonce of one message. It dereferences to its bytes.
pub struct Nonce {
    bytes: [u8; MAX_LEN],
    len: usize,
}

impl Nonce {
    /// The longest Sender ID that the nonces of `alg` have room for.
    pub const fn max_id_len(alg: AeadAlg) -> usize {
        alg.nonce_len() - OVERHEAD
    }

    /// `id` names the endpoint that generated `partial_iv`. Of a Common IV that is longer than the
    /// nonce, as in a group with two algorithms, the first bytes count.
    ///
    /// `None` if `id` is too long or `common_iv` too short for `alg`.
    pub fn new(alg: AeadAlg, common_iv: &[u8], id: &[u8], partial_iv: PartialIv) -> Option<Self> {
        let len = alg.nonce_len();
        let padding = Self::max_id_len(alg).checked_sub(id.len())?;
        let mut bytes = [0; MAX_LEN];
        bytes[0] = id.len() as u8;
        bytes[1 + padding..][..id.len()].copy_from_slice(id);
        bytes[len - PartialIv::MAX_LEN..len].copy_from_slice(&partial_iv.padded());
        bytes.iter_mut().zip(common_iv.get(..len)?).for_each(|(byte, iv)| *byte ^= iv);
        Some(Self { bytes, len })
    }
}

impl Deref for Nonce {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}
