//! Block-wise transfers inside a channel.

use keyfold_protocol::coap::{Block, BlockServer, Incoming, Message, OptionNumber, ResponsePlan};

use super::{Channels, Held};
use crate::delivery::Delivered;
use crate::sync::lock;

/// The largest datagram that is sent (RFC 7252, section 4.6).
const MAX_DATAGRAM: usize = 1152;
/// The header, the token, the outer Observe and OSCORE options, two markers and the longest tag.
const PROTECTION: usize = 4 + 8 + 4 + 8 + 2 + 16;
/// One for the group's resource, and one for the member's node.
const IN_BLOCKS_PER_GROUP: usize = 2;

impl Channels {
    pub(crate) fn receive_block(&self, held: &Held, request: Message) -> Incoming {
        lock(&self.blocks).receive(self.now(), &held.id(), request)
    }

    /// Cuts a response so that the whole protected datagram fits.
    pub(crate) fn first_block(
        &self,
        held: &Held,
        plan: &ResponsePlan,
        response: Message,
    ) -> Message {
        let options: usize = response.options.iter().map(|(_, value)| value.len() + 3).sum();
        let overhead = PROTECTION + BlockServer::<()>::OPTIONS_OVERHEAD + options;
        let budget = MAX_DATAGRAM.saturating_sub(overhead);
        lock(&self.blocks).respond(self.now(), &held.id(), plan, response, budget)
    }
}

/// A key that is on its way in blocks.
pub(super) struct InBlocks {
    etag: Vec<u8>,
    delivered: Delivered,
}

/// A key counts as delivered only with the last block of the message that holds it.
impl Held {
    /// Takes a message with a key, or a block of one. Gives the key back if that is all of it.
    pub(crate) fn start_delivery(&mut self, sent: &Message, key: Delivered) -> Option<Delivered> {
        let Some(position) = Block::read(&sent.options, OptionNumber::BLOCK2).ok()? else {
            return sent.code.is_success().then_some(key);
        };
        // A later block that was made anew may not fit the earlier ones.
        if position.offset() > 0 {
            return self.continue_delivery(sent);
        }
        if !position.more {
            return Some(key);
        }
        let (etag, all) = (sent.options.get(OptionNumber::ETAG)?.into(), &mut self.state.in_blocks);
        let of_group = |other: &InBlocks| other.delivered.group == key.group;
        if all.iter().filter(|other| of_group(other)).count() >= IN_BLOCKS_PER_GROUP
            && let Some(oldest) = all.iter().position(of_group)
        {
            all.remove(oldest);
        }
        all.push(InBlocks { etag, delivered: key });
        None
    }

    /// The key that a later block completes.
    pub(crate) fn continue_delivery(&mut self, block: &Message) -> Option<Delivered> {
        Block::read(&block.options, OptionNumber::BLOCK2)
            .ok()?
            .filter(|position| !position.more)?;
        let (etag, all) = (block.options.get(OptionNumber::ETAG)?, &mut self.state.in_blocks);
        let index = all.iter().rposition(|sent| sent.etag == etag)?;
        Some(all.remove(index).delivered)
    }

    /// False for the same confirmation as last time, which need not be stored again.
    pub(crate) fn confirms_anew(&mut self, key: Delivered) -> bool {
        self.state.confirmed.replace(key) != Some(key)
    }
}
