//! One datagram's worth of an announcement, and how its keys are wrapped.

use alloc::vec::Vec;
use core::ops::Range;

use zeroize::Zeroizing;

use super::node::{MAX_HEIGHT, Node};
use crate::collections::Map;
use crate::cose::{AeadAlg, CoseMessage, CryptoError, Headers};
use crate::group::Epoch;
use crate::wire::{Decoded, Item, Out};
use crate::{Secret, cbor};

const ALG: AeadAlg = AeadAlg::AesCcm16_64_128;
const SHAPE: &str = "[num, height, spread, nonce, first, end, keys, content]";

/// What all parts of an announcement have in common.
#[derive(Clone, Debug)]
pub(super) struct Head {
    pub(super) epoch: Epoch,
    pub(super) height: u8,
    pub(super) spread_ms: u32,
    /// Random, and used with each key at most once. A counter could repeat after a restore
    /// (invariant 2).
    pub(super) nonce: [u8; ALG.nonce_len()],
}

impl Head {
    /// Encrypts under the key of `node`: its parent's new key, or for the root, the content.
    pub(super) fn seal(
        &self,
        node: Node,
        key: &Secret,
        plain: &[u8],
    ) -> Result<Vec<u8>, CryptoError> {
        CoseMessage::encrypt0(Headers::default(), ALG, key, &self.nonce, &self.aad(node), plain)
            .map(CoseMessage::into_ciphertext)
    }

    pub(super) fn open(
        &self,
        node: Node,
        key: &Secret,
        sealed: &[u8],
    ) -> Option<Zeroizing<Vec<u8>>> {
        CoseMessage::from_ciphertext(ALG, sealed)
            .decrypt(ALG, key, &self.nonce, &self.aad(node))
            .ok()
    }

    pub(super) fn root(&self) -> Node {
        Node { level: self.height, index: 0 }
    }

    fn aad(&self, node: Node) -> Vec<u8> {
        cbor::encode(|e| e.array(3)?.u64(self.epoch.0)?.u8(node.level)?.u16(node.index))
    }
}

/// Everything that the members at some leaves need.
pub(super) struct Part<'a> {
    pub(super) head: Head,
    pub(super) leaves: Range<u32>,
    /// By the node whose key opens it.
    pub(super) wrapped: Map<Node, &'a [u8]>,
    pub(super) content: &'a [u8],
}

impl<'a> Part<'a> {
    pub(super) fn out(&self) -> Out<'_> {
        let Head { epoch, height, spread_ms, nonce } = &self.head;
        Out::array([
            Out::Uint(epoch.0),
            Out::Uint((*height).into()),
            Out::Uint((*spread_ms).into()),
            Out::Bytes(nonce),
            Out::Uint(self.leaves.start.into()),
            Out::Uint(self.leaves.end.into()),
            Out::array(self.wrapped.iter().map(|(node, key)| Self::wrapped_out(*node, key))),
            Out::Bytes(self.content),
        ])
    }

    pub(super) fn wrapped_out(node: Node, key: &[u8]) -> Out<'_> {
        Out::array([Out::Uint(node.level.into()), Out::Uint(node.index.into()), Out::Bytes(key)])
    }

    pub(super) fn decode(payload: &'a [u8]) -> Decoded<Self> {
        let part = Item::new("announcement", payload)?;
        let [num, height, spread, nonce, first, end, keys, content] = part.tuple(SHAPE)?;
        let height = Some(height.narrow()?).filter(|height| (1..=MAX_HEIGHT).contains(height));
        let head = Head {
            epoch: Epoch(num.uint()?),
            height: height.ok_or(part.expected("for a tree of height 1 to 16"))?,
            spread_ms: spread.narrow()?,
            nonce: nonce.bytes()?.try_into().map_err(|_| part.expected("given a 13-byte nonce"))?,
        };
        let wrapped = keys.list(|entry| {
            let [level, index, key] = entry.tuple("given keys as [level, index, wrapped key]")?;
            Ok((Node { level: level.narrow()?, index: index.narrow()? }, key.bytes()?))
        })?;
        Ok(Self {
            head,
            leaves: first.narrow()?..end.narrow()?,
            wrapped: wrapped.into_iter().collect(),
            content: content.bytes()?,
        })
    }
}
