//! Where refusals become responses.

use keyfold_protocol::ace::ErrorId;
use keyfold_protocol::coap::{Code, ContentFormat, Message, OptionNumber};

use super::{Origin, Resources};
use crate::manager::{Operation, Refusal};
use crate::store;

const RETRY_SECONDS: u32 = 2;

impl Resources {
    /// Answers a refusal, and records it (the profile, section 15.1).
    pub(super) async fn refuse(
        &self,
        origin: &Origin,
        group: Option<&str>,
        operation: Operation<'_>,
        refusal: Refusal,
    ) -> Message {
        let response = response(&refusal);
        if let (Refusal::Named(ErrorId::NoSenderIds, _), Some(group)) = (&refusal, group) {
            self.manager.note_exhaustion(group).await;
        }
        if !matches!(refusal, Refusal::Hinted(_, None) | Refusal::Unavailable) {
            let caller = &origin.caller;
            let action =
                if operation == Operation::Join { "join.refused" } else { "request.refused" };
            let event = (caller.actor().did(action).device(&caller.name))
                .group(group.unwrap_or_default())
                .with("operation", operation.name())
                .with("code", response.code.to_string())
                .with("reason", refusal.to_string());
            self.manager.note_refusal(Some(caller.device), event).await;
        }
        response
    }
}

pub(super) fn response(refusal: &Refusal) -> Message {
    match refusal {
        Refusal::Named(id, reason) => id.response(Some(&**reason).filter(|r| *r != id.to_string())),
        Refusal::Hinted(hints, _) => {
            Message::new(Code::BAD_REQUEST).with_body(ContentFormat::ACE_GROUPCOMM, hints.encode())
        }
        Refusal::Malformed(reason) => Message::diagnostic(Code::BAD_REQUEST, reason),
        Refusal::Forbidden(reason) => Message::diagnostic(Code::FORBIDDEN, reason),
        Refusal::NoGroup => Message::diagnostic(Code::NOT_FOUND, &refusal.to_string()),
        Refusal::TooOften(wait) => {
            let mut response = Message::diagnostic(Code::SERVICE_UNAVAILABLE, &refusal.to_string());
            response.options.set_uint(OptionNumber::MAX_AGE, wait.as_secs_f64().ceil() as u32);
            response
        }
        Refusal::Unavailable => {
            let mut response = Message::new(Code::SERVICE_UNAVAILABLE);
            response.options.set_uint(OptionNumber::MAX_AGE, RETRY_SECONDS);
            response
        }
    }
}

/// The 5.03, with a time to retry, for a request that the database has failed.
pub(crate) fn unavailable(error: store::Error) -> Message {
    response(&error.into())
}
