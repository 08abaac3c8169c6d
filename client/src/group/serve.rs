//! Serving the requests of other members.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use keyfold_protocol::coap::Message;
use keyfold_protocol::group::{Incoming, Mode, Origin, Refusal, Role};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::announcements::claims_manager;
use super::{Group, Shared};
use crate::net::{Call, Sink, Socket, Subscription};
use crate::{Dropped, Error, Result};

const MAX_UNREAD: usize = 128;
/// Requests that wait for the manager to tell a key or a credential. More are dropped.
const MAX_PARKED: usize = 32;

/// Where a member takes requests.
#[derive(Clone, Debug)]
pub struct Listen {
    /// For unicast requests. All responses come from here.
    pub unicast: SocketAddr,
    /// Multicast addresses of the same IP version.
    pub multicast: Vec<SocketAddr>,
}

impl Group {
    /// Starts to take requests, in either mode.
    pub fn serve(&self, listen: &Listen) -> Result<Server> {
        let Listen { unicast, multicast } = listen;
        if multicast.iter().any(|a| !a.ip().is_multicast() || a.is_ipv6() != unicast.is_ipv6()) {
            return Err(Error::Unsuitable(
                "each group address must be multicast, and of the unicast address's IP version",
            ));
        }
        let network = &self.shared.device.options.network;
        let shares_port = multicast.iter().any(|address| address.port() == unicast.port());
        let socket = network.listen(*unicast, shares_port)?;
        let (sender, calls) = mpsc::channel(MAX_UNREAD);
        let queue = Arc::new(Queue(sender));
        socket.add_sink(Arc::<Queue>::downgrade(&queue));
        let join =
            |address: &SocketAddr| network.subscribe(*address, Arc::<Socket>::downgrade(&socket));
        let subscriptions = multicast.iter().map(join).collect::<Result<_>>()?;
        let (group, parked) = (self.clone(), JoinSet::new());
        Ok(Server { group, socket, calls, parked, _queue: queue, _subscriptions: subscriptions })
    }
}

/// The requests that come to a member.
pub struct Server {
    group: Group,
    socket: Arc<Socket>,
    calls: mpsc::Receiver<Call>,
    parked: JoinSet<(Call, Result<(Message, Incoming)>)>,
    _queue: Arc<Queue>,
    _subscriptions: Vec<Subscription>,
}

impl Server {
    pub fn local_address(&self) -> SocketAddr {
        self.socket.local()
    }

    /// The next authentic, fresh request, or why a message was dropped. Nothing is lost if the
    /// call is dropped.
    pub async fn next(&mut self) -> Result<Request, Dropped> {
        loop {
            let (call, verdict) = tokio::select! {
                Some(Ok(mended)) = self.parked.join_next() => mended,
                Some(call) = self.calls.recv() => match self.group.shared.verify(&call.message) {
                    Err(Error::Dropped(refusal))
                        if Shared::is_mendable(&refusal) && self.parked.len() < MAX_PARKED =>
                    {
                        self.park(call);
                        continue;
                    }
                    verdict => (call, verdict),
                },
            };
            let from = call.from;
            match verdict {
                Ok((message, incoming)) => {
                    return Ok(Request {
                        message,
                        from,
                        group: self.group.clone(),
                        incoming,
                        call,
                    });
                }
                Err(Error::Dropped(Refusal::OwnMessage)) if call.multicast => {}
                Err(Error::Dropped(Refusal::NeedsEcho { challenge })) => {
                    let sent = self.group.shared.respond(call, challenge);
                    sent.map_err(|reason| Dropped { from, reason })?;
                }
                Err(reason) => {
                    call.refuse();
                    return Err(Dropped { from, reason });
                }
            }
        }
    }

    /// Asks the manager on the side, so that a stranger's message delays nobody else's.
    fn park(&mut self, call: Call) {
        let shared = self.group.shared.clone();
        self.parked.spawn(async move {
            let verdict = shared.mending(|| shared.verify(&call.message)).await;
            (call, verdict)
        });
    }
}

/// A request from another member. Dropping it gives no response.
pub struct Request {
    pub message: Message,
    pub from: SocketAddr,
    group: Group,
    incoming: Incoming,
    call: Call,
}

impl Request {
    pub fn origin(&self) -> &Origin {
        self.incoming.origin()
    }

    pub fn is_multicast(&self) -> bool {
        self.call.multicast
    }

    /// Responds in pairwise mode if the group has it, and otherwise in group mode.
    pub fn respond(self, response: &Message) -> Result<()> {
        let pairwise =
            self.group.shared.with(|held| Ok(held.context.parameters().pairwise_mode))?;
        self.respond_in(pairwise.map_or(Mode::Group, |_| Mode::Pairwise), response)
    }

    /// Sends nothing if this member is no responder, if No-Response declines it (RFC 7967), or if
    /// it is an error and the request was multicast (RFC 7252, section 8.2). A response to
    /// multicast leaves within [`leisure`](crate::Options::leisure), after this has returned.
    pub fn respond_in(mut self, mode: Mode, response: &Message) -> Result<()> {
        let shared = &self.group.shared;
        if self.message.suppresses(response.code)
            || self.call.multicast && !response.code.is_success()
            || !shared.with(|held| Ok(held.roles.has(Role::Responder)))?
        {
            return Ok(());
        }
        let outer = shared.with(|held| {
            Ok(held.for_sending()?.protect_response(response, &mut self.incoming, mode)?)
        })?;
        shared.respond(self.call, outer)
    }
}

impl Shared {
    /// Responds at once, or to a multicast request at some point in the leisure.
    fn respond(&self, call: Call, outer: Message) -> Result<()> {
        let leisure = self.device.options.leisure;
        if !call.multicast || leisure.is_zero() {
            return call.respond(outer);
        }
        let delay = rand::random_range(Duration::ZERO..leisure);
        tokio::spawn(async move {
            tokio::time::sleep(delay).await;
            if let Err(reason) = call.respond(outer) {
                tracing::warn!(%reason, "cannot respond to a multicast request");
            }
        });
        Ok(())
    }

    fn verify(&self, outer: &Message) -> Result<(Message, Incoming)> {
        self.with(|held| {
            held.check_receiving()?;
            // Reading it here would make it a duplicate for the task that installs its key.
            if held.control_group_uri.is_some() && claims_manager(outer) {
                return Err(Refusal::Invalid("it is a rekeying announcement").into());
            }
            let now = held.now();
            let verified = match held.context.unprotect_request(outer, now) {
                Err(Refusal::CannotChallenge(_)) => {
                    held.for_sending()?.unprotect_request(outer, now)
                }
                verified => verified,
            }?;
            // From here on, a restart must not take its empty replay windows for valid.
            if !std::mem::replace(&mut held.progress.heard, true) {
                held.save()?;
            }
            Ok(verified)
        })
    }
}

struct Queue(mpsc::Sender<Call>);

impl Sink for Queue {
    fn offer(self: Arc<Self>, call: Call) -> Option<Call> {
        _ = self.0.try_send(call);
        None
    }
}
