use alloc::vec::Vec;
use core::mem;

use super::{Block, BlockError, BlockSize, Body, append};
use crate::coap::{Code, Message, OptionNumber};

const MAX_RESTARTS: u8 = 4;

/// The client's side of one request and its response, in as many blocks as they take.
///
/// Send [`request`](Self::request) and pass the response to [`handle`](Self::handle), until that
/// returns the whole response. Give concurrent transfers to one resource different Request-Tags.
/// To ask for small blocks from the start, put a Block2 option in the request.
pub struct Transfer {
    request: Message,
    /// The size of the request's blocks, if it needs any, and how much the server has.
    upload_size: Option<BlockSize>,
    uploaded: usize,
    download: Option<Download>,
    /// The first response's Observe value, which outlives a restart as the observation does.
    observe: Option<u32>,
    max_body: usize,
    restarts: u8,
}

struct Download {
    /// The first block, without its payload.
    head: Message,
    body: Body,
    size: BlockSize,
}

/// Why a transfer was given up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TransferError {
    #[error(transparent)]
    Block(#[from] BlockError),
    #[error("the server answered with another block than was due")]
    WrongBlock,
    #[error("the response is larger than {0} bytes")]
    TooLarge(usize),
    #[error("the response changed or expired while it was being read")]
    Changed,
}

impl Transfer {
    /// A payload over `budget` bytes goes in blocks. A response over `max_body` is refused.
    pub fn new(request: Message, budget: usize, max_body: usize) -> Self {
        Self {
            upload_size: (request.payload.len() > budget).then(|| BlockSize::fitting(budget)),
            request,
            uploaded: 0,
            download: None,
            observe: None,
            max_body: max_body.min(Block::MAX_BODY),
            restarts: 0,
        }
    }

    /// Completes a notification for the observation that `request` made. Begin by passing the
    /// notification to [`Self::handle`].
    pub fn for_notification(request: Message, budget: usize, max_body: usize) -> Self {
        Self { uploaded: request.payload.len(), ..Self::new(request, budget, max_body) }
    }

    /// The message to send next. Once the response has begun, it has no Observe option and must
    /// not use the token of the observation.
    pub fn request(&self) -> Message {
        let Message { code, options, payload } = &self.request;
        let mut next = Message { code: *code, options: options.clone(), payload: Vec::new() };
        if let Some(download) = &self.download {
            let block = Block::at(download.body.len(), download.size);
            block.write(&mut next.options, OptionNumber::BLOCK2);
            // With the body, a server that has lost the response can make it again.
            if *code == Code::FETCH && self.upload_size.is_none() {
                next.payload.clone_from(payload);
            }
        } else if let Some((block, bytes)) = self.upload_block() {
            block.write(&mut next.options, OptionNumber::BLOCK1);
            if block.number == 0 {
                next.options.set_uint(OptionNumber::SIZE1, payload.len() as u32);
            }
            if block.more {
                next.options.remove(OptionNumber::BLOCK2);
            }
            next.payload = bytes.to_vec();
        } else {
            next.payload.clone_from(payload);
        }
        next
    }

    /// Takes a response. Returns the whole response, or `None` if there is another request to send.
    pub fn handle(&mut self, response: Message) -> Result<Option<Message>, TransferError> {
        if self.download.is_none() && self.continue_upload(&response)? {
            return Ok(None);
        }
        let Message { code, options, payload } = response;
        let (head, payload) = (Message { code, options, payload: Vec::new() }, Body::new(payload));
        self.observe = self.observe.or(head.options.uint(OptionNumber::OBSERVE));
        self.request.options.remove(OptionNumber::OBSERVE);

        let block = Block::read(&head.options, OptionNumber::BLOCK2)?;
        let mut download = match self.download.take() {
            Some(download) if block.is_some() && same_version(&download.head, &head) => download,
            // A refusal stands, unless it only says that the block is no longer there.
            Some(_) if code.is_success() || is_lost_block(code) => return self.restart(),
            _ => Download { head, body: Body::default(), size: BlockSize::MAX },
        };
        if let Some(block) = block {
            block.check(&payload)?;
            if block.offset() != download.body.len() {
                return Err(TransferError::WrongBlock);
            }
            download.size = block.size;
        }
        let announced = download.head.options.uint(OptionNumber::SIZE2).unwrap_or(0) as usize;
        if announced.max(download.body.len() + payload.len()) > self.max_body {
            return Err(TransferError::TooLarge(self.max_body));
        }
        append(&mut download.body, &payload);
        if block.is_some_and(|block| block.more) {
            self.download = Some(download);
            return Ok(None);
        }
        Ok(Some(self.assemble(download)))
    }

    fn upload_block(&self) -> Option<(Block, &[u8])> {
        Block::cut(&self.request.payload, self.uploaded, self.upload_size?)
    }

    /// Whether the response asks for more of the request (RFC 7959, section 2.5).
    fn continue_upload(&mut self, response: &Message) -> Result<bool, TransferError> {
        let sent = self.upload_block().map(|(block, _)| block);
        match (sent, Block::read(&response.options, OptionNumber::BLOCK1)?) {
            (_, Some(hint)) if response.code == Code::REQUEST_ENTITY_TOO_LARGE => {
                let tried = sent.map_or(self.request.payload.len(), |block| block.size.bytes());
                (self.upload_size, self.uploaded) = (Some(hint.size), 0);
                Ok(hint.size.bytes() < tried)
            }
            (Some(sent), Some(acked)) if sent.more && response.code.is_success() => {
                // A server that lowers the size may count the block in either size.
                if acked.number != sent.number && acked.offset() != sent.offset() {
                    return Err(TransferError::WrongBlock);
                }
                self.uploaded += sent.size.bytes();
                self.upload_size = Some(sent.size.min(acked.size));
                Ok(true)
            }
            (Some(sent), None) if sent.more && response.code.is_success() => {
                Err(TransferError::WrongBlock)
            }
            _ if response.code == Code::CONTINUE => Err(TransferError::WrongBlock),
            _ => Ok(false),
        }
    }

    /// Only a request that changes nothing may be run again.
    fn restart(&mut self) -> Result<Option<Message>, TransferError> {
        if !matches!(self.request.code, Code::GET | Code::FETCH) || self.restarts == MAX_RESTARTS {
            return Err(TransferError::Changed);
        }
        self.restarts += 1;
        self.uploaded = 0;
        Ok(None)
    }

    fn assemble(&self, Download { mut head, mut body, .. }: Download) -> Message {
        use OptionNumber as N;
        head.options.retain(|number, _| ![N::BLOCK1, N::BLOCK2, N::SIZE2].contains(&number));
        if let Some(sequence) = self.observe.filter(|_| head.code.is_success()) {
            head.options.set_uint(N::OBSERVE, sequence);
        }
        Message { payload: mem::take(&mut body), ..head }
    }
}

fn same_version(first: &Message, later: &Message) -> bool {
    first.code == later.code
        && first.options.get(OptionNumber::ETAG) == later.options.get(OptionNumber::ETAG)
        && later.content_format().is_none_or(|format| first.content_format() == Some(format))
}

fn is_lost_block(code: Code) -> bool {
    matches!(code, Code::REQUEST_ENTITY_INCOMPLETE | Code::BAD_OPTION)
}
