//! Block-wise transfers inside a channel.

use keyfold_protocol::coap::{Block, BlockServer, Incoming, Message, OptionNumber, ResponsePlan};

use super::{Channels, Held};
use crate::delivery::Delivered;
use crate::sync::lock;

/// The largest datagram that is sent (RFC 7252, section 4.6).
const MAX_DATAGRAM: usize = 1152;
/// The header, the token, the outer Observe and OSCORE options, two markers and the longest tag.
const PROTECTION: usize = 4 + 8 + 4 + 8 + 2 + 16;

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

/// A key counts as delivered only with the last block of the message that holds it.
impl Held {
    pub(crate) fn expect_delivery(&mut self, first_block: &Message, delivers: Option<Delivered>) {
        if let Some(delivered) = delivers {
            let etag = first_block.options.get(OptionNumber::ETAG).map(Vec::from);
            self.state.in_blocks = Some(Box::new((etag, delivered)));
        }
    }

    /// What has been delivered once `block` arrives.
    pub(crate) fn completed_delivery(&mut self, block: &Message) -> Option<Delivered> {
        let position = Block::read(&block.options, OptionNumber::BLOCK2).ok()?;
        let is_last = block.code.is_success() && position.is_none_or(|position| !position.more);
        let etag = block.options.get(OptionNumber::ETAG);
        let completed = self.state.in_blocks.take_if(|sent| is_last && sent.0.as_deref() == etag);
        completed.map(|sent| sent.1)
    }

    /// False for the same key as last time, as when a device joins and then starts to observe.
    pub(crate) fn hands_over(&mut self, delivered: Delivered) -> bool {
        self.state.handed_over.replace(delivered) != Some(delivered)
    }
}
