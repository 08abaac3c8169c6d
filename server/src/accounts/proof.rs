//! The random secrets that stand for an account: API tokens, session cookies and set-up links.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use keyfold_protocol::Secret;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

/// A new secret, which is shown once. Only its hash is stored (invariant 7).
pub(crate) struct Ticket(Zeroizing<String>);

impl Ticket {
    /// The prefix tells people and secret scanners what they are looking at.
    pub(super) fn new(prefix: &str) -> Self {
        let random = Secret::random(32, &mut rand::rng());
        let mut text = Zeroizing::new(String::with_capacity(64));
        text.push_str(prefix);
        URL_SAFE_NO_PAD.encode_string(random.expose(), &mut text);
        Self(text)
    }

    pub(crate) fn expose(&self) -> &str {
        &self.0
    }

    pub(super) fn hash(&self) -> [u8; 32] {
        hash(&self.0)
    }
}

/// What a request showed, in the form that can be looked up again.
#[derive(Clone, Debug)]
pub(crate) enum Proof {
    Token { hash: [u8; 32] },
    Session { hash: [u8; 32], csrf: Secret },
}

impl Proof {
    pub(crate) fn token(text: &str) -> Self {
        Self::Token { hash: hash(text) }
    }

    /// The CSRF token follows from the cookie, and from nothing that is stored.
    pub(crate) fn session(cookie: &str) -> Self {
        let csrf = Sha256::new_with_prefix("keyfold csrf ").chain_update(cookie).finalize();
        Self::Session { hash: hash(cookie), csrf: csrf.as_slice().into() }
    }

    /// What a session's forms and scripts must send back. An API token needs none.
    pub(crate) fn csrf_token(&self) -> Option<String> {
        match self {
            Self::Token { .. } => None,
            Self::Session { csrf, .. } => Some(hex::encode(csrf.expose())),
        }
    }
}

/// These secrets are too long to guess, so a fast hash is enough.
pub(super) fn hash(secret: &str) -> [u8; 32] {
    Sha256::digest(secret).into()
}
