//! The client's messages of SCRAM-SHA-256 (RFC 5802 and RFC 7677), with channel binding.

use std::num::NonZeroU32;

use aws_lc_rs::{digest, hmac, pbkdf2};
use base64::prelude::{BASE64_STANDARD, Engine};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

/// Postgres's default is 4,096. A false server must not keep a thread busy for minutes.
const MOST_ITERATIONS: u32 = 2_000_000;

pub(super) enum Binding {
    Unable,
    /// Saying so lets the server notice that its offer was removed on the way.
    NotOffered,
    /// The hash of the server's certificate.
    EndPoint(Vec<u8>),
}

pub(super) struct Scram {
    header: &'static str,
    bound: Vec<u8>,
    nonce: String,
    first_bare: String,
}

/// The last message of a server that knows the password.
pub(super) struct Verdict(String);

impl Scram {
    pub(super) fn new(user: &str, nonce: &str, binding: Binding) -> Self {
        let (header, bound) = match binding {
            Binding::Unable => ("n,,", Vec::new()),
            Binding::NotOffered => ("y,,", Vec::new()),
            Binding::EndPoint(hash) => ("p=tls-server-end-point,,", hash),
        };
        Self { header, bound, nonce: nonce.into(), first_bare: format!("n={user},r={nonce}") }
    }

    pub(super) fn first(&self) -> String {
        format!("{}{}", self.header, self.first_bare)
    }

    /// `None` if the server's first message is malformed, or is not an answer to ours.
    pub(super) fn answer(&self, password: &str, challenge: &[u8]) -> Option<(String, Verdict)> {
        let challenge = str::from_utf8(challenge).ok()?;
        let mut fields = challenge.split(',');
        let mut field = |name: &str| fields.next()?.strip_prefix(name);
        let nonce = field("r=").filter(|nonce| nonce.starts_with(&self.nonce))?;
        let salt = BASE64_STANDARD.decode(field("s=")?).ok()?;
        let count =
            field("i=")?.parse::<NonZeroU32>().ok().filter(|n| n.get() <= MOST_ITERATIONS)?;

        // Postgres takes a password as it is where SASLprep refuses it.
        let password = stringprep::saslprep(password).unwrap_or(password.into());
        let mut salted = Zeroizing::new([0; 32]);
        pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, count, &salt, password.as_bytes(), &mut *salted);
        let mac = |key: &[u8], text: &str| {
            hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), text.as_bytes())
        };

        let binding = BASE64_STANDARD.encode([self.header.as_bytes(), &self.bound].concat());
        let last_bare = format!("c={binding},r={nonce}");
        let transcript = format!("{},{challenge},{last_bare}", self.first_bare);
        let client_key = mac(&*salted, "Client Key");
        let stored_key = digest::digest(&digest::SHA256, client_key.as_ref());
        let signature = mac(stored_key.as_ref(), &transcript);
        let proof =
            Vec::from_iter(client_key.as_ref().iter().zip(signature.as_ref()).map(|(a, b)| a ^ b));
        let verdict = mac(mac(&*salted, "Server Key").as_ref(), &transcript);
        Some((
            format!("{last_bare},p={}", BASE64_STANDARD.encode(proof)),
            Verdict(format!("v={}", BASE64_STANDARD.encode(verdict))),
        ))
    }
}

impl Verdict {
    pub(super) fn is_met_by(&self, message: &[u8]) -> bool {
        self.0.as_bytes().ct_eq(message).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// RFC 7677, section 3.
    #[test]
    fn the_example_of_the_rfc() {
        let scram = Scram::new("user", "rOprNGfwEbeRWgbNEkqO", Binding::Unable);
        let nonce = "rOprNGfwEbeRWgbNEkqO%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0";
        let challenge = format!("r={nonce},s=W22ZaJ0SNY7soEsUEjb6gQ==,i=4096");
        let (last, verdict) = scram.answer("pencil", challenge.as_bytes()).unwrap();
        assert_eq!(
            last,
            format!("c=biws,r={nonce},p=dHzbZapWIk4jUhN+Ute9ytag9zjfMHgsqmmiz7AndVQ=")
        );
        assert!(verdict.is_met_by(b"v=6rriTRBi23WpRR/wtup+mMhUZUn/dB5nLTJRsjl95G4="));
        assert!(!verdict.is_met_by(b"v="));
        assert!(scram.answer("pencil", challenge.replace("rOpr", "othr").as_bytes()).is_none());
    }
}
