//! Accepting connections, with bounds on what a stranger can hold (invariant 9).

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Context;
use axum::Router;
use axum::extract::ConnectInfo;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use super::download::Spool;
use super::tls::Tls;
use crate::accounts::network;
use crate::cli::Settings;
use crate::sync::lock;

const MAX_HEAD: usize = 32 << 10;
/// How long a peer may leave a response unread, or stay silent before it is probed.
const STALL: Duration = Duration::from_secs(60);

pub(crate) struct Listener {
    socket: TcpListener,
    tls: Option<Tls>,
    places: Arc<Places>,
    pub(super) patience: Duration,
    pub(super) spool: Spool,
}

impl Listener {
    pub(crate) async fn bind(settings: &Settings) -> anyhow::Result<Self> {
        let address = settings.http;
        let tls = match (&settings.tls_cert, &settings.tls_key) {
            (Some(certificate), Some(key)) => Some(Tls::load(certificate, key)?),
            (None, None) => None,
            _ => anyhow::bail!("--tls-cert and --tls-key must be given together"),
        };
        anyhow::ensure!(
            tls.is_some() || settings.allow_plain_http || address.ip().to_canonical().is_loopback(),
            "plain HTTP on {address} would show passwords and tokens to the network; give \
             --tls-cert and --tls-key, or --allow-plain-http if something else protects it"
        );
        let socket = (TcpListener::bind(address).await)
            .with_context(|| format!("cannot listen for HTTP on {address}"))?;
        let places = Places { limit: settings.http_connections, taken: Mutex::default() };
        let patience = Duration::from_secs(settings.http_timeout.into());
        Ok(Self {
            socket,
            tls,
            places: Arc::new(places),
            patience,
            spool: Spool::new(&settings.data_dir),
        })
    }

    pub(crate) fn local_addr(&self) -> std::io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    pub(crate) fn has_tls(&self) -> bool {
        self.tls.is_some()
    }

    /// Where a browser finds the server, as far as it can know.
    pub(crate) fn origin(&self) -> std::io::Result<String> {
        let (scheme, address) = (if self.has_tls() { "https" } else { "http" }, self.local_addr()?);
        Ok(match address.ip().is_unspecified() {
            true => format!("{scheme}://localhost:{}", address.port()),
            false => format!("{scheme}://{address}"),
        })
    }

    pub(super) async fn serve(mut self, router: Router, stop: CancellationToken) {
        let mut connections = JoinSet::new();
        loop {
            let accepted = tokio::select! {
                accepted = self.socket.accept() => accepted,
                Some(_) = connections.join_next() => continue,
                Some(()) = async { self.tls.as_mut()?.refresh().await; Some(()) } => continue,
                () = stop.cancelled() => break,
            };
            let (stream, peer) = match accepted {
                Ok(accepted) => accepted,
                Err(error) => {
                    // Out of file descriptors, most likely, so trying again at once would spin.
                    tracing::warn!(%error, "cannot accept an HTTP connection");
                    sleep(Duration::from_millis(200)).await;
                    continue;
                }
            };
            let Some(place) = self.places.take(peer.ip()) else {
                tracing::debug!(%peer, "too many HTTP connections");
                continue;
            };
            let (router, stop, patience) = (router.clone(), stop.clone(), self.patience);
            let connection = Connection { router, peer, patience, stop, _place: place };
            connections.spawn(connection.run(stream, self.tls.as_ref().map(Tls::acceptor)));
        }
        drop(self.socket);
        while connections.join_next().await.is_some() {}
    }
}

struct Connection {
    router: Router,
    peer: SocketAddr,
    patience: Duration,
    stop: CancellationToken,
    _place: Place,
}

impl Connection {
    async fn run(self, stream: TcpStream, tls: Option<TlsAcceptor>) {
        if let Err(error) = tune(&stream) {
            tracing::debug!(%error, peer = %self.peer, "cannot set a connection's options");
        }
        let Some(tls) = tls else { return self.speak(stream).await };
        match self.stop.run_until_cancelled(timeout(self.patience, tls.accept(stream))).await {
            Some(Ok(Ok(stream))) => self.speak(stream).await,
            Some(Ok(Err(error))) => tracing::debug!(%error, peer = %self.peer, "TLS failed"),
            _ => {}
        }
    }

    async fn speak(&self, stream: impl AsyncRead + AsyncWrite + Unpin) {
        let (router, peer) = (TowerToHyperService::new(self.router.clone()), self.peer);
        let service = service_fn(move |mut request: hyper::Request<hyper::body::Incoming>| {
            request.extensions_mut().insert(ConnectInfo(peer));
            router.call(request)
        });
        // The timeout also closes a connection that is idle between requests. It does not run
        // while a response is being sent.
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(self.patience).max_header_size(MAX_HEAD);
        let mut served = std::pin::pin!(http.serve_connection(TokioIo::new(stream), service));
        if self.stop.run_until_cancelled(served.as_mut()).await.is_none() {
            served.as_mut().graceful_shutdown();
            let _ = served.await;
        }
    }
}

/// Has the kernel drop a peer that has vanished, or has stopped reading.
fn tune(stream: &TcpStream) -> std::io::Result<()> {
    let socket = socket2::SockRef::from(stream);
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(STALL))?;
    socket.set_tcp_keepalive(&socket2::TcpKeepalive::new().with_time(STALL))?;
    stream.set_nodelay(true)
}

/// Open connections, by source.
struct Places {
    limit: u32,
    taken: Mutex<HashMap<IpAddr, u32>>,
}

struct Place(Arc<Places>, IpAddr);

impl Places {
    /// One source gets a quarter. Loopback may have all, since a proxy there speaks for everyone.
    fn take(self: &Arc<Self>, peer: IpAddr) -> Option<Place> {
        let (source, mut taken) = (network(peer), lock(&self.taken));
        let share = if source.is_loopback() { self.limit } else { self.limit.div_ceil(4) };
        if taken.values().sum::<u32>() >= self.limit || taken.get(&source) >= Some(&share) {
            return None;
        }
        *taken.entry(source).or_default() += 1;
        Some(Place(self.clone(), source))
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut taken = lock(&self.0.taken);
        if let Some(count @ 2..) = taken.remove(&self.1) {
            taken.insert(self.1, count - 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_source_leaves_room_for_others() {
        let places = Arc::new(Places { limit: 8, taken: Mutex::default() });
        let take_all = |host| -> Vec<_> {
            std::iter::from_fn(|| places.take([192, 0, 2, host].into())).collect()
        };
        let held = [1, 2, 3, 4, 5].map(take_all);
        assert_eq!(held.each_ref().map(Vec::len), [2, 2, 2, 2, 0]);
        drop(held);
        assert!(lock(&places.taken).is_empty());
    }
}
