//! `keyfold member send`.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, ensure};
use clap::Args;
use keyfold_client::{MAX_PAYLOAD, resolve};
use keyfold_protocol::coap::{BlockSize, Code, Message, Observe, OptionNumber, Uri};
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
    /// Observe the resource, and print notifications as well.
    #[arg(long, conflicts_with = "no_response")]
    observe: bool,
    /// Send and receive in blocks of this size. Otherwise only a payload over 4096 bytes is cut.
    #[arg(long, value_name = "BYTES", value_parser = block_size)]
    block_size: Option<BlockSize>,
    /// Go through the forward proxy at coap://HOST:PORT.
    #[arg(long, value_name = "URI")]
    proxy: Option<String>,
    /// How long to wait for responses. The default is extended by two round trips [default: 2].
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    wait: Option<Duration>,
    #[command(flatten)]
    multicast: Multicast,
    /// coap://HOST:PORT/PATH, with a multicast address or one member's.
    uri: String,
}

impl Send {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let (address, request) = self.request().await?;
        let is_cut = self.block_size.is_some() || request.payload.len() > MAX_PAYLOAD;
        let (member, group) = self.target.catch_up(one_shot(self.multicast.network())).await?;
        let size = self.block_size.unwrap_or(BlockSize::MAX);
        let mut responses = group.send_in_blocks(address, self.to.as_ref(), request, size).await?;

        let is_to_one = self.to.is_some() || !address.ip().is_multicast();
        let expected =
            self.expect.or((is_to_one && !self.no_response && !self.observe).then_some(1));
        // The way to the manager is the best guess at the way to the members.
        let usual = if self.no_response && !is_cut { LINGER } else { WAIT };
        let usual = usual + 2 * member.connection().round_trip();
        let end = Instant::now() + self.wait.unwrap_or(usual);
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

    /// The request, and where it goes first.
    async fn request(&self) -> anyhow::Result<(SocketAddr, Message)> {
        let parse = |text: &str| Uri::parse(text).with_context(|| format!("{text:?} is not a URI"));
        let uri = parse(&self.uri)?;
        let payload = self.payload.clone().into_bytes();
        let mut request = Message { code: self.method, options: uri.to_options(), payload };
        if self.no_response {
            request.options.set_uint(OptionNumber::NO_RESPONSE, NO_RESPONSES);
        }
        if self.observe {
            ensure!(
                [Code::GET, Code::FETCH].contains(&self.method),
                "--observe needs --method GET or FETCH"
            );
            request = request.with_observe(Observe::Register);
        }
        let Some(proxy) = &self.proxy else { return Ok((resolve(&uri).await?, request)) };
        // The proxy sees these, and neither the path nor the query (RFC 8613, section 4.1.3.2).
        let port = uri.port_or_default().context("the URI needs a port")?;
        request.options.set(OptionNumber::PROXY_SCHEME, uri.scheme.as_str());
        request.options.set(OptionNumber::URI_HOST, uri.host.to_string());
        request.options.set_uint(OptionNumber::URI_PORT, port.into());
        Ok((resolve(&parse(proxy)?).await?, request))
    }
}

fn block_size(text: &str) -> Result<BlockSize, &'static str> {
    let size = text.parse().ok().filter(|bytes| BlockSize::fitting(*bytes).bytes() == *bytes);
    size.map(BlockSize::fitting).ok_or("it must be a power of two from 16 to 1024")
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
