//! Where the manager may send requests, and how fast.

use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;
use keyfold_protocol::coap::uri::{Host, Uri};

use super::{Error, Manager, Refusal, Result, groups};
use crate::store::{Actor, Control};

const MAX_URI_LEN: usize = 255;
const MAX_PACE: u32 = 100_000;

impl Manager {
    /// Limits the messages a second that a group's members are sent. `None` lifts the limit.
    pub(crate) async fn set_pace(&self, by: &Actor, group: &str, pace: Option<u32>) -> Result<()> {
        if pace.is_some_and(|pace| !(1..=MAX_PACE).contains(&pace)) {
            return Err(Error::Invalid(format!("pace must be from 1 to {MAX_PACE}, or null")));
        }
        let mut tx = self.store.begin().await?;
        let mut change = groups::open(&mut tx, group, by).await?;
        let before = tx.pace(change.group.id).await?;
        if before != pace {
            tx.set_pace(change.group.id, pace).await?;
            change.record(by.did("group.paced").with("from", before).with("to", pace));
            self.commit_one(tx, change).await?;
        }
        Ok(())
    }
}

/// Judges the `control_uri` of a device at `source` (RFC 9594, section 4.3.1). It must not turn the
/// manager against a third party, so it names the device itself or one of the `allowed` networks.
pub(super) fn check_uri(
    text: &str,
    group: &str,
    source: SocketAddr,
    allowed: &[IpNet],
) -> Result<Control, Refusal> {
    let refuse = |fault: &str| Refusal::Malformed(format!("control_uri {fault}"));
    if text.len() > MAX_URI_LEN {
        return Err(refuse(&format!("is longer than {MAX_URI_LEN} bytes")));
    }
    let uri = Uri::parse(text).map_err(|error| refuse(&format!("is not a CoAP URI: {error}")))?;
    let (Host::Ip { address, .. }, "coap", Some(port @ 1..)) =
        (&uri.host, &*uri.scheme, uri.port_or_default())
    else {
        return Err(refuse("must be coap:// with an IP address, and a port other than 0"));
    };
    let (address, own) = (address.to_canonical(), source.ip());
    if uri.path == ["ace-group", group] {
        return Err(refuse("must not have the path of the group's resource"));
    }
    if address != own && !(address.is_ipv4() == own.is_ipv4() && is_host_in(address, allowed)) {
        return Err(refuse(&format!("must name the device's own address, {own}")));
    }
    // A zone in the URI is the device's name for its link. The source has the server's.
    let mut peer = source;
    peer.set_ip(address);
    peer.set_port(port);
    Ok(Control { uri: text.into(), peer })
}

fn is_host_in(address: IpAddr, networks: &[IpNet]) -> bool {
    !address.is_multicast()
        && !address.is_unspecified()
        && networks.iter().any(|network| network.contains(&address))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn peer(uri: &str, source: &str, allowed: &[&str]) -> Option<String> {
        let allowed: Vec<_> = allowed.iter().map(|network| network.parse().unwrap()).collect();
        let control = check_uri(uri, "lights", source.parse().unwrap(), &allowed);
        control.ok().map(|control| control.peer.to_string())
    }

    #[test]
    fn a_link_local_uri_takes_the_zone_that_the_request_came_from() {
        let found = peer("coap://[fe80::9%25wpan0]/k", "[fe80::9%3]:40000", &[]);
        assert_eq!(found.unwrap(), "[fe80::9%3]:5683");
    }

    #[test]
    fn an_allowed_network_admits_only_hosts_of_the_same_family() {
        let all = ["0.0.0.0/0", "::/0"];
        assert!(peer("coap://127.0.0.2/k", "127.0.0.1:9", &all).is_some());
        for uri in ["coap://224.0.1.187/k", "coap://0.0.0.0/k", "coap://[::1]/k"] {
            assert_eq!(peer(uri, "127.0.0.1:9", &all), None, "{uri}");
        }
    }
}
