//! One Group OSCORE endpoint, driven by JSON lines, for testing against other implementations.
//!
//! Each line of standard input is a [`Command`], and gets one line of output: its result, or
//! `{"error": ...}`. Bytes are hex, and messages are whole CoAP datagrams.

use std::error::Error;
use std::io::{self, BufRead};
use std::time::Duration;

use keyfold_protocol::coap::{Message, Packet};
use keyfold_protocol::cose::{AeadAlg, HkdfAlg, PrivateKey, SignAlg};
use keyfold_protocol::credential::{Credential, Identity};
use keyfold_protocol::group::{
    Epoch, Exchange, Gid, GroupContext, GroupMode, Header, History, Incoming, KeyMaterial, Mode,
    PairwiseMode, Parameters, Policy, Refusal, Roles, Sender, SenderId, Setup, SignatureChecker,
    signature_encryption_key,
};
use serde::Deserialize;
use serde_json::{Value, json};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

#[derive(Deserialize)]
#[serde(tag = "op", rename_all = "snake_case")]
enum Command {
    Setup(Box<Group>),
    Rekey { gid: Hex, secret: Hex, salt: Hex },
    ProtectRequest { message: Hex, to: Option<Hex> },
    UnprotectRequest { message: Hex },
    ProtectResponse { message: Hex, pairwise: bool },
    UnprotectResponse { message: Hex },
    Check { message: Hex, credential: Hex, request: Option<Hex> },
}

/// Algorithms are COSE values. A mode whose algorithm is null is not used.
#[derive(Deserialize)]
struct Group {
    hkdf: i64,
    signature: i64,
    group_encryption: Option<i64>,
    aead: Option<i64>,
    gid: Hex,
    secret: Hex,
    salt: Hex,
    manager: Hex,
    id: Hex,
    private_key: Hex,
    credential: Hex,
    peer_id: Hex,
    peer_credential: Hex,
    first_sequence_number: u64,
    restarted: bool,
}

struct Endpoint {
    context: GroupContext,
    /// For the first epoch, if the group signs.
    checker: Option<SignatureChecker>,
    last_sent: Option<Exchange>,
    last_received: Option<Incoming>,
}

fn main() -> Result<()> {
    let mut endpoint = None;
    for line in io::stdin().lock().lines() {
        let reply = run(&mut endpoint, &line?);
        println!("{}", reply.unwrap_or_else(|error| json!({"error": error.to_string()})));
    }
    Ok(())
}

fn run(endpoint: &mut Option<Endpoint>, line: &str) -> Result<Value> {
    match (serde_json::from_str(line)?, endpoint) {
        (Command::Setup(group), endpoint) => {
            *endpoint = Some(Endpoint::new(&group)?);
            Ok(json!({}))
        }
        (command, Some(endpoint)) => endpoint.run(command),
        (_, None) => Err("the first command must be setup".into()),
    }
}

impl Endpoint {
    fn new(group: &Group) -> Result<Self> {
        let signature = SignAlg::from_id(group.signature).ok_or("unknown signature algorithm")?;
        let aead = |id: Option<i64>| {
            id.map(|id| AeadAlg::from_id(id).ok_or("unknown encryption algorithm")).transpose()
        };
        let usual = Parameters::new(signature);
        let parameters = Parameters {
            hkdf: HkdfAlg::from_id(group.hkdf).ok_or("unknown HKDF")?,
            group_mode: aead(group.group_encryption)?
                .map(|encryption| GroupMode { encryption, signature }),
            pairwise_mode: aead(group.aead)?
                .zip(usual.pairwise_mode)
                .map(|(aead, usual)| PairwiseMode { aead, ..usual }),
            ..usual
        };
        let material = material(Epoch(0), &group.gid, &group.secret, &group.salt)?;
        let manager = Credential::parse(&group.manager.0)?;
        let checker = signature_encryption_key(&parameters, &material)
            .map(|key| {
                SignatureChecker::new(parameters, material.gid.clone(), key, manager.clone())
            })
            .transpose()?;
        let key = PrivateKey::from_bytes(signature.curve(), &group.private_key.0)?;
        let identity = Identity::new(key, Credential::parse(&group.credential.0)?)?;
        let setup = Setup {
            parameters,
            material,
            manager,
            sender: Some(Sender { id: group.id.sender_id()?, identity, roles: Roles::SENDERS }),
            history: if group.restarted { History::Unknown } else { History::Fresh },
            policy: Policy::default(),
        };
        let mut context = GroupContext::new(setup, &mut rand::rng())?;
        let peer = Credential::parse(&group.peer_credential.0)?;
        context.add_peer(group.peer_id.sender_id()?, peer, Roles::SENDERS)?;
        // These keys live no longer than the process. A device stores each range first.
        context.lease(group.first_sequence_number..u64::MAX);
        Ok(Self { context, checker, last_sent: None, last_received: None })
    }

    fn run(&mut self, command: Command) -> Result<Value> {
        let (context, now) = (&mut self.context, Duration::ZERO);
        match command {
            Command::Setup(_) => Err("already set up".into()),
            Command::Rekey { gid, secret, salt } => {
                let epoch = Epoch(context.material().epoch.0 + 1);
                context.rekey(material(epoch, &gid, &secret, &salt)?, now)?;
                context.lease(0..u64::MAX);
                Ok(json!({}))
            }
            Command::ProtectRequest { message, to } => message.map(|request| {
                let (protected, exchange) = match to {
                    Some(to) => context.protect_pairwise_request(request, &to.sender_id()?)?,
                    None => context.protect_group_request(request)?,
                };
                self.last_sent = Some(exchange);
                Ok(("message", protected))
            }),
            Command::UnprotectRequest { message } => {
                message.map(|request| match context.unprotect_request(request, now) {
                    Ok((plain, incoming)) => {
                        self.last_received = Some(incoming);
                        Ok(("message", plain))
                    }
                    Err(Refusal::NeedsEcho { challenge }) => Ok(("challenge", challenge)),
                    Err(refusal) => Err(refusal.into()),
                })
            }
            Command::ProtectResponse { message, pairwise } => message.map(|response| {
                let incoming = self.last_received.as_mut().ok_or("no request was received")?;
                let mode = if pairwise { Mode::Pairwise } else { Mode::Group };
                Ok(("message", context.protect_response(response, incoming, mode)?))
            }),
            Command::UnprotectResponse { message } => message.map(|response| {
                let exchange = self.last_sent.as_mut().ok_or("no request was sent")?;
                Ok(("message", context.unprotect_response(response, exchange, now)?.message))
            }),
            Command::Check { message, credential, request } => {
                let checker = self.checker.as_ref().ok_or("the group does not sign")?;
                let message = Packet::decode(&message.0)?.message;
                let credential = Credential::parse(&credential.0)?;
                match request {
                    Some(request) => {
                        let request = Header::parse(&Packet::decode(&request.0)?.message)?;
                        checker.check_response(&message, &request, &credential)?;
                    }
                    None => checker.check_request(&message, &credential)?,
                }
                Ok(json!({}))
            }
        }
    }
}

fn material(epoch: Epoch, gid: &Hex, secret: &Hex, salt: &Hex) -> Result<KeyMaterial> {
    Ok(KeyMaterial {
        epoch,
        gid: Gid::new(&gid.0).ok_or("the Gid is too long")?,
        master_secret: secret.0.as_slice().into(),
        master_salt: salt.0.clone(),
    })
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
struct Hex(Vec<u8>);

impl Hex {
    fn sender_id(&self) -> Result<SenderId> {
        Ok(SenderId::new(&self.0).ok_or("the Sender ID is too long")?)
    }

    /// Replaces the message in this datagram, and returns the datagram under the name given.
    fn map(&self, f: impl FnOnce(&Message) -> Result<(&'static str, Message)>) -> Result<Value> {
        let packet = Packet::decode(&self.0)?;
        let (name, message) = f(&packet.message)?;
        Ok(json!({name: hex::encode(Packet { message, ..packet }.encode())}))
    }
}

impl TryFrom<String> for Hex {
    type Error = hex::FromHexError;

    fn try_from(text: String) -> std::result::Result<Self, Self::Error> {
        hex::decode(text).map(Self)
    }
}
