//! `keyfold member send`.

use std::time::Duration;

use anyhow::{Context, ensure};
use clap::Args;
use keyfold_client::resolve;
use keyfold_protocol::coap::{Code, Message, OptionNumber, Uri};
use keyfold_protocol::group::SenderId;
use tokio::time::{Instant, timeout_at};

use super::{Multicast, Target, one_shot, output};

/// No interest in responses of any class (RFC 7967, section 2.1).
const NO_RESPONSES: u32 = 26;
const WAIT: Duration = Duration::from_secs(2);
/// Long enough to answer the Echo challenge of a member that has restarted.
const LINGER: Duration = Duration::from_millis(300);

#[derive(Args)]
pub(crate) struct Send {
    #[command(flatten)]
    target: Target,
    #[arg(long, value_name = "TEXT", default_value = "")]
    payload: String,
    #[arg(long, default_value = "PUT", value_parser = method)]
    method: Code,
    /// Use the pairwise mode, for the member with this Sender ID.
    #[arg(long, value_name = "HEX", value_parser = sender_id)]
    to: Option<SenderId>,
    /// Ask the members not to respond.
    #[arg(long)]
    no_response: bool,
    /// Stop after this many responses, and fail with fewer.
    #[arg(long, value_name = "N", conflicts_with = "no_response")]
    expect: Option<usize>,
    /// How long to wait for responses [default: 2].
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    wait: Option<Duration>,
    #[command(flatten)]
    multicast: Multicast,
    /// coap://HOST:PORT/PATH, with a multicast address or one member's.
    uri: String,
}

impl Send {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let uri = Uri::parse(&self.uri).with_context(|| format!("{:?} is not a URI", self.uri))?;
        let address = resolve(&uri).await?;
        let payload = self.payload.into_bytes();
        let mut request = Message { code: self.method, options: uri.to_options(), payload };
        if self.no_response {
            request.options.set_uint(OptionNumber::NO_RESPONSE, NO_RESPONSES);
        }
        let (_member, group) = self.target.catch_up(one_shot(self.multicast.network())).await?;
        let mut responses = match &self.to {
            Some(peer) => group.send_pairwise(address, peer, request).await?,
            None => group.send(address, request)?,
        };

        let just_one = !self.no_response && (self.to.is_some() || !address.ip().is_multicast());
        let expected = self.expect.or(just_one.then_some(1));
        let end =
            Instant::now() + self.wait.unwrap_or(if self.no_response { LINGER } else { WAIT });
        let mut received = 0;
        while expected != Some(received) {
            match timeout_at(end, responses.next()).await {
                Ok(Ok(reply)) => {
                    output::print(&output::message(&reply.message, &reply.origin, reply.from))?;
                    received += 1;
                }
                Ok(Err(dropped)) => eprintln!("warning: {dropped}"),
                Err(_) => break,
            }
        }
        let expected = expected.unwrap_or(0);
        ensure!(received >= expected, "{received} of {expected} expected responses came");
        Ok(())
    }
}

fn method(name: &str) -> Result<Code, &'static str> {
    let known = output::METHODS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
    known.map(|(_, code)| *code).ok_or("it is not a CoAP method")
}

fn sender_id(text: &str) -> Result<SenderId, &'static str> {
    let id = hex::decode(text).ok().and_then(|bytes| SenderId::new(&bytes));
    id.ok_or("a Sender ID is at most 7 bytes in hex")
}

pub(super) fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.0..=86_400.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("it must be from 0 to 86400")
}
