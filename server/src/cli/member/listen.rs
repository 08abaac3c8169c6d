//! `keyfold member listen`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use anyhow::Context;
use clap::{Args, ValueEnum};
use keyfold_client::{Error, Options, Request, resolve};
use keyfold_protocol::coap::{Code, Message, Uri};
use keyfold_protocol::group::{Policy, Synchronisation};
use serde_json::json;

use super::{Multicast, Target, output};

#[derive(Args)]
pub(crate) struct Listen {
    #[command(flatten)]
    target: Target,
    /// The payload of each response.
    #[arg(long, value_name = "TEXT", default_value = "")]
    reply: String,
    /// Beside a multicast address, where to take unicast requests [default: any, at its port].
    #[arg(long, value_name = "ADDR:PORT")]
    bind: Option<SocketAddr>,
    /// After a restart, what to do with each sender's first request.
    #[arg(long, value_enum, default_value = "echo")]
    sync: Sync,
    /// The longest random wait before a response to a multicast request [default: 0.1].
    #[arg(long, value_name = "SECONDS", value_parser = super::send::seconds)]
    leisure: Option<std::time::Duration>,
    #[command(flatten)]
    multicast: Multicast,
    /// coap://HOST:PORT, with a multicast address or one of this machine's.
    uri: String,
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
        let uri = Uri::parse(&self.uri).with_context(|| format!("{:?} is not a URI", self.uri))?;
        let addresses = self.addresses(resolve(&uri).await?);
        let synchronisation = match self.sync {
            Sync::Echo => Synchronisation::Echo,
            Sync::Baseline => Synchronisation::Baseline,
            Sync::BestEffort => Synchronisation::BestEffort,
        };
        let policy = Policy { synchronisation, ..Policy::default() };
        let mut options =
            Options { network: self.multicast.network(), policy, ..Options::default() };
        options.leisure = self.leisure.unwrap_or(options.leisure);
        let (_member, group) = self.target.open(options).await?;
        let mut server = group.serve(&addresses)?;
        output::print(&json!({ "event": "listening", "address": server.local_address() }))?;

        let mut shown = None;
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
                    Ok(request) => self.answer(request)?,
                    Err(dropped) => output::print(&output::dropped(&dropped))?,
                },
            }
        }
    }

    fn addresses(&self, given: SocketAddr) -> keyfold_client::Listen {
        if !given.ip().is_multicast() {
            return keyfold_client::Listen { unicast: given, multicast: Vec::new() };
        }
        let any: IpAddr = match given {
            SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let unicast = self.bind.unwrap_or(SocketAddr::new(any, given.port()));
        keyfold_client::Listen { unicast, multicast: vec![given] }
    }

    fn answer(&self, request: Request) -> anyhow::Result<()> {
        output::print(&output::message(&request.message, request.origin(), request.from))?;
        let code = match request.message.code {
            Code::GET | Code::FETCH => Code::CONTENT,
            Code::DELETE => Code::DELETED,
            _ => Code::CHANGED,
        };
        let response = Message { payload: self.reply.clone().into(), ..Message::new(code) };
        request.respond(&response).unwrap_or_else(|error| eprintln!("warning: {error}"));
        Ok(())
    }
}
