//! Between a member and the sockets that it uses.

use std::net::SocketAddr;
use std::sync::{Arc, Weak};
use std::time::Duration;

use keyfold_member::{Arrival, Event, GroupId, Serves};
use keyfold_protocol::coap::Uri;
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;

use super::{Engine, State, Watch};
use crate::net::{Ear, Sink, Socket};
use crate::{Dropped, Error, Result, resolve};

/// One member's use of one socket.
pub(crate) struct Port {
    pub(crate) label: keyfold_member::Socket,
    pub(crate) socket: Arc<Socket>,
    engine: Weak<Engine>,
    pub(super) serving: Option<Serving>,
}

pub(super) struct Serving {
    /// `None` for all groups.
    group: Option<Arc<Watch>>,
    blocks: bool,
    pub(super) requests: mpsc::Sender<Result<Box<Event>, Dropped>>,
}

impl Engine {
    /// The label of a socket for requests, which stays open from now on.
    pub(crate) fn port_for(
        &self,
        state: &mut State,
        socket: Arc<Socket>,
    ) -> keyfold_member::Socket {
        if let Some(port) = state.own_ports.iter().find(|port| Arc::ptr_eq(&port.socket, &socket)) {
            return port.label;
        }
        let port = self.attach(state, socket, None);
        state.own_ports.push(port.clone());
        port.label
    }

    /// Takes requests on a socket, for as long as the port is kept.
    pub(crate) fn serve(
        &self,
        socket: Arc<Socket>,
        group: Option<Arc<Watch>>,
        blocks: bool,
        requests: mpsc::Sender<Result<Box<Event>, Dropped>>,
    ) -> Arc<Port> {
        self.attach(&mut self.state(), socket, Some(Serving { group, blocks, requests }))
    }

    pub(crate) fn take_unsent(&self, to: SocketAddr) -> Option<Error> {
        let (_, cause) = self.state().unsent.take_if(|(failed, _)| *failed == to)?;
        Some(Error::io(format!("send to {to}"))(cause))
    }

    /// From now on, keeps the member told of the address that its manager sees, unless there is a
    /// NAT in between. Returns its port.
    pub(crate) fn use_control(&self, state: &mut State, now: Duration) -> Result<u16> {
        state.uses_control = true;
        self.tell_own_address(state, now)
    }

    pub(super) fn tell_own_address(&self, state: &mut State, now: Duration) -> Result<u16> {
        let main = state.own_ports.first().filter(|_| state.uses_control);
        let Some(local) = main.map(|port| port.socket.local()) else { return Ok(0) };
        let route = || {
            let probe = std::net::UdpSocket::bind((local.ip(), 0))?;
            probe.connect(self.manager)?;
            Ok(SocketAddr::new(probe.local_addr()?.ip(), local.port()))
        };
        let own = route().map_err(Error::io(format!("find a route to {}", self.manager)))?;
        state.member.set_own_address(now, own);
        Ok(own.port())
    }

    /// Listens at a group's `control_group_uri`, wherever that moves. A member that cannot listen
    /// never confirms, and so is served point to point.
    pub(super) fn follow_announcements(&self, state: &mut State, group: GroupId) {
        let wanted = state.member.status(group).and_then(|status| status.announcements);
        let Some((uri, main)) = wanted.filter(|_| self.follows).zip(state.own_ports.first()) else {
            state.ears.remove(&group);
            return;
        };
        if state.ears.get(&group).is_some_and(|(listening, _)| listening == uri) {
            return;
        }
        let (label, socket, engine) = (main.label, main.socket.clone(), self.itself.clone());
        let port = Arc::new(Port { label, socket, engine, serving: None });
        let (parsed, network) = (Uri::parse(uri), self.network.clone());
        let listen = async move {
            let uri = parsed.map_err(|_| Error::Incomplete("a valid control_group_uri"))?;
            let _joined = network.subscribe(resolve(&uri).await?, Arc::<Port>::downgrade(&port))?;
            std::future::pending::<Result<()>>().await
        };
        let task = self.runtime.spawn(async move {
            listen.await.unwrap_or_else(|reason| tracing::warn!(%reason, "no multicast rekeys"));
        });
        state.ears.insert(group, (uri.into(), AbortOnDropHandle::new(task)));
    }

    fn attach(
        &self,
        state: &mut State,
        socket: Arc<Socket>,
        serving: Option<Serving>,
    ) -> Arc<Port> {
        let label = keyfold_member::Socket(state.labels);
        state.labels = state.labels.checked_add(1).unwrap_or(1 << 16);
        let port = Arc::new(Port { label, socket, engine: self.itself.clone(), serving });
        port.socket.add_sink(Arc::<Port>::downgrade(&port));
        state.ports.retain(|_, port| port.strong_count() > 0);
        state.ports.insert(label, Arc::downgrade(&port));
        port
    }
}

impl State {
    pub(super) fn port(&self, label: keyfold_member::Socket) -> Option<Arc<Port>> {
        self.ports.get(&label)?.upgrade()
    }

    pub(super) fn send_all(&mut self) {
        while let Some(transmit) = self.member.poll_transmit() {
            if let Some(port) = self.port(transmit.socket)
                && let Err(cause) = port.socket.send(transmit.to, &transmit.datagram)
            {
                self.unsent = Some((transmit.to, cause));
            }
        }
    }
}

impl Port {
    fn take(&self, mut arrival: Arrival, datagram: &[u8]) -> bool {
        let Some(engine) = self.engine.upgrade() else { return false };
        (arrival.socket, arrival.serves) = (self.label, Serves::Nothing);
        let serving = self.serving.as_ref().filter(|serving| !serving.requests.is_closed());
        let mut is_taken = false;
        let stepped = engine.step(|state, now| {
            if let Some(Serving { group, blocks, .. }) = serving {
                let group = group.as_ref().map(|watch| watch.id()).transpose()?;
                (arrival.serves, arrival.blocks) =
                    (group.map_or(Serves::All, Serves::Group), *blocks);
            }
            is_taken = state.member.offer(now, arrival, datagram);
            Ok(())
        });
        if let (Err(reason), Some(serving)) = (stepped, serving) {
            _ = serving.requests.try_send(Err(Dropped { from: arrival.from, reason }));
        }
        is_taken
    }
}

impl Sink for Port {
    fn offer(&self, from: SocketAddr, datagram: &[u8]) -> bool {
        self.take(Arrival::unicast(from), datagram)
    }
}

impl Ear for Port {
    fn hear(self: Arc<Self>, from: SocketAddr, datagram: &[u8]) {
        if self.engine.upgrade().is_some_and(|engine| !engine.network.loses()) {
            self.take(Arrival::multicast(from), datagram);
        }
    }
}
