//! Sends the announcements that rekeys have left in the database.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use keyfold_protocol::coap::uri::{Host, Uri};
use rustix::net::{netdevice, sockopt};
use socket2::{Domain, Socket, Type};
use tokio::net::UdpSocket;

use super::Delivery;
use crate::cli::RekeyingSettings;
use crate::store::{self, Announcement, GroupId};

/// The pause between two parts, which keeps a long announcement from overrunning its receivers.
const GAP: Duration = Duration::from_millis(2);

impl Delivery {
    /// They leave the database only once they are sent. After a crash in between, the same bytes go
    /// out again, which members drop as a replay.
    pub(super) async fn announce(&self, group: GroupId) -> store::Result<()> {
        let mut tx = self.store.begin().await?;
        for announcement in tx.take_announcements(group).await? {
            let sent = send(&self.settings, &announcement).await;
            let outcome = if sent.is_ok() { "sent" } else { "unsent" };
            let count = announcement.datagrams.len() as u64;
            self.announcements.with_label_values(&[outcome]).inc_by(count);
            if let Err(error) = sent {
                tracing::warn!(%error, uri = announcement.uri, "cannot multicast; using unicast");
                tx.await_no_confirmations(group).await?;
            }
        }
        tx.commit().await
    }
}

/// A socket of its own each time, so that an interface may come and go while the server runs.
async fn send(settings: &RekeyingSettings, announcement: &Announcement) -> io::Result<()> {
    let uri = Uri::parse(&announcement.uri).map_err(io::Error::other)?;
    let (Host::Ip { address, .. }, Some(port)) = (&uri.host, uri.port_or_default()) else {
        return Err(io::Error::other("the URI has no IP address"));
    };
    let destination = SocketAddr::new(*address, port);
    let socket = Socket::new(Domain::for_address(destination), Type::DGRAM, None)?;
    let interface = match &settings.multicast_interface {
        Some(name) => netdevice::name_to_index(&socket, name)?,
        None => 0,
    };
    let hops = settings.multicast_hops.into();
    if address.is_ipv4() {
        let any = Ipv4Addr::UNSPECIFIED;
        sockopt::set_ip_multicast_if_with_ifindex(&socket, &any, &any, interface)?;
        socket.set_multicast_ttl_v4(hops)?;
    } else {
        socket.set_multicast_if_v6(interface)?;
        socket.set_multicast_hops_v6(hops)?;
    }
    socket.set_nonblocking(true)?;
    let socket = UdpSocket::from_std(socket.into())?;
    for (index, datagram) in announcement.datagrams.iter().enumerate() {
        if index > 0 {
            tokio::time::sleep(GAP).await;
        }
        socket.send_to(datagram, destination).await?;
    }
    Ok(())
}
