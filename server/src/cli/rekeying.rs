//! The settings of rekeying.

use std::str::FromStr;

use clap::{Args, value_parser};
use ipnet::IpNet;

#[derive(Args, Clone, Default)]
pub(crate) struct RekeyingSettings {
    /// Networks that a control_uri may name besides the device's own address, separated by commas.
    #[arg(long, env = "KEYFOLD_CONTROL_NETWORKS", value_name = "CIDRS")]
    pub(crate) control_networks: Option<Networks>,

    /// The network interface on which rekeys are multicast. Without it, the routing table decides.
    #[arg(long, env = "KEYFOLD_MULTICAST_INTERFACE", value_name = "NAME")]
    pub(crate) multicast_interface: Option<String>,

    /// The hop limit, or TTL, of multicast rekeys.
    #[arg(long, env = "KEYFOLD_MULTICAST_HOPS", value_name = "N", default_value = "8")]
    #[arg(value_parser = value_parser!(u8).range(1..))]
    pub(crate) multicast_hops: u8,

    /// How long after its time a confirmation may come before the member is served by unicast.
    #[arg(long, env = "KEYFOLD_MULTICAST_GRACE", value_name = "SECONDS", default_value = "5")]
    pub(crate) multicast_grace: u16,

    /// How many times in a row one device may join a group or renew its Sender ID there. 0 lifts the limit.
    #[arg(long, env = "KEYFOLD_JOIN_ALLOWANCE", value_name = "N", default_value = "24")]
    #[arg(value_parser = value_parser!(u32).range(..=100_000))]
    pub(crate) join_allowance: u32,
}

#[derive(Clone)]
pub(crate) struct Networks(Vec<IpNet>);

impl RekeyingSettings {
    pub(crate) fn control_networks(&self) -> &[IpNet] {
        self.control_networks.as_ref().map_or(&[], |networks| &networks.0)
    }
}

impl FromStr for Networks {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = |network: &str| {
            network.parse().map_err(|_| format!("{network:?} is not a network, such as fd00::/64"))
        };
        let networks = text.split(',').map(str::trim).filter(|network| !network.is_empty());
        networks.map(parse).collect::<Result<_, _>>().map(Self)
    }
}
