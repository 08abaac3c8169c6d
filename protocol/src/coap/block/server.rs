use alloc::string::ToString;
use core::time::Duration;

use super::download::Downloads;
use super::upload::Uploads;
use super::{Block, BlockError, ResponsePlan};
use crate::coap::{Code, Message, OptionNumber};

/// The server's side of block-wise transfers.
///
/// Transfers in different scopes never meet. A scope is an address for outer messages, and a
/// secure channel for inner ones.
pub struct BlockServer<S> {
    uploads: Uploads<S>,
    downloads: Downloads<S>,
}

/// The caps of a [`BlockServer`]. Past those on count and bytes, the longest idle transfer goes.
#[derive(Clone, Debug)]
pub struct BlockLimits {
    /// The largest request body. A larger one gets 4.13.
    pub max_body: usize,
    pub max_uploads: usize,
    pub max_upload_bytes: usize,
    pub max_downloads: usize,
    pub max_download_bytes: usize,
    /// How long a transfer is kept after its latest block.
    pub lifetime: Duration,
}

impl Default for BlockLimits {
    fn default() -> Self {
        Self {
            max_body: 64 << 10,
            max_uploads: 1 << 12,
            max_upload_bytes: 16 << 20,
            max_downloads: 1 << 17,
            max_download_bytes: 128 << 20,
            lifetime: Duration::from_secs(247),
        }
    }
}

/// What to do about a request.
#[derive(Debug)]
pub enum Incoming {
    /// Process this whole request, and pass its response through [`BlockServer::respond`].
    Request { request: Message, plan: ResponsePlan },
    /// Send this 2.31 or error.
    Reply(Message),
    /// Send this later block of a kept response, if the peer may still read it (invariant 6).
    Cached(Message),
    /// A later block was asked for, but the response is not kept and the request cannot safely be
    /// run again. Send this 4.08. A GET, or a FETCH with its body, comes as a `Request` instead.
    Miss(Message),
}

impl<S: Ord + Clone> BlockServer<S> {
    /// The most that [`Self::respond`] adds to a message: ETag, Block1, Block2 and Size2.
    pub const OPTIONS_OVERHEAD: usize = 24;

    pub fn new(limits: &BlockLimits) -> Self {
        Self { uploads: Uploads::new(limits), downloads: Downloads::new(limits) }
    }

    /// Takes any request, block-wise or not.
    pub fn receive(&mut self, now: Duration, scope: &S, request: Message) -> Incoming {
        self.expire(now);
        self.try_receive(now, scope, request).unwrap_or_else(|error| {
            Incoming::Reply(Message::diagnostic(Code::BAD_REQUEST, &error.to_string()))
        })
    }

    /// Makes a response or a notification fit `budget` bytes of payload and the client's block
    /// size. If it takes several blocks it is kept, and each gets the same ETag.
    pub fn respond(
        &mut self,
        now: Duration,
        scope: &S,
        plan: &ResponsePlan,
        response: Message,
        budget: usize,
    ) -> Message {
        let mut response = self.downloads.start(now, scope, plan, response, budget);
        if let Some(block) = plan.block1 {
            block.write(&mut response.options, OptionNumber::BLOCK1);
        }
        response
    }

    /// Wipes the transfers of a scope (invariant 4).
    pub fn forget(&mut self, scope: &S) {
        self.uploads.table.remove_range((scope.clone(), [0; 32])..=(scope.clone(), [0xff; 32]));
        self.downloads.forget(scope);
    }

    /// Wipes idle transfers. Call it now and then, so that keys do not linger on a quiet server.
    pub fn expire(&mut self, now: Duration) {
        self.uploads.table.expire(now);
        self.downloads.table.expire(now);
    }

    fn try_receive(
        &mut self,
        now: Duration,
        scope: &S,
        request: Message,
    ) -> Result<Incoming, BlockError> {
        let block1 = Block::read(&request.options, OptionNumber::BLOCK1)?;
        block1.map_or(Ok(()), |block| block.check(&request.payload))?;
        let mut request = match self.uploads.receive(now, scope, block1, request) {
            Ok(request) => request,
            Err(reply) => return Ok(Incoming::Reply(reply)),
        };
        let plan = ResponsePlan::of(&request)?;
        if plan.offset() > 0 {
            let has_body = !request.payload.is_empty();
            if let Some(block) = self.downloads.resume(now, scope, &plan, has_body) {
                return Ok(Incoming::Cached(block));
            }
            if !(request.code == Code::GET || request.code == Code::FETCH && has_body) {
                let text = "start again from block 0";
                return Ok(Incoming::Miss(Message::diagnostic(
                    Code::REQUEST_ENTITY_INCOMPLETE,
                    text,
                )));
            }
            // One block cannot be observed (RFC 7959, section 2.6).
            request.options.remove(OptionNumber::OBSERVE);
        }
        use OptionNumber as N;
        request.options.retain(|n, _| ![N::BLOCK1, N::BLOCK2, N::SIZE1, N::SIZE2].contains(&n));
        Ok(Incoming::Request { request, plan })
    }
}
