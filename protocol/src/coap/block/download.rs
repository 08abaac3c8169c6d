use core::ops::RangeInclusive;
use core::time::Duration;

use super::plan::{Hash, body_hash};
use super::{Block, BlockLimits, BlockSize, Body, ResponsePlan};
use crate::coap::table::Table;
use crate::coap::{Code, Message, OptionNumber, Options};

const ETAG_LEN: usize = 8;

/// The scope, the operation and the request's body.
type Key<S> = (S, Hash, Hash);

/// Responses that are being read block by block (RFC 7959, section 2.4).
pub(super) struct Downloads<S> {
    pub(super) table: Table<Key<S>, Download>,
    lifetime: Duration,
}

pub(super) struct Download {
    code: Code,
    options: Options,
    body: Body,
    size: BlockSize,
}

impl<S: Ord + Clone> Downloads<S> {
    pub(super) fn new(limits: &BlockLimits) -> Self {
        let table = Table::new(limits.max_downloads, limits.max_download_bytes);
        Self { table, lifetime: limits.lifetime }
    }

    /// The block that the plan asks for. The rest of the response is kept.
    pub(super) fn start(
        &mut self,
        now: Duration,
        scope: &S,
        plan: &ResponsePlan,
        response: Message,
        budget: usize,
    ) -> Message {
        let size = BlockSize::fitting(plan.block2.map_or(budget, |b| b.size.bytes().min(budget)));
        let room = if plan.block2.is_some() { size.bytes() } else { budget };
        // An error is no part of the representation that the client was reading.
        let offset = if response.code.is_success() { plan.offset() } else { 0 };
        if offset == 0 && response.payload.len() <= room {
            return response;
        }
        // Drawn from the content, so that any server gives the same version the same ETag.
        let hash = body_hash(&response);
        let Message { code, mut options, payload } = response;
        let body = Body::new(payload);
        if body.len() > Block::MAX_BODY {
            return Message::diagnostic(Code::INTERNAL_SERVER_ERROR, "the response is too large");
        }
        if !options.has(OptionNumber::ETAG) {
            options.set(OptionNumber::ETAG, &hash[..ETAG_LEN]);
        }
        let key = (scope.clone(), plan.operation, plan.body);
        self.serve(now, key, Download { code, options, body, size }, offset, size)
    }

    /// A later block of a kept response.
    pub(super) fn resume(
        &mut self,
        now: Duration,
        scope: &S,
        plan: &ResponsePlan,
        has_body: bool,
    ) -> Option<Message> {
        let wanted = plan.block2?;
        let body = if has_body { plan.body } else { self.only_body(scope, plan.operation)? };
        let key = (scope.clone(), plan.operation, body);
        let download = self.table.remove(&key)?;
        let size = wanted.size.min(download.size);
        Some(self.serve(now, key, download, wanted.offset(), size))
    }

    /// Works out which request a follow-up without a body belongs to. Between two there is no
    /// telling, so both are dropped, which lets the client's next attempt succeed.
    fn only_body(&mut self, scope: &S, operation: Hash) -> Option<Hash> {
        let range = keys(scope, operation..=operation);
        let mut bodies = self.table.keys(range.clone()).map(|(_, _, body)| *body);
        let (first, second) = (bodies.next(), bodies.next());
        drop(bodies);
        if second.is_some() {
            self.table.remove_range(range);
            return None;
        }
        first
    }

    pub(super) fn forget(&mut self, scope: &S) {
        self.table.remove_range(keys(scope, [0; 32]..=[0xff; 32]));
    }

    /// Cuts one block, and keeps the response only while it has more (invariant 7).
    fn serve(
        &mut self,
        now: Duration,
        key: Key<S>,
        download: Download,
        offset: usize,
        size: BlockSize,
    ) -> Message {
        let Some((block, bytes)) = Block::cut(&download.body, offset, size) else {
            return Message::diagnostic(Code::BAD_OPTION, "the block is past the end");
        };
        let mut options = download.options.clone();
        block.write(&mut options, OptionNumber::BLOCK2);
        if offset == 0 {
            options.set_uint(OptionNumber::SIZE2, download.body.len() as u32);
        } else {
            options.remove(OptionNumber::OBSERVE);
        }
        let response = Message { code: download.code, options, payload: bytes.to_vec() };
        if block.more {
            let bytes = download.body.capacity();
            self.table.insert(key, download, bytes, now + self.lifetime);
        } else {
            self.table.remove(&key);
        }
        response
    }
}

fn keys<S: Clone>(scope: &S, operations: RangeInclusive<Hash>) -> RangeInclusive<Key<S>> {
    (scope.clone(), *operations.start(), [0; 32])..=(scope.clone(), *operations.end(), [0xff; 32])
}
