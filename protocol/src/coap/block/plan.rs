use sha2::{Digest, Sha256};

use super::{Block, BlockError};
use crate::coap::{Message, OptionNumber};

pub(super) type Hash = [u8; 32];

/// What a request said about how its response is to be cut into blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ResponsePlan {
    /// The method and options, which all requests of one transfer share.
    pub(super) operation: Hash,
    /// The request's body and its format. Requests for later blocks may leave both out.
    pub(super) body: Hash,
    pub(super) block1: Option<Block>,
    pub(super) block2: Option<Block>,
}

impl ResponsePlan {
    /// The plan for a whole request, such as one rebuilt from a stored observation.
    pub fn of(request: &Message) -> Result<Self, BlockError> {
        Ok(Self {
            operation: operation(request),
            body: body_hash(request),
            block1: Block::read(&request.options, OptionNumber::BLOCK1)?,
            block2: Block::read(&request.options, OptionNumber::BLOCK2)?,
        })
    }

    /// The plan for the notifications that follow this request's response (RFC 7959, section 2.6).
    #[must_use]
    pub fn for_notifications(self) -> Self {
        Self { block1: None, block2: self.block2.map(|block| Block::at(0, block.size)), ..self }
    }

    pub(super) fn offset(&self) -> usize {
        self.block2.map_or(0, Block::offset)
    }
}

/// Covers Request-Tag, like any option not known to vary in a transfer (RFC 9175, section 3.3).
pub(super) fn operation(request: &Message) -> Hash {
    use OptionNumber as N;
    const VARYING: [OptionNumber; 6] =
        [N::BLOCK1, N::BLOCK2, N::OBSERVE, N::ETAG, N::CONTENT_FORMAT, N::NO_RESPONSE];
    let mut hash = Sha256::new_with_prefix([request.code.0]);
    for (number, value) in request.options.iter() {
        // RFC 7252, section 5.4.6. Size1, Size2 and Echo are of this kind.
        let no_cache_key = number.0 & 0x1f == 0x1c;
        if !no_cache_key && !VARYING.contains(&number) {
            hash.update(number.0.to_be_bytes());
            hash.update((value.len() as u64).to_be_bytes());
            hash.update(value);
        }
    }
    hash.finalize().into()
}

pub(super) fn body_hash(message: &Message) -> Hash {
    let format = message.content_format().map_or(u32::MAX, |format| format.0.into());
    Sha256::new_with_prefix(format.to_be_bytes()).chain_update(&message.payload).finalize().into()
}
