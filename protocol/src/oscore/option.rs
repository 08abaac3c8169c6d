//! The value of the OSCORE option: RFC 8613, section 6.1, with the Group Flag of Group OSCORE and
//! the second flag byte of KUDOS.

use alloc::vec::Vec;

use super::{Error, Malformed, PartialIv};
use crate::coap::{Message, OptionNumber};

const MAX_LEN: usize = 255;

const PARTIAL_IV_LEN: u8 = 0x07;
const KID: u8 = 0x08;
const KID_CONTEXT: u8 = 0x10;
const GROUP: u8 = 0x20;
const RESERVED: u8 = 0x40;
const EXTENSION: u8 = 0x80;
/// In the second flag byte.
const NONCE: u8 = 0x01;

/// The fields of an OSCORE option. None of them is authentic before the message is verified.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OscoreOption<'a> {
    pub partial_iv: Option<PartialIv>,
    pub kid_context: Option<&'a [u8]>,
    pub kid: Option<&'a [u8]>,
    /// The Group Flag: the message is protected in the group mode of Group OSCORE.
    pub group: bool,
    pub kudos: Option<KudosField>,
}

impl<'a> OscoreOption<'a> {
    /// Decodes the one OSCORE option of a message, which must also have a payload (section 2).
    pub fn of(message: &'a Message) -> Result<Self, Error> {
        let mut values = message.options.all(OptionNumber::OSCORE);
        let value = values.next().ok_or(Error::NotProtected)?;
        if values.next().is_some() {
            return Err(Malformed::Repeated.into());
        }
        if message.payload.is_empty() {
            return Err(Malformed::NoPayload.into());
        }
        Ok(Self::decode(value)?)
    }

    pub fn decode(value: &'a [u8]) -> Result<Self, Malformed> {
        let (flags, mut rest) = match value {
            [] => return Ok(Self::default()),
            // Without flags the value is empty (section 2).
            [0, ..] => return Err(Malformed::Surplus),
            _ if value.len() > MAX_LEN => return Err(Malformed::TooLong),
            [flags, rest @ ..] => (*flags, rest),
        };
        let more_flags = if flags & EXTENSION != 0 { take_byte(&mut rest)? } else { 0 };
        let partial_iv_len = usize::from(flags & PARTIAL_IV_LEN);
        if flags & RESERVED != 0 || more_flags & !NONCE != 0 || partial_iv_len > PartialIv::MAX_LEN
        {
            return Err(Malformed::Reserved);
        }

        let mut option = Self { group: flags & GROUP != 0, ..Self::default() };
        option.partial_iv = PartialIv::from_bytes(take(&mut rest, partial_iv_len)?);
        if flags & KID_CONTEXT != 0 {
            let len = take_byte(&mut rest)?;
            option.kid_context = Some(take(&mut rest, len.into())?);
        }
        if more_flags & NONCE != 0 {
            option.kudos = Some(KudosField::take(&mut rest)?);
        }
        if flags & KID != 0 {
            option.kid = Some(rest);
        } else if !rest.is_empty() {
            return Err(Malformed::Surplus);
        }
        Ok(option)
    }

    /// Fails if the fields do not fit the option's 255 bytes.
    pub fn encode(&self) -> Result<Vec<u8>, Malformed> {
        let partial_iv = self.partial_iv.as_ref().map_or(&[][..], PartialIv::as_bytes);
        let flag = |present: bool, bit: u8| if present { bit } else { 0 };
        let flags = partial_iv.len() as u8
            | flag(self.kid.is_some(), KID)
            | flag(self.kid_context.is_some(), KID_CONTEXT)
            | flag(self.group, GROUP)
            | flag(self.kudos.is_some(), EXTENSION);
        if flags == 0 {
            return Ok(Vec::new());
        }

        let mut value = Vec::with_capacity(24);
        value.push(flags);
        value.extend(self.kudos.map(|_| NONCE));
        value.extend_from_slice(partial_iv);
        if let Some(context) = self.kid_context {
            value.push(context.len().try_into().map_err(|_| Malformed::TooLong)?);
            value.extend_from_slice(context);
        }
        value.extend_from_slice(self.kudos.as_ref().map_or(&[], KudosField::as_bytes));
        value.extend_from_slice(self.kid.unwrap_or_default());
        if value.len() > MAX_LEN { Err(Malformed::TooLong) } else { Ok(value) }
    }
}

/// The `x` byte of a KUDOS message and the nonce after it (draft-ietf-core-oscore-key-update,
/// "Extensions to the OSCORE Option").
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KudosField([u8; 17]);

impl KudosField {
    const NONCE_LEN: u8 = 0x0f;
    const RESERVED: u8 = 0x80;

    /// Reads the `x` byte and exactly the nonce that it announces.
    pub fn from_bytes(mut bytes: &[u8]) -> Result<Self, Malformed> {
        let field = Self::take(&mut bytes)?;
        if bytes.is_empty() { Ok(field) } else { Err(Malformed::Surplus) }
    }

    /// The `x` byte, then the nonce.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0[..usize::from(self.x() & Self::NONCE_LEN) + 2]
    }

    pub fn x(&self) -> u8 {
        self.0[0]
    }

    /// An eight-byte nonce. Of `flags`, the three bits between the reserved one and the length count.
    pub(crate) fn new(flags: u8, nonce: [u8; 8]) -> Self {
        let mut field = [0; 17];
        field[0] = nonce.len() as u8 - 1;
        field[1..=nonce.len()].copy_from_slice(&nonce);
        Self(field).with_flags(flags)
    }

    /// The same nonce with other flags.
    pub(crate) fn with_flags(mut self, flags: u8) -> Self {
        self.0[0] = self.x() & Self::NONCE_LEN | flags & !(Self::NONCE_LEN | Self::RESERVED);
        self
    }

    fn take(rest: &mut &[u8]) -> Result<Self, Malformed> {
        let x = take_byte(rest)?;
        if x & Self::RESERVED != 0 {
            return Err(Malformed::Reserved);
        }
        let nonce = take(rest, usize::from(x & Self::NONCE_LEN) + 1)?;
        let mut field = [0; 17];
        field[0] = x;
        field[1..=nonce.len()].copy_from_slice(nonce);
        Ok(Self(field))
    }
}

fn take<'a>(rest: &mut &'a [u8], len: usize) -> Result<&'a [u8], Malformed> {
    rest.split_off(..len).ok_or(Malformed::Truncated)
}

fn take_byte(rest: &mut &[u8]) -> Result<u8, Malformed> {
    rest.split_off_first().copied().ok_or(Malformed::Truncated)
}
