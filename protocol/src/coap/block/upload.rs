use core::mem;
use core::time::Duration;

use super::plan::{Hash, operation};
use super::{Block, BlockLimits, Body, append};
use crate::coap::table::Table;
use crate::coap::{Code, ContentFormat, Message, OptionNumber};

/// Request bodies being put together (RFC 7959, section 2.5).
pub(super) struct Uploads<S> {
    pub(super) table: Table<(S, Hash), Upload>,
    max_body: usize,
    lifetime: Duration,
}

pub(super) struct Upload {
    format: Option<ContentFormat>,
    body: Body,
}

impl<S: Ord + Clone> Uploads<S> {
    pub(super) fn new(limits: &BlockLimits) -> Self {
        Self {
            table: Table::new(limits.max_uploads, limits.max_upload_bytes),
            max_body: limits.max_body,
            lifetime: limits.lifetime,
        }
    }

    /// The whole request, or else the reply to this part of it.
    pub(super) fn receive(
        &mut self,
        now: Duration,
        scope: &S,
        block: Option<Block>,
        mut request: Message,
    ) -> Result<Message, Message> {
        let Some(block) = block else {
            return self.check_size(request.payload.len()).map(|()| request);
        };
        let key = (scope.clone(), operation(&request));
        let earlier = self.table.remove(&key);
        let announced = request.options.uint(OptionNumber::SIZE1).unwrap_or(0);
        self.check_size(announced as usize)?;
        let format = request.content_format();
        let mut upload = match earlier {
            _ if block.number == 0 => Upload { format, body: Body::default() },
            Some(upload) if upload.format == format => upload,
            _ => return Err(incomplete()),
        };
        match upload.body.get(block.offset()..) {
            Some([]) => {
                self.check_size(upload.body.len() + request.payload.len())?;
                append(&mut upload.body, &request.payload);
            }
            // The latest block again, from a client that lost its 2.31.
            Some(latest) if block.more && latest == request.payload => {}
            _ => return Err(incomplete()),
        }
        if !block.more {
            request.payload = mem::take(&mut upload.body);
            return Ok(request);
        }
        let bytes = upload.body.capacity();
        self.table.insert(key, upload, bytes, now + self.lifetime);
        let mut reply = Message::new(Code::CONTINUE);
        block.write(&mut reply.options, OptionNumber::BLOCK1);
        Err(reply)
    }

    fn check_size(&self, len: usize) -> Result<(), Message> {
        if len <= self.max_body {
            return Ok(());
        }
        let mut reply = Message::new(Code::REQUEST_ENTITY_TOO_LARGE);
        reply.options.set_uint(OptionNumber::SIZE1, self.max_body.try_into().unwrap_or(u32::MAX));
        Err(reply)
    }
}

fn incomplete() -> Message {
    Message::diagnostic(Code::REQUEST_ENTITY_INCOMPLETE, "a block is missing")
}
