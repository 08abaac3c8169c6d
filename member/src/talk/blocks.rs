//! Serving in blocks, inside the protection (RFC 7959; RFC 8613, section 4.1.3.4.1).

use alloc::boxed::Box;

use keyfold_protocol::coap::{
    BlockLimits, BlockServer, BlockSize, Incoming, Message, ResponsePlan,
};
use keyfold_protocol::group::SenderId;
use keyfold_protocol::oscore::Id;

use crate::GroupId;
use crate::member::Context;
use crate::time::{EXCHANGE_LIFETIME, duration};

/// Whose transfers they are.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Scope(Option<(u16, u8, Id)>);

impl Scope {
    pub(crate) const MANAGER: Self = Self(None);

    pub(super) fn member(group: GroupId, stay: u8, sender: &SenderId) -> Self {
        Self(Some((group.0, stay, Id::new(sender.as_bytes()).unwrap_or_default())))
    }
}

impl Context {
    /// The whole request, or else the reply to this block of it or of its response.
    pub(crate) fn assemble(
        &mut self,
        scope: Scope,
        request: Message,
    ) -> Result<(Message, ResponsePlan), Message> {
        let now = duration(self.io.now);
        match self.block_server().receive(now, &scope, request) {
            Incoming::Request { request, plan } => Ok((request, plan)),
            Incoming::Reply(reply) | Incoming::Cached(reply) | Incoming::Miss(reply) => Err(reply),
        }
    }

    /// The block of a response that was asked for. The rest is kept.
    pub(crate) fn cut(&mut self, scope: Scope, plan: &ResponsePlan, response: Message) -> Message {
        let (now, budget) = (duration(self.io.now), self.budget(self.config.block_size));
        self.block_server().respond(now, &scope, plan, response, budget)
    }

    /// The longest payload that goes whole, with blocks of at most `size`.
    pub(super) fn budget(&self, size: BlockSize) -> usize {
        let most = self.io.limits.payload;
        if size < BlockSize::MAX { most.min(size.bytes()) } else { most }
    }

    fn block_server(&mut self) -> &mut BlockServer<Scope> {
        let limits = self.io.limits;
        // A body grows by doubling.
        let bytes = limits.body.checked_next_power_of_two().unwrap_or(usize::MAX);
        self.blocks.get_or_insert_with(|| {
            Box::new(BlockServer::new(&BlockLimits {
                max_body: limits.body,
                max_uploads: limits.remembered,
                max_upload_bytes: bytes,
                max_downloads: limits.remembered,
                max_download_bytes: bytes,
                lifetime: duration(EXCHANGE_LIFETIME),
            }))
        })
    }
}
