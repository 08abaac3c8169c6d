//! `keyfold inspect`: what a credential or a datagram says. It needs no server, and no key.

mod datagram;
mod edhoc;

use anyhow::{anyhow, ensure};
use clap::{Args, ValueHint};
use keyfold_protocol::credential::{Credential, CredentialFormat};
use serde_json::{Value, json};
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

use super::{render, terminal};
use crate::commissioning::read_credential;
use crate::manager::fingerprint;

/// More than any UDP datagram takes in hex, with separators.
const MAX_INPUT: usize = 256 << 10;

#[derive(Args)]
pub(super) struct Inspect {
    /// A credential as hex, base64, PEM or CBOR diagnostic notation, or a datagram as hex.
    #[arg(required_unless_present = "file", allow_hyphen_values = true)]
    text: Option<String>,
    /// Read that text, or the bytes themselves, from a file. - is standard input.
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, conflicts_with = "text")]
    file: Option<String>,
    /// Print JSON.
    #[arg(long)]
    json: bool,
}

impl Inspect {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let input = match self.text.filter(|text| text != "-") {
            Some(text) => text.into_bytes(),
            None => terminal::read(self.file.as_deref().unwrap_or("-"))?,
        };
        let fields = decode(&input)?;
        if self.json { render::json(&fields) } else { render::record(&fields) }
    }
}

fn decode(input: &[u8]) -> anyhow::Result<Value> {
    ensure!(input.len() <= MAX_INPUT, "this is too long for a credential or a datagram");
    let (text, _) = crate::text::decode(input);
    let fault =
        match read_credential(&text).or_else(|fault| Credential::parse(input).or(Err(fault))) {
            Ok(parsed) => return Ok(credential(&parsed)),
            Err(fault) => fault,
        };
    let digits = crate::text::trim(&text).trim_start_matches("0x");
    let bytes = hex::decode(digits.replace(|c: char| c.is_whitespace() || c == ':', "")).ok();
    // Text that is not hex, such as bad base64, is not tried as a datagram.
    let is_binary = !str::from_utf8(input)
        .is_ok_and(|text| text.chars().all(|c| c.is_whitespace() || !c.is_control()));
    match bytes.as_deref().or(is_binary.then_some(input)) {
        // CoAP's version is 1 (RFC 7252, section 3).
        Some(bytes @ [0x40..0x80, ..]) => datagram::decode(bytes),
        _ => Err(anyhow!("this is no CoAP datagram, and as a credential it fails: {fault}")),
    }
}

fn credential(credential: &Credential) -> Value {
    let key = credential.public_key();
    let time = |seconds: u64| {
        OffsetDateTime::from_unix_timestamp(seconds.try_into().ok()?).ok()?.format(&Rfc3339).ok()
    };
    json!({
        "type": match credential.format() {
            CredentialFormat::Ccs => "ccs",
            CredentialFormat::X509 => "x509",
        },
        "subject": credential.subject(),
        "fingerprint": fingerprint(credential.as_bytes()),
        "kid": credential.kid().map(hex::encode),
        "alg": credential.alg(),
        "curve": key.curve().name(),
        "public_key": hex::encode(key.x()),
        "can_verify_signatures": credential.can_verify(),
        "valid_from": credential.validity().and_then(|valid| time(valid.not_before)),
        "valid_until": credential.validity().and_then(|valid| time(valid.not_after)),
        "hex": hex::encode(credential.as_bytes()),
    })
}
