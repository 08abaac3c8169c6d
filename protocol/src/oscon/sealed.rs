use alloc::vec::Vec;

use super::{CONTENT_FORMAT, Error};
use crate::coap::Message;
use crate::cose::{CoseKind, CoseMessage};
use crate::group::{Gid, SenderId};
use crate::oscore::PartialIv;
use crate::wire::{DecodeError, Fault};

/// An OSCON object that has been read but not checked.
#[derive(Clone, Debug)]
pub struct Sealed {
    pub(super) message: CoseMessage,
    pub(super) context_id: ContextId,
    pub(super) partial_iv: PartialIv,
}

/// How content is protected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// Readable by anyone, and made by some member.
    Mac,
    /// Readable by anyone, and made by the member that it names.
    Signature,
    /// Readable by members, and made by some member.
    Encryption,
    /// Readable by members, and made by the member that it names.
    SignedEncryption,
}

impl Form {
    pub const ALL: [Self; 4] =
        [Self::Mac, Self::Signature, Self::Encryption, Self::SignedEncryption];

    /// Whether the form proves which member sealed the content.
    pub const fn is_signed(self) -> bool {
        matches!(self, Self::Signature | Self::SignedEncryption)
    }
}

impl Sealed {
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let message = CoseMessage::decode(bytes, None)?;
        let needs = |field, what| DecodeError { field, fault: Fault::Expected(what) };
        let headers = message.protected();
        let context_id = headers.kid.as_deref().and_then(ContextId::decode);
        let partial_iv = headers.partial_iv.as_deref().and_then(PartialIv::from_bytes);
        Ok(Self {
            context_id: context_id.ok_or(needs("kid", "a protected context identifier"))?,
            partial_iv: partial_iv
                .ok_or(needs("Partial IV", "protected, and 1 to 5 bytes long"))?,
            message,
        })
    }

    /// Reads the payload of a protected CoAP message.
    pub fn of(message: &Message) -> Result<Self, Error> {
        match message.content_format() {
            Some(CONTENT_FORMAT) => Self::parse(&message.payload),
            _ => Err(Error::NotOscon),
        }
    }

    pub fn form(&self) -> Form {
        match self.message.kind() {
            CoseKind::Mac0 => Form::Mac,
            CoseKind::Sign1 => Form::Signature,
            CoseKind::Encrypt0 if self.message.is_countersigned() => Form::SignedEncryption,
            CoseKind::Encrypt0 => Form::Encryption,
        }
    }

    pub fn gid(&self) -> &Gid {
        &self.context_id.gid
    }

    pub fn sender_id(&self) -> &SenderId {
        &self.context_id.sender_id
    }

    pub fn sequence_number(&self) -> u64 {
        self.partial_iv.value()
    }
}

/// The context identifier: one sender in one epoch.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ContextId {
    pub(super) gid: Gid,
    pub(super) sender_id: SenderId,
}

impl ContextId {
    pub(super) fn encode(&self) -> Vec<u8> {
        let gid = self.gid.as_bytes();
        [&[gid.len() as u8], gid, self.sender_id.as_bytes()].concat()
    }

    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let (gid_len, rest) = bytes.split_first()?;
        let (gid, sender_id) = rest.split_at_checked((*gid_len).into())?;
        Some(Self { gid: Gid::new(gid)?, sender_id: SenderId::new(sender_id)? })
    }
}
