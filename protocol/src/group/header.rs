use core::fmt;

use super::{Gid, Refusal, SenderId};
use crate::coap::Message;
use crate::oscore::{Malformed, OscoreOption, PartialIv};

/// What a protected message says of itself. None of it is authentic before the message is verified.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Header {
    /// A plain OSCORE message looks like one in pairwise mode.
    pub mode: Mode,
    /// A request has all three of these. A response may lack any.
    pub gid: Option<Gid>,
    pub sender: Option<SenderId>,
    pub partial_iv: Option<PartialIv>,
}

impl Header {
    pub fn parse(message: &Message) -> Result<Self, Refusal> {
        let option = OscoreOption::of(message)?;
        if option.kudos.is_some() {
            return Err(Malformed::Kudos.into());
        }
        let too_long = Refusal::Invalid("its kid is too long for a Sender ID");
        Ok(Self {
            mode: if option.group { Mode::Group } else { Mode::Pairwise },
            gid: option.kid_context.and_then(Gid::new),
            sender: option.kid.map(|kid| SenderId::new(kid).ok_or(too_long)).transpose()?,
            partial_iv: option.partial_iv,
        })
    }

    pub(super) fn of_request(message: &Message) -> Result<(Mode, RequestId), Refusal> {
        if !message.code.is_request() {
            return Err(Refusal::Invalid("it is not a request"));
        }
        let header = Self::parse(message)?;
        Ok((header.mode, header.into_request_id()?))
    }

    pub(super) fn of_response(message: &Message) -> Result<Self, Refusal> {
        if !message.code.is_response() {
            return Err(Refusal::Invalid("it is not a response"));
        }
        Self::parse(message)
    }

    pub(super) fn into_request_id(self) -> Result<RequestId, Refusal> {
        match (self.gid, self.sender, self.partial_iv) {
            (Some(gid), Some(sender), Some(partial_iv)) => {
                Ok(RequestId { gid, sender, partial_iv })
            }
            (None, ..) => Err(Refusal::Invalid("the request has no Gid")),
            _ => Err(Malformed::Incomplete.into()),
        }
    }
}

/// How a message is protected.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Mode {
    /// Signed, and readable by every member.
    Group,
    /// Readable by one member.
    Pairwise,
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Group => "group",
            Self::Pairwise => "pairwise",
        })
    }
}

/// What binds responses to their request. It outlasts rekeys and new Sender IDs (section 5.1).
#[derive(Clone, Debug)]
pub(super) struct RequestId {
    pub(super) gid: Gid,
    pub(super) sender: SenderId,
    pub(super) partial_iv: PartialIv,
}
