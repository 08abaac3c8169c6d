//! Answering the server's request for a password (sections 55.2.1 and 55.3).

use anyhow::ensure;
use md5::{Digest, Md5};
use zeroize::Zeroizing;

use super::certificate;
use super::scram::{Binding, Scram};
use super::target::Given;
use super::wire::{self, Failure, Stream};

const METHODS: [&str; 7] = ["none", "password", "md5", "scram-sha-256", "gss", "sspi", "oauth"];
const SCRAM: &str = "SCRAM-SHA-256";
const SCRAM_PLUS: &str = "SCRAM-SHA-256-PLUS";

// The kinds of Authentication message.
const OK: u32 = 0;
const CLEARTEXT: u32 = 3;
const MD5: u32 = 5;
const SASL: u32 = 10;
const SASL_CONTINUE: u32 = 11;
const SASL_FINAL: u32 = 12;

/// What the URL demands of the server.
pub(super) struct Demands {
    /// `channel_binding`.
    binding: &'static str,
    /// Those that `require_auth` allows.
    methods: Vec<&'static str>,
}

pub(super) struct Proof<'a> {
    pub(super) user: &'a str,
    pub(super) password: Option<Zeroizing<String>>,
    /// The server's, under TLS.
    pub(super) certificate: Option<&'a [u8]>,
}

impl Demands {
    pub(super) fn new(given: &mut Given) -> anyhow::Result<Self> {
        let mut methods = METHODS.to_vec();
        if let Some(list) = given.text("require_auth") {
            let sign = if list.starts_with('!') { "!" } else { "" };
            let named =
                Vec::from_iter(list.split(',').map(|item| item.strip_prefix(sign).unwrap_or("")));
            ensure!(
                named.iter().all(|name| METHODS.contains(name)),
                "require_auth must list some of {}, either all with \"!\" or none",
                METHODS.join(", ")
            );
            methods.retain(|method| named.contains(method) == sign.is_empty());
        }
        Ok(Self {
            binding: given.choice("channel_binding", &["prefer", "disable", "require"])?,
            methods,
        })
    }

    pub(super) fn are_none(&self) -> bool {
        self.binding != "require" && self.methods == METHODS
    }

    /// Before any password is sent.
    fn allow(&self, method: &str, is_bound: bool) -> Result<(), Failure> {
        let demand = if !self.methods.contains(&method) {
            "require_auth does not allow it"
        } else if self.binding == "require" && !is_bound {
            "channel_binding=require needs TLS and SCRAM-SHA-256-PLUS"
        } else {
            return Ok(());
        };
        Err(Failure::refused(format!("the server's way to log in is {method:?}, and {demand}")))
    }
}

impl Proof<'_> {
    fn password(&self) -> Result<&str, Failure> {
        let missing = || Failure::refused("the server asks for a password, and none was given");
        self.password.as_ref().map(|password| password.as_str()).ok_or_else(missing)
    }
}

/// Ends with the server's AuthenticationOk.
pub(super) async fn authenticate(
    stream: &mut Stream,
    demands: &Demands,
    proof: &Proof<'_>,
) -> Result<(), Failure> {
    match request(stream).await? {
        (OK, _) => return demands.allow("none", false),
        (CLEARTEXT, _) => {
            demands.allow("password", false)?;
            answer(stream, &[proof.password()?.as_bytes(), &[0]]).await?;
        }
        (MD5, salt) => {
            demands.allow("md5", false)?;
            let hash = |a: &[u8], b: &[u8]| {
                hex::encode(Md5::new().chain_update(a).chain_update(b).finalize())
            };
            let stored = hash(proof.password()?.as_bytes(), proof.user.as_bytes());
            answer(stream, &[b"md5", hash(stored.as_bytes(), &salt).as_bytes(), &[0]]).await?;
        }
        (SASL, mechanisms) => scram(stream, &mechanisms, demands, proof).await?,
        _ => return Err(unsupported()),
    }
    expect(stream, OK).await.map(drop)
}

async fn scram(
    stream: &mut Stream,
    mechanisms: &[u8],
    demands: &Demands,
    proof: &Proof<'_>,
) -> Result<(), Failure> {
    let offers = |name: &str| mechanisms.split(|byte| *byte == 0).any(|m| m == name.as_bytes());
    let end_point = proof.certificate.filter(|_| demands.binding != "disable");
    let (mechanism, binding) = match end_point.and_then(certificate::end_point) {
        Some(hash) if offers(SCRAM_PLUS) => (SCRAM_PLUS, Binding::EndPoint(hash)),
        _ if !offers(SCRAM) => return Err(unsupported()),
        Some(_) => (SCRAM, Binding::NotOffered),
        None => (SCRAM, Binding::Unable),
    };
    demands.allow("scram-sha-256", mechanism == SCRAM_PLUS)?;
    let password = proof.password()?;

    let scram = Scram::new("", &hex::encode(rand::random::<[u8; 18]>()), binding);
    let first = scram.first();
    let length = (first.len() as u32).to_be_bytes();
    answer(stream, &[mechanism.as_bytes(), &[0], &length, first.as_bytes()]).await?;
    let challenge = expect(stream, SASL_CONTINUE).await?;
    let (last, verdict) = scram.answer(password, &challenge).ok_or_else(wire::not_postgres)?;
    answer(stream, &[last.as_bytes()]).await?;
    match verdict.is_met_by(&expect(stream, SASL_FINAL).await?) {
        true => Ok(()),
        false => Err(Failure::refused("the server does not know the password")),
    }
}

async fn request(stream: &mut Stream) -> Result<(u32, Vec<u8>), Failure> {
    let (tag, body) = wire::receive(stream).await?;
    let parts = body.split_first_chunk().filter(|_| tag == b'R');
    parts
        .map(|(kind, data)| (u32::from_be_bytes(*kind), data.into()))
        .ok_or_else(wire::not_postgres)
}

async fn expect(stream: &mut Stream, wanted: u32) -> Result<Vec<u8>, Failure> {
    let (kind, data) = request(stream).await?;
    (kind == wanted)
        .then_some(data)
        .ok_or_else(|| Failure::refused("the server broke off the login"))
}

async fn answer(stream: &mut Stream, parts: &[&[u8]]) -> std::io::Result<()> {
    let message = Zeroizing::new(wire::message(b'p', &Zeroizing::new(parts.concat())));
    wire::send(stream, &message).await
}

fn unsupported() -> Failure {
    Failure::refused(
        "the server asks for GSSAPI, SSPI or OAuth; Keyfold logs in by password or certificate",
    )
}
