//! `/authz-info` (RFC 9200, section 5.10.1). A token for a new channel goes to `channel::token`.

use keyfold_protocol::ace::{TokenRequest, TokenResponse};
use keyfold_protocol::coap::{Code, ContentFormat, Message};

use super::{Origin, Resources, negotiate, refusal};
use crate::manager::{Manager, Refusal, TokenRefusal};
use crate::store::{Actor, DeviceId};

pub(crate) const PATH: &[&str] = &["authz-info"];

impl Resources {
    /// A token that comes over a channel updates its rights (RFC 9203, section 4.2).
    pub(super) async fn update_rights(&self, origin: &Origin, message: &Message) -> Message {
        if let Some(refusal) = unsuitable(message) {
            return refusal;
        }
        let (manager, caller) = (&self.manager, &origin.caller);
        let update = async {
            let request = TokenRequest::decode(&message.payload)
                .map_err(|error| TokenRefusal::Unusable(error.to_string()))?;
            let token = manager.open_token(&request.access_token).await?;
            let info = manager.preview_token(&token).await?;
            manager.update_rights(caller, origin.channel, &token).await?;
            Ok(created(&TokenResponse { info, ..TokenResponse::default() }, &request))
        };
        match update.await {
            Ok(response) => response,
            Err(why) => {
                refuse(manager, &why, &caller.actor(), Some(&caller.name), Some(caller.device))
                    .await
            }
        }
    }
}

/// The response to a request whose method or formats are wrong.
pub(crate) fn unsuitable(request: &Message) -> Option<Message> {
    match request.code {
        Code::POST => negotiate(request, Some(ContentFormat::ACE_CBOR), ContentFormat::ACE_CBOR),
        _ => Some(Message::new(Code::METHOD_NOT_ALLOWED)),
    }
}

pub(crate) fn created(response: &TokenResponse, request: &TokenRequest) -> Message {
    match response.encode(request) {
        body if body.is_empty() => Message::new(Code::CREATED),
        body => Message::new(Code::CREATED).with_body(ContentFormat::ACE_CBOR, body),
    }
}

/// Answers a refusal, and records it. `over` is the device whose channel carried the token.
pub(crate) async fn refuse(
    manager: &Manager,
    why: &TokenRefusal,
    actor: &Actor,
    subject: Option<&str>,
    over: Option<DeviceId>,
) -> Message {
    let code = match why {
        TokenRefusal::Store(error) => {
            tracing::warn!(%error, "cannot judge a token");
            return refusal::response(&Refusal::Unavailable);
        }
        _ if over.is_some() => Code::UNAUTHORIZED,
        TokenRefusal::Invalid(error) => error.code(),
        TokenRefusal::Unusable(_) => Code::BAD_REQUEST,
        TokenRefusal::Void(_) | TokenRefusal::Revoked(_) => Code::UNAUTHORIZED,
    };
    let reason = why.to_string();
    let event = actor.did("token.refused").with("code", code.to_string()).with("reason", &*reason);
    let event = subject.into_iter().fold(event, |event, name| event.device(name));
    match (why, actor.source) {
        (TokenRefusal::Revoked(device), Some(peer)) => {
            manager.note_revoked(*device, event, "an access token in its name came", peer).await;
        }
        _ => manager.note_refusal(over, event).await,
    }
    Message::diagnostic(code, &reason)
}
