//! Requests to members' `control_uri`s (the profile, sections 10 and 11.1).

use std::collections::HashMap;
use std::sync::Arc;

use keyfold_protocol::coap::{Code, Message, OptionNumber, Outcome, Transfer};
use tokio::task::{AbortHandle, JoinSet};

use super::Delivery;
use super::results::{Answer, Flight, News};
use crate::channel::Held;
use crate::coap::Route;
use crate::store::ObservationId;

/// A longer payload goes in blocks, so that the protected datagram fits with the longest URI.
const MAX_PAYLOAD: usize = 768;
const MAX_RESPONSE: usize = 4096;
/// Echo challenges in a row that are answered.
const MAX_CHALLENGES: u32 = 2;

/// One group's requests that await their response.
#[derive(Default)]
pub(super) struct Calls {
    running: HashMap<ObservationId, (AbortHandle, Flight)>,
    tasks: JoinSet<(ObservationId, Answer)>,
}

impl Calls {
    pub(super) fn len(&self) -> usize {
        self.running.len()
    }

    pub(super) fn news(&self, id: ObservationId) -> Option<News> {
        self.running.get(&id).map(|(_, flight)| flight.news)
    }

    pub(super) fn start(
        &mut self,
        id: ObservationId,
        flight: Flight,
        call: impl Future<Output = Answer> + Send + 'static,
    ) {
        let task = self.tasks.spawn(async move { (id, call.await) });
        self.running.insert(id, (task, flight));
    }

    /// Gives up the others, and their retransmissions with them.
    pub(super) fn retain(&mut self, keep: impl Fn(ObservationId, News) -> bool) {
        let dropped = self.running.extract_if(|id, (_, flight)| !keep(*id, flight.news));
        dropped.for_each(|(_, (task, _))| task.abort());
    }

    /// The next call to end. Safe to cancel.
    pub(super) async fn next(&mut self) -> Option<(ObservationId, Flight, Answer)> {
        loop {
            // The answer to a call that was given up says nothing about the one in its place.
            if let Ok((task, (id, answer))) = self.tasks.join_next_with_id().await?
                && self.running.get(&id).is_some_and(|(running, _)| running.id() == task)
            {
                return self.running.remove(&id).map(|(_, flight)| (id, flight, answer));
            }
        }
    }
}

/// Sends one request, in as many blocks as it takes. The channel is free while it waits.
pub(super) async fn call(via: Arc<Delivery>, held: Held, route: Route, request: Message) -> Answer {
    converse(&via, held, route, request).await.unwrap_or(Answer::Refused)
}

/// `None` if anything is amiss.
async fn converse(via: &Delivery, mut held: Held, to: Route, request: Message) -> Option<Answer> {
    let channel = held.id();
    let mut transfer = Transfer::new(request, MAX_PAYLOAD, MAX_RESPONSE);
    let (mut echo, mut challenges) = (None::<Vec<u8>>, 0);
    loop {
        let mut request = transfer.request();
        echo.take().into_iter().for_each(|echo| request.options.set(OptionNumber::ECHO, echo));
        let (protected, mut exchange) = held.protect_request(request).ok()?;
        let pending = via.transport.request(to, protected).ok()?;
        drop(held);
        let outer = match pending.response().await {
            Ok(outer) => outer,
            Err(Outcome::Reset) => return None,
            Err(_) => return Some(Answer::Silence),
        };
        let response;
        (held, response) =
            via.channels.take_response(channel, &mut exchange, &outer).await.ok()??;
        echo = response.options.get(OptionNumber::ECHO).map(Vec::from);
        // A member that has lost its replay window asks for this (RFC 8613, Appendix B.1.2).
        if response.code == Code::UNAUTHORIZED && echo.is_some() && challenges < MAX_CHALLENGES {
            challenges += 1;
            continue;
        }
        challenges = 0;
        if let Some(whole) = transfer.handle(response).ok()? {
            let accepted = whole.code.is_success() && whole.code != Code::CONTINUE;
            return accepted.then_some(Answer::Accepted);
        }
    }
}
