//! Errors as concise problem details (RFC 9290, and RFC 9594, section 4.1.2).

use alloc::string::String;
use alloc::vec::Vec;

use crate::coap::{Code, ContentFormat, Message};
use crate::provisional;
use crate::wire::{DecodeError, Item, Label, Out};

const TITLE: Label = Label(-1, "title");
const DETAIL: Label = Label(-2, "detail");
const GROUPCOMM_ERROR: Label = Label(0, "ace-groupcomm-error");
const ERROR_ID: Label = Label(0, "error-id");

/// The payload of an error response.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Problem {
    /// `None` also for an identifier that is not known here.
    pub error: Option<ErrorId>,
    pub title: Option<String>,
    pub detail: Option<String>,
}

impl Problem {
    pub fn encode(&self) -> Vec<u8> {
        let error = |error: ErrorId| Out::map([(ERROR_ID, Some(Out::Int(error.id())))]);
        Out::map([
            (GROUPCOMM_ERROR, self.error.map(error)),
            (TITLE, self.title.as_deref().map(Out::Text)),
            (DETAIL, self.detail.as_deref().map(Out::Text)),
        ])
        .encode()
    }

    pub fn decode(payload: &[u8]) -> Result<Self, DecodeError> {
        let map = Item::new("problem details", payload)?.map(&[GROUPCOMM_ERROR, TITLE, DETAIL])?;
        let id = map
            .optional(GROUPCOMM_ERROR, |error| error.map(&[ERROR_ID])?.required(ERROR_ID)?.int())?;
        // Text may also come with a language tag. It is only a comment, and is then left out.
        let text = |label| map.get(label).and_then(|item| item.text().ok());
        Ok(Self { error: id.and_then(ErrorId::from_id), title: text(TITLE), detail: text(DETAIL) })
    }
}

macro_rules! errors {
    ($($variant:ident = $id:expr, $code:ident, $title:literal;)*) => {
        /// A value of the ACE Groupcomm Errors registry. It displays as its title.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
        pub enum ErrorId { $(#[error($title)] $variant,)* }

        impl ErrorId {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub const fn id(self) -> i64 { match self { $(Self::$variant => $id,)* } }
            /// The response code with which the specifications send it.
            pub const fn code(self) -> Code { match self { $(Self::$variant => Code::$code,)* } }
        }
    };
}

errors! {
    MembersOnly = 0, FORBIDDEN, "Operation permitted only to group members";
    InconsistentRoles = 1, BAD_REQUEST, "Request inconsistent with the current roles";
    IncompatibleCredential = 2, BAD_REQUEST,
        "Authentication credential incompatible with the group configuration";
    InvalidProof = 3, BAD_REQUEST, "Invalid proof-of-possession evidence";
    NoSenderIds = 4, SERVICE_UNAVAILABLE, "No available individual keying material";
    MembershipTerminated = 5, NOT_FOUND, "Group membership terminated";
    GroupDeleted = 6, NOT_FOUND, "Group deleted";
    NoSignatures = provisional::ERROR_NO_SIGNATURES, BAD_REQUEST,
        "Signatures not used in the group";
    VerifiersOnly = provisional::ERROR_VERIFIERS_ONLY, FORBIDDEN,
        "Operation permitted only to signature verifiers";
    GroupInactive = provisional::ERROR_GROUP_INACTIVE, SERVICE_UNAVAILABLE,
        "Group currently not active";
}

impl ErrorId {
    pub fn from_id(id: i64) -> Option<Self> {
        Self::ALL.iter().copied().find(|error| error.id() == id)
    }

    /// The whole error response. The identifier stands for the title, which is not sent.
    pub fn response(self, detail: Option<&str>) -> Message {
        let problem = Problem { error: Some(self), title: None, detail: detail.map(String::from) };
        Message::new(self.code()).with_body(ContentFormat::PROBLEM_DETAILS, problem.encode())
    }
}
