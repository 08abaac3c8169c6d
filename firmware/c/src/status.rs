//! Each error of the member as one number. Their own texts would take more flash than a lamp has.

use core::ffi::CStr;

use keyfold_member::Error;
use keyfold_member::protocol::ace::Fault;
use keyfold_member::protocol::group::{ProtectError, Refusal};

use crate::Status;

impl Status {
    pub(crate) fn stops(self) -> bool {
        use Status::*;
        matches!(self, NoMemory | NoRandom | FlashFailed | FlashFull | Internal)
    }
}

impl From<keyfold_flash::Error> for Status {
    fn from(error: keyfold_flash::Error) -> Self {
        if error == keyfold_flash::Error::Full { Self::FlashFull } else { Self::FlashFailed }
    }
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        match error {
            Error::NoAnswer => Self::NoAnswer,
            Error::Busy { .. } => Self::Busy,
            Error::Refused { .. } => Self::Refused,
            Error::Unprotected(_) | Error::Handshake(_) | Error::Channel(_) => Self::NoChannel,
            Error::Malformed(error) if error.fault == Fault::Unsupported => Self::Unsuitable,
            Error::Unsuitable(_) | Error::Credential(_) | Error::Setup(_) => Self::Unsuitable,
            Error::NotJoined | Error::Ended(_) | Error::Displaced => Self::NotMember,
            Error::Inactive => Self::Inactive,
            Error::Expired => Self::Expired,
            Error::Full(_) => Self::Limit,
            Error::Dropped(Refusal::Forbidden { .. } | Refusal::ModeUnavailable(_))
            | Error::Protect(
                ProtectError::Silent
                | ProtectError::Forbidden(_)
                | ProtectError::ModeUnavailable(_),
            ) => Self::NotAllowed,
            Error::Dropped(
                Refusal::Duplicate
                | Refusal::TooOld
                | Refusal::OldEpoch(_)
                | Refusal::NeedsEcho { .. }
                | Refusal::CannotChallenge(_)
                | Refusal::Baseline,
            ) => Self::NotFresh,
            Error::Dropped(_) => Self::NotAuthentic,
            _ => Self::Failed,
        }
    }
}

/// In the order of [`Status`], as one string so that there is no table of pointers.
const TEXTS: &[u8] = b"ok\0bad argument\0bad state\0bad key\0bad credential\0out of memory\0\
    no random bytes\0flash failed\0flash full\0internal error\0flash damaged\0no answer\0\
    manager busy\0refused\0no secure channel\0unsuitable group\0not a member\0group inactive\0\
    key expired\0not allowed\0limit reached\0not fresh\0not authentic\0failed\0";

pub(crate) fn text(status: u8) -> &'static CStr {
    let text = TEXTS.split_inclusive(|byte| *byte == 0).nth(status.into());
    text.and_then(|text| CStr::from_bytes_until_nul(text).ok()).unwrap_or(c"unknown")
}
