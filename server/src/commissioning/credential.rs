//! A credential as text, in any of the forms in which tools print one.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use keyfold_protocol::credential::{Credential, MAX_LEN};

/// Room for the longest credential in hex with separators.
const MAX_TEXT_LEN: usize = 4 * MAX_LEN;
/// Bounds the nesting, and so the stack and time, of the parser of diagnostic notation.
const MAX_BRACKETS: usize = 12;
/// `{14: ...}`: the COSE header parameter `kccs` (RFC 9528, section 3.5.3.1) around a CCS.
const KCCS: [u8; 2] = [0xa1, 0x0e];
const PEM_DASHES: &str = "-----";

/// Reads hex, base64 in either alphabet, PEM certificates or CBOR diagnostic notation. The error
/// is for the person who gave the text, and never repeats it, since it might be a private key.
pub(crate) fn read_credential(text: &str) -> Result<Credential, String> {
    let text = crate::text::trim(text);
    let bytes = if text.is_empty() {
        return Err("the credential is empty".into());
    } else if text.len() > MAX_TEXT_LEN {
        return Err(format!("the credential is longer than {MAX_TEXT_LEN} characters"));
    } else if text.contains("-----BEGIN") {
        return from_pem(text);
    } else if text.starts_with(['{', '[']) {
        from_diagnostic_notation(text)?
    } else if let Some(digits) = text.strip_prefix("h'").and_then(|rest| rest.strip_suffix('\'')) {
        from_hex(digits)?
    } else if text.starts_with(|c: char| c.is_ascii_hexdigit()) {
        // The base64 of a map, an array, a byte string or DER never starts with a hex digit.
        from_hex(text)?
    } else {
        from_base64(text)
            .ok_or("the credential is not hex, base64, PEM or CBOR diagnostic notation")?
    };
    parse(bytes.strip_prefix(&KCCS).unwrap_or(&bytes))
}

fn parse(bytes: &[u8]) -> Result<Credential, String> {
    Credential::parse(bytes).map_err(|error| error.to_string())
}

fn from_hex(text: &str) -> Result<Vec<u8>, String> {
    let text = text.strip_prefix("0x").or(text.strip_prefix("0X")).unwrap_or(text);
    hex::decode(text)
        .or_else(|_| hex::decode(text.replace(|c: char| c.is_whitespace() || c == ':', "")))
        .map_err(|error| format!("the credential is not valid hex: {error}"))
}

fn from_base64(text: &str) -> Option<Vec<u8>> {
    let text = text.replace(char::is_whitespace, "").replace('-', "+").replace('_', "/");
    STANDARD_NO_PAD.decode(text.trim_end_matches('=')).ok()
}

/// Lax as RFC 7468, section 3 allows: a cell often loses its line breaks.
fn from_pem(text: &str) -> Result<Credential, String> {
    if text.contains("PRIVATE KEY-----") {
        return Err("the PEM text holds a private key: give only the certificate".into());
    }
    let mut chain: Option<Credential> = None;
    for block in text.split("-----BEGIN").skip(1) {
        let (label, rest) = block.split_once(PEM_DASHES).unwrap_or((block, ""));
        if label.trim() != "CERTIFICATE" {
            return Err("the PEM text holds something other than certificates".into());
        }
        let (body, _) = rest.split_once("-----END").ok_or("the PEM text has no END line")?;
        let next = parse(&from_base64(body).ok_or("the PEM text is not valid base64")?)?;
        chain = Some(match chain {
            Some(chain) => chain.followed_by(&next).map_err(|error| error.to_string())?,
            None => next,
        });
    }
    chain.ok_or_else(|| "the PEM text holds no certificate".into())
}

/// Maps keep the order in which they are written, because EDHOC covers a credential's bytes.
fn from_diagnostic_notation(text: &str) -> Result<Vec<u8>, String> {
    let fault = |cause: String| format!("the credential's CBOR diagnostic notation {cause}");
    if text.matches(['{', '[', '(', '<']).count() > MAX_BRACKETS {
        return Err(fault(format!("opens more than {MAX_BRACKETS} brackets; give it in hex")));
    }
    let item = cbor_edn::StandaloneItem::parse(text)
        .map_err(|error| fault(format!("is cut short or wrong at byte {}", error.offset() + 1)))?;
    item.to_cbor().map_err(|error| fault(format!("cannot be encoded: {error}")))
}
