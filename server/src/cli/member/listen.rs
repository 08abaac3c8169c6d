//! `keyfold member listen`, and `stateless` for a device that can store nothing.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;

use anyhow::Context;
use clap::{Args, ValueEnum, value_parser};
use keyfold_client::{Access, Error, Group, Member, Options, Store, resolve};
use keyfold_protocol::coap::Uri;
use keyfold_protocol::group::{Policy, Synchronisation};
use keyfold_protocol::kudos::Limits;
use serde_json::json;

use super::enrol::{Wishes, group_uri, join};
use super::profile::Psk;
use super::resource::Answering;
use super::{Multicast, Target, output};

#[derive(Args)]
pub(crate) struct Listen {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    serving: Serving,
    /// coap://HOST:PORT, with a multicast address or one of this machine's.
    uri: String,
}

#[derive(Args)]
pub(crate) struct Stateless {
    /// The pre-shared OSCORE secret, as JSON. The file is only read.
    #[arg(long, value_name = "FILE")]
    psk: PathBuf,
    /// The group: coap://HOST:PORT/ace-group/NAME
    #[arg(long, value_name = "URI")]
    join: String,
    #[command(flatten)]
    wishes: Wishes,
    #[command(flatten)]
    serving: Serving,
    /// coap://HOST:PORT, with a multicast address or one of this machine's.
    uri: String,
}

#[derive(Args)]
pub(super) struct Serving {
    #[command(flatten)]
    pub(super) answering: Answering,
    /// Beside a multicast address, where to take unicast requests [default: any, at its port].
    #[arg(long, value_name = "ADDR:PORT")]
    bind: Option<SocketAddr>,
    /// After a restart, what to do with each sender's first request.
    #[arg(long, value_enum, default_value = "echo")]
    sync: Sync,
    /// The longest random wait before a response to a multicast request [default: 0.1].
    #[arg(long, value_name = "SECONDS", value_parser = super::send::seconds)]
    leisure: Option<std::time::Duration>,
    /// How many messages the keys of the channel to the manager may protect.
    #[arg(long, value_name = "COUNT", default_value_t = Limits::default().messages)]
    #[arg(value_parser = value_parser!(u32).range(8..=1 << 20))]
    channel_max_messages: u32,
    /// How long those keys may serve.
    #[arg(long, value_name = "SECONDS", value_parser = value_parser!(u32).range(4..))]
    channel_max_age: Option<u32>,
    #[command(flatten)]
    multicast: Multicast,
}

#[derive(Clone, Copy, ValueEnum)]
enum Sync {
    /// Challenge its sender.
    Echo,
    /// Drop it.
    Baseline,
    /// Deliver it, though it may be a replay.
    BestEffort,
}

impl Listen {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let addresses = self.serving.addresses(&self.uri).await?;
        let (_member, group) = self.target.open(self.serving.options()).await?;
        self.serving.serve(&group, &addresses).await
    }
}

impl Stateless {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let (addresses, (uri, name)) =
            (self.serving.addresses(&self.uri).await?, group_uri(&self.join)?);
        let access = Access::PreShared(Psk::read(&self.psk)?.material()?);
        let member =
            Member::new(resolve(&uri).await?, access, Store::in_memory(), self.serving.options())?;
        // Invariant 2: each join brings a new Sender ID, so no group nonce of an earlier life recurs.
        let group = join(&member, &name, &self.wishes.options()).await?;
        self.serving.serve(&group, &addresses).await
    }
}

impl Serving {
    pub(super) fn options(&self) -> Options {
        let synchronisation = match self.sync {
            Sync::Echo => Synchronisation::Echo,
            Sync::Baseline => Synchronisation::Baseline,
            Sync::BestEffort => Synchronisation::BestEffort,
        };
        let policy = Policy { synchronisation, ..Policy::default() };
        let (messages, lifetime) = (self.channel_max_messages, self.channel_max_age);
        let channel_limits = Limits { messages, lifetime, ..Limits::default() };
        let (network, defaults) = (self.multicast.network(), Options::default());
        let leisure = self.leisure.unwrap_or(defaults.leisure);
        Options { network, policy, channel_limits, leisure, ..defaults }
    }

    async fn serve(&self, group: &Group, addresses: &keyfold_client::Listen) -> anyhow::Result<()> {
        let mut server = group.serve_in_blocks(addresses)?;
        output::print(&json!({ "event": "listening", "address": server.local_address() }))?;

        let (mut shown, mut resource) = (None, self.answering.resource());
        loop {
            tokio::select! {
                biased;
                status = group.wait_for(|status| shown.as_ref() != Some(status)) => {
                    output::print(&output::status(&status))?;
                    if let Some(ending) = status.ended {
                        return Err(Error::Ended(ending).into());
                    }
                    shown = Some(status);
                }
                next = server.next() => match next {
                    Ok(request) => resource.answer(request)?,
                    Err(dropped) => output::print(&output::dropped(&dropped))?,
                },
            }
        }
    }

    pub(super) async fn addresses(&self, uri: &str) -> anyhow::Result<keyfold_client::Listen> {
        let uri = Uri::parse(uri).with_context(|| format!("{uri:?} is not a URI"))?;
        let given = resolve(&uri).await?;
        if !given.ip().is_multicast() {
            return Ok(keyfold_client::Listen { unicast: given, multicast: Vec::new() });
        }
        let any: IpAddr = match given {
            SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let unicast = self.bind.unwrap_or(SocketAddr::new(any, given.port()));
        Ok(keyfold_client::Listen { unicast, multicast: vec![given] })
    }
}
