//! The way of a request through its secure channel.

use keyfold_protocol::coap::{Code, Exchange, Incoming, Message, OptionNumber};
use keyfold_protocol::kudos;
use keyfold_protocol::oscore::{Error, ProtectedRequest, VerifiedRequest};

use super::service::{Answer, UNDERSTOOD, refuse_proxying};
use super::{Route, Service};
use crate::channel::{Held, Opened};
use crate::delivery::Delivered;
use crate::resources::{Origin, Reply, Target, unavailable};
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
        let (mut held, binding, reply) = match opened {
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
                return Ok(Some(Answer::of(held.protect_reply(&reply), held, None)));
            }
            Opened::Challenge(held, binding, challenge) => (held, binding, Some(challenge.into())),
            Opened::Request(mut held, request) => {
                let (binding, options) = (request.binding, request.message.options.clone());
                let code = request.message.code;
                let reply = match self.inner(exchange, &mut held, request).await {
                    Ok(Some(reply)) => reply,
                    Ok(None) => {
                        self.channels.discard(held);
                        return Ok(None);
                    }
                    Err(error) => unavailable(error).into(),
                };
                let wishes = Message { code, options, ..Message::default() };
                let outcome = reply.message.code;
                self.contacts.heard(&held.caller(exchange.peer().peer()), &wishes, outcome);
                if let Some(key) = reply.confirms.filter(|key| held.confirms_anew(*key)) {
                    self.resources.delivery().confirmed(key);
                }
                (held, binding, Some(reply).filter(|_| !wishes.suppresses(outcome)))
            }
        };
        let Some(Reply { message, delivers, .. }) = reply else { return Ok(Some(Answer::Silence)) };
        self.channels.top_up(&mut held).await?;
        let awaited = match delivers {
            Some(key) => self.resources.delivery().hand_over(key).await.then_some(key),
            None => None,
        };
        Ok(Some(Answer::of(held.protect(binding, message), held, awaited)))
    }

    /// The response in clear, or one block of it. `None` if the channel is gone, or another server
    /// has taken it over.
    async fn inner(
        &self,
        exchange: &Exchange<Route>,
        held: &mut Held,
        request: VerifiedRequest,
    ) -> store::Result<Option<Reply>> {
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
            return Ok(Some(refusal.into()));
        }
        if request.path().is_some_and(|path| path == kudos::PATH) {
            return Ok(Some(Message::new(Code::CHANGED).into()));
        }
        let origin = Origin {
            caller,
            channel: held.id(),
            route,
            token: exchange.token(),
            binding,
            block: request.options.uint(OptionNumber::BLOCK2),
            sequence: held.next_sequence(),
        };
        // Invariants 4 and 6: every block is judged, also one that is served from the cache.
        let permit = match self.resources.permit(&origin, &target, standing).await {
            Ok(permit) => permit,
            Err(refusal) => return Ok(Some(refusal.into())),
        };
        Ok(Some(match self.channels.receive_block(held, request) {
            Incoming::Reply(message) | Incoming::Miss(message) => message.into(),
            Incoming::Cached(message) => {
                Reply { delivers: held.continue_delivery(&message), ..message.into() }
            }
            Incoming::Request { request, plan } => {
                let reply = self.resources.serve(&origin, permit, &request).await;
                let message = self.channels.first_block(held, &plan, reply.message);
                let delivers = reply.delivers.and_then(|key| held.start_delivery(&message, key));
                Reply { message, delivers, ..reply }
            }
        }))
    }
}

impl Answer {
    fn of(protected: Result<Message, Error>, held: Held, awaited: Option<Delivered>) -> Self {
        match protected {
            Ok(protected) => Self::Protected(protected, held, awaited),
            Err(error) => Self::Plain(error.to_response()),
        }
    }
}
