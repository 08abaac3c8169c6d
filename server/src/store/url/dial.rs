//! Finding the host that a URL asks for (section 34.1.1.3), and opening a session on it.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicUsize, Ordering};

use rand::seq::SliceRandom;
use tokio::net::{TcpStream, UnixStream, lookup_host};
use tokio::time::timeout;

use super::login;
use super::target::{Host, Target};
use super::wire::{self, Failure, Stream};

pub(super) struct Dialler {
    target: Target,
    /// The host that was last found to be the primary, if it is below their number.
    primary: AtomicUsize,
}

pub(super) struct Request<'a> {
    pub(super) database: &'a str,
    /// For the StartupMessage.
    pub(super) settings: Vec<(&'a str, &'a str)>,
}

pub(super) struct Session {
    pub(super) stream: Stream,
    /// What the server sent, from AuthenticationOk to ReadyForQuery.
    pub(super) greeting: Vec<u8>,
}

enum Place {
    Unix(String),
    Tcp(SocketAddr),
}

impl Dialler {
    pub(super) fn new(target: Target) -> Self {
        Self { target, primary: AtomicUsize::new(usize::MAX) }
    }

    pub(super) async fn open(&self, request: &Request<'_>) -> Result<Session, Failure> {
        match self.target.wanted {
            "prefer-standby" => match self.find("standby", request).await {
                Err(failure) if failure.is_away() => self.find("any", request).await,
                outcome => outcome,
            },
            wanted => self.find(wanted, request).await,
        }
    }

    /// A host that refuses the login ends the search. One that is away or of another kind does not.
    async fn find(&self, wanted: &str, request: &Request<'_>) -> Result<Session, Failure> {
        let mut order = Vec::from_iter(self.target.hosts.iter().enumerate());
        if self.target.shuffle {
            order.shuffle(&mut rand::rng());
        }
        // Or each new connection would first wait for a former primary that has fallen silent.
        let primary = self.primary.load(Ordering::Relaxed);
        order.sort_by_key(|(index, _)| *index != primary);

        let mut causes = Vec::new();
        for (index, host) in order {
            let failure = match self.try_host(host, wanted, request).await {
                Ok(session) => {
                    if matches!(wanted, "read-write" | "primary") {
                        self.primary.store(index, Ordering::Relaxed);
                    }
                    return Ok(session);
                }
                Err(failure) => failure,
            };
            causes.push(format!("{} port {}: {}", host.name, host.port, failure.message));
            if !failure.is_away() {
                return Err(Failure { message: causes.join("; "), ..failure });
            }
        }
        Err(Failure::away(causes.join("; ")))
    }

    async fn try_host(
        &self,
        host: &Host,
        wanted: &str,
        request: &Request<'_>,
    ) -> Result<Session, Failure> {
        let places = match (host.socket_folder(), host.address) {
            (Some(folder), _) => {
                let folder =
                    folder.strip_prefix('@').map_or(folder.into(), |name| format!("\0{name}"));
                vec![Place::Unix(format!("{folder}/.s.PGSQL.{}", host.port))]
            }
            (None, Some(address)) => vec![Place::Tcp((address, host.port).into())],
            (None, None) => lookup_host((&*host.name, host.port)).await?.map(Place::Tcp).collect(),
        };
        let mut outcome = Err(Failure::away("the name has no address"));
        for place in places {
            let attempt = async {
                let mut session = self.try_place(host, &place, request).await?;
                check_kind(&mut session.stream, wanted).await.map(|()| session)
            };
            let silent = |_| Err(Failure::away("it does not answer"));
            outcome = timeout(self.target.timeout, attempt).await.unwrap_or_else(silent);
            if !outcome.as_ref().is_err_and(Failure::is_away) {
                break;
            }
        }
        outcome
    }

    /// With TLS and without, as far as `sslmode` allows each.
    async fn try_place(
        &self,
        host: &Host,
        place: &Place,
        request: &Request<'_>,
    ) -> Result<Session, Failure> {
        let attempts =
            if let Place::Unix(_) = place { &[false] } else { self.target.tls.attempts() };
        let mut earlier = None::<Failure>;
        for &with_tls in attempts {
            let mut is_last = false;
            let attempt = async {
                let mut stream = self.connect(place).await?;
                let mut certificate = None;
                if with_tls {
                    (stream, certificate) = self.target.tls.start(stream, &host.name).await?;
                    is_last = certificate.is_none();
                }
                self.log_in(stream, certificate.as_deref(), host, request).await
            };
            let mut failure = match attempt.await {
                Ok(session) => return Ok(session),
                Err(failure) => failure,
            };
            if let Some(earlier) = earlier.filter(|earlier| earlier.message != failure.message) {
                let way = if with_tls { "with" } else { "without" };
                failure.message =
                    format!("{}; and {way} TLS: {}", earlier.message, failure.message);
            }
            // Only a refusal of the connection or of the login can depend on TLS.
            if is_last || !["08", "28"].iter().any(|class| failure.code.starts_with(class)) {
                return Err(failure);
            }
            earlier = Some(failure);
        }
        Err(earlier.unwrap_or_else(wire::not_postgres))
    }

    async fn connect(&self, place: &Place) -> std::io::Result<Stream> {
        let stream = match place {
            Place::Unix(path) => return Ok(Box::new(UnixStream::connect(path).await?)),
            Place::Tcp(address) => TcpStream::connect(address).await?,
        };
        stream.set_nodelay(true)?;
        let socket = socket2::SockRef::from(&stream);
        self.target
            .keepalive
            .iter()
            .try_for_each(|keepalive| socket.set_tcp_keepalive(keepalive))?;
        #[cfg(target_os = "linux")]
        socket.set_tcp_user_timeout(self.target.user_timeout)?;
        Ok(Box::new(stream))
    }

    async fn log_in(
        &self,
        mut stream: Stream,
        certificate: Option<&[u8]>,
        host: &Host,
        request: &Request<'_>,
    ) -> Result<Session, Failure> {
        let target = &self.target;
        let mut settings = request.settings.clone();
        settings.push(("user", &target.user));
        settings.extend(target.options.as_deref().map(|options| ("options", options)));
        let text =
            String::from_iter(settings.iter().map(|(name, value)| format!("{name}\0{value}\0")));
        let startup = [&wire::PROTOCOL_3.to_be_bytes()[..], text.as_bytes(), &[0]].concat();
        wire::send(&mut stream, &wire::untagged(&startup)).await?;

        let password = target.password(host, request.database);
        let proof = login::Proof { user: &target.user, password, certificate };
        login::authenticate(&mut stream, &target.demands, &proof).await?;
        let mut greeting = wire::message(b'R', &[0; 4]);
        loop {
            let (tag, body) = wire::receive(&mut stream).await?;
            greeting.extend(wire::message(tag, &body));
            if tag == b'Z' {
                return Ok(Session { stream, greeting });
            }
        }
    }
}

async fn check_kind(stream: &mut Stream, wanted: &str) -> Result<(), Failure> {
    const READ_ONLY: &str = "pg_catalog.current_setting('transaction_read_only')::boolean";
    const STANDBY: &str = "pg_catalog.pg_is_in_recovery()";
    let (test, answer) = match wanted {
        "read-write" => (READ_ONLY, b'f'),
        "read-only" => (READ_ONLY, b't'),
        "primary" => (STANDBY, b'f'),
        "standby" => (STANDBY, b't'),
        _ => return Ok(()),
    };
    wire::send(stream, &wire::message(b'Q', format!("SELECT {test}\0").as_bytes())).await?;
    let mut fits = false;
    loop {
        match wire::receive(stream).await? {
            (b'D', row) => fits = row.last() == Some(&answer),
            (b'Z', _) if fits => return Ok(()),
            (b'Z', _) => {
                return Err(Failure::away(format!("target_session_attrs: it is not {wanted}")));
            }
            _ => {}
        }
    }
}
