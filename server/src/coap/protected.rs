//! The way of a request through its secure channel.

use keyfold_protocol::coap::{Code, Exchange, Incoming, Message, OptionNumber};
use keyfold_protocol::kudos;
use keyfold_protocol::oscore::{Error, ProtectedRequest, VerifiedRequest};

use super::service::{Answer, UNDERSTOOD, refuse_proxying};
use super::{Route, Service};
use crate::channel::{Held, Opened};
use crate::resources::{Origin, Target, unavailable};
use crate::store;

impl Service {
    pub(super) async fn protected(&self, exchange: &Exchange<Route>, outer: &Message) -> Answer {
        let request = match ProtectedRequest::parse(outer) {
            Ok(request) => request,
            Err(error) => return Answer::Plain(error.to_response()),
        };
        if let Err(response) = self.tokens.confirm(&request, exchange.peer().peer()).await {
            return Answer::Plain(response);
        }
        // A copy of the channel that proves outdated is dropped, and the second try loads it anew.
        for _ in 0..2 {
            match self.try_protected(exchange, &request).await {
                Ok(Some(answer)) => return answer,
                Ok(None) => {}
                Err(error) => return Answer::Plain(unavailable(error)),
            }
        }
        Answer::Plain(Error::UnknownContext.to_response())
    }

    async fn try_protected(
        &self,
        exchange: &Exchange<Route>,
        request: &ProtectedRequest<'_>,
    ) -> store::Result<Option<Answer>> {
        let opened = self.channels.open(request, exchange.peer().peer()).await?;
        let (mut held, binding, response) = match opened {
            Opened::Outdated => return Ok(None),
            Opened::Refused(error) => return Ok(Some(Answer::Plain(error.to_response()))),
            Opened::Incident(error, incident) => {
                let noted =
                    self.resources.manager().note_incident(incident, exchange.peer().peer());
                Box::pin(noted).await;
                return Ok(Some(Answer::Plain(error.to_response())));
            }
            Opened::Reply(mut held, reply) => {
                self.channels.top_up(&mut held).await?;
                return Ok(Some(Answer::of(held.protect_reply(&reply), held)));
            }
            Opened::Challenge(held, binding, challenge) => (held, binding, Some(challenge)),
            Opened::Request(mut held, request) => {
                let (binding, options) = (request.binding, request.message.options.clone());
                let code = request.message.code;
                let response = match self.inner(exchange, &mut held, request).await {
                    Ok(Some(response)) => response,
                    Ok(None) => {
                        self.channels.discard(held);
                        return Ok(None);
                    }
                    Err(error) => unavailable(error),
                };
                let wishes = Message { code, options, ..Message::default() };
                self.contacts.heard(&held.caller(exchange.peer().peer()), &wishes, response.code);
                (held, binding, Some(response).filter(|r| !wishes.suppresses(r.code)))
            }
        };
        let Some(response) = response else { return Ok(Some(Answer::Silence)) };
        self.channels.top_up(&mut held).await?;
        Ok(Some(Answer::of(held.protect(binding, response), held)))
    }

    /// The response in clear. `None` if the channel is gone, or another server has taken it over.
    async fn inner(
        &self,
        exchange: &Exchange<Route>,
        held: &mut Held,
        request: VerifiedRequest,
    ) -> store::Result<Option<Message>> {
        let (route, binding, mut request) = (*exchange.peer(), request.binding, request.message);
        let checked = request.options.validate(UNDERSTOOD);
        let target = Target::of(&request);
        let Some(standing) = self.channels.standing(held, target.group()).await? else {
            return Ok(None);
        };
        let caller = held.caller(route.peer());
        if held.counts_again() {
            self.resources.manager().note_counting(caller.device).await?;
        }
        if let Some(refusal) = checked.err().map(|bad| bad.response()).or(refuse_proxying(&request))
        {
            return Ok(Some(refusal));
        }
        if request.path().is_some_and(|path| path == kudos::PATH) {
            return Ok(Some(Message::new(Code::CHANGED)));
        }
        let origin = Origin {
            caller,
            channel: held.id(),
            route,
            token: exchange.token(),
            binding,
            block: request.options.uint(OptionNumber::BLOCK2),
        };
        // Invariants 4 and 6: every block is judged, also one that is served from the cache.
        let permit = match self.resources.permit(&origin, &target, standing).await {
            Ok(permit) => permit,
            Err(refusal) => return Ok(Some(refusal)),
        };
        let response = match self.channels.receive_block(held, request) {
            Incoming::Reply(reply) | Incoming::Miss(reply) | Incoming::Cached(reply) => reply,
            Incoming::Request { request, plan } => {
                let reply = self.resources.serve(&origin, permit, &request).await;
                let response = self.channels.first_block(held, &plan, reply.message);
                held.expect_delivery(&response, reply.delivers);
                response
            }
        };
        if let Some(delivered) = held.completed_delivery(&response)
            && held.hands_over(delivered)
        {
            self.resources.delivered(delivered);
        }
        Ok(Some(response))
    }
}

impl Answer {
    fn of(protected: Result<Message, Error>, held: Held) -> Self {
        match protected {
            Ok(protected) => Self::Protected(protected, held),
            Err(error) => Self::Plain(error.to_response()),
        }
    }
}
