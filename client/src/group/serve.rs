//! Serving the requests of other members.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use keyfold_member::Event;
use keyfold_protocol::coap::Message;
use keyfold_protocol::group::{Mode, Origin};
use tokio::sync::mpsc;

use super::Group;
use crate::engine::{Device, Pending, Port, Watch};
use crate::net::Subscription;
use crate::{Dropped, Error, Member, Result};

const MAX_UNREAD: usize = 128;

/// Where a member takes requests.
#[derive(Clone, Debug)]
pub struct Listen {
    /// For unicast requests. All responses come from here.
    pub unicast: SocketAddr,
    /// Multicast addresses of the same IP version.
    pub multicast: Vec<SocketAddr>,
}

impl Group {
    /// Starts to take requests, in either mode. Block options are left to the caller.
    pub fn serve(&self, listen: &Listen) -> Result<Server> {
        Server::start(&self.device, Some(self.watch.clone()), false, listen)
    }

    /// As [`Self::serve`], but a request is put together from its blocks, and a response goes in
    /// blocks if it is over [`MAX_PAYLOAD`](crate::MAX_PAYLOAD) or the requester asks for that.
    pub fn serve_in_blocks(&self, listen: &Listen) -> Result<Server> {
        Server::start(&self.device, Some(self.watch.clone()), true, listen)
    }
}

impl Member {
    /// As [`Group::serve_in_blocks`], for whichever groups it has joined or resumed at the time.
    pub fn serve(&self, listen: &Listen) -> Result<Server> {
        Server::start(self.device(), None, true, listen)
    }
}

/// The requests that come to a member.
pub struct Server {
    device: Arc<Device>,
    port: Arc<Port>,
    requests: mpsc::Receiver<Result<Box<Event>, Dropped>>,
    _subscriptions: Vec<Subscription>,
}

impl Server {
    pub fn local_address(&self) -> SocketAddr {
        self.port.socket.local()
    }

    /// The next authentic, fresh request, or why a message was dropped. Nothing is lost if the
    /// call is dropped.
    pub async fn next(&mut self) -> Result<Request, Dropped> {
        loop {
            let Some(next) = self.requests.recv().await else {
                return std::future::pending().await;
            };
            if let Event::Request { message, request } = *next? {
                let (device, port) = (self.device.clone(), self.port.clone());
                let (from, origin) = (request.from(), request.origin().clone());
                let group =
                    device.state().member.status(request.group()).map(|held| held.name.into());
                let (group, is_multicast) = (group.unwrap_or_default(), request.is_multicast());
                let call = Call { device, port, request: Some(request) };
                return Ok(Request { message, from, group, origin, is_multicast, call });
            }
        }
    }

    fn start(
        device: &Arc<Device>,
        group: Option<Arc<Watch>>,
        blocks: bool,
        listen: &Listen,
    ) -> Result<Self> {
        let Listen { unicast, multicast } = listen;
        if multicast.iter().any(|a| !a.ip().is_multicast() || a.is_ipv6() != unicast.is_ipv6()) {
            return Err(Error::Unsuitable(
                "each group address must be multicast, and of the unicast address's IP version",
            ));
        }
        let shares_port = multicast.iter().any(|address| address.port() == unicast.port());
        let (sender, requests) = mpsc::channel(MAX_UNREAD);
        let port =
            device.serve(device.network.listen(*unicast, shares_port)?, group, blocks, sender);
        let join = |address: &SocketAddr| {
            device.network.subscribe(*address, Arc::<Port>::downgrade(&port))
        };
        let subscriptions = multicast.iter().map(join).collect::<Result<_>>()?;
        Ok(Self { device: device.clone(), port, requests, _subscriptions: subscriptions })
    }
}

/// A request from another member. Dropping it gives no response.
pub struct Request {
    pub message: Message,
    pub from: SocketAddr,
    group: String,
    origin: Origin,
    is_multicast: bool,
    call: Call,
}

struct Call {
    device: Arc<Device>,
    port: Arc<Port>,
    /// `None` once it has been answered.
    request: Option<Box<keyfold_member::Request>>,
}

impl Request {
    pub fn origin(&self) -> &Origin {
        &self.origin
    }

    /// The name of the group in which it came.
    pub fn group(&self) -> &str {
        &self.group
    }

    pub fn is_multicast(&self) -> bool {
        self.is_multicast
    }

    /// Responds in pairwise mode if the group has it, and otherwise in group mode.
    pub fn respond(self, response: &Message) -> Result<()> {
        self.answer(None, response)
    }

    /// Sends nothing if this member is no responder, if No-Response declines it (RFC 7967), or if
    /// it is an error and the request was multicast (RFC 7252, section 8.2). A response to
    /// multicast leaves within [`leisure`](crate::Options::leisure), after this has returned.
    pub fn respond_in(self, mode: Mode, response: &Message) -> Result<()> {
        self.answer(Some(mode), response)
    }

    /// As [`Self::respond`], and keeps the requester as an observer (RFC 7641). If it did not ask
    /// for that, or the response is no success, the observation has ended at once.
    pub fn add_observer(mut self, response: &Message) -> Result<Observer> {
        let request = self.call.request.take().ok_or(Error::ObservationEnded)?;
        let pending = Pending::start(&self.call.device, |state, now| {
            state.member.add_observer(now, request, response, None).map_err(Error::of)
        })?;
        Ok(Observer { pending, has_ended: false, _port: self.call.port.clone() })
    }

    fn answer(mut self, mode: Option<Mode>, response: &Message) -> Result<()> {
        let Call { device, port, request } = &mut self.call;
        let Some(request) = request.take() else { return Ok(()) };
        device.step(|state, now| {
            state.unsent = None;
            state.member.respond(now, request, response, mode).map_err(Error::of)
        })?;
        if self.is_multicast {
            // The response needs its socket, also if the server is dropped meanwhile.
            let (port, leisure) = (port.clone(), device.options.leisure);
            tokio::spawn(async move {
                tokio::time::sleep(leisure.saturating_add(Duration::from_millis(100))).await;
                drop(port);
            });
        }
        device.take_unsent(self.from).map_or(Ok(()), Err)
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        if let Some(request) = &self.request {
            _ = self.device.step(|state, now| {
                state.member.decline(now, request);
                Ok(())
            });
        }
    }
}

/// Another member that observes this one. Dropping it ends the notifications.
pub struct Observer {
    pending: Pending,
    has_ended: bool,
    _port: Arc<Port>,
}

impl Observer {
    /// Sends a notification until it is acknowledged or a newer one takes its place. One that is no
    /// success is the last. It fails with [`Error::ObservationEnded`] once the observer has gone.
    pub fn notify(&self, notification: &Message) -> Result<()> {
        let Pending { device, ticket, .. } = &self.pending;
        device.step(|state, now| state.member.notify(now, *ticket, notification).map_err(Error::of))
    }

    /// Whether the observer has lost interest, cannot be reached or has left the group.
    pub fn has_ended(&mut self) -> bool {
        self.has_ended |= self.pending.is_done();
        self.has_ended
    }
}
