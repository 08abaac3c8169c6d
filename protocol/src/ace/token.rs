//! Checking an access token: a CWT in a COSE_Encrypt0 (RFC 9200, section 5.10.1.1).

use alloc::string::String;
use alloc::vec::Vec;

use ciborium::Value;
use coset::AsCborValue;
use coset::cwt::Timestamp;
use sha2::{Digest, Sha256};

use super::labels::claim::*;
use super::{Confirmation, ScopeEntry};
use crate::Secret;
use crate::coap::Code;
use crate::cose::{AeadAlg, CoseKind, CoseMessage};
use crate::provisional::TAG_GROUP_OSCORE_SCOPE;
use crate::wire::{DecodeError, Decoded, Fault, Item, Map};

/// The longest token that is read. Anyone may post one, and each key is tried on it (invariant 9).
pub const MAX_TOKEN_LEN: usize = 4096;

const ALG: AeadAlg = AeadAlg::AesCcm16_64_128;
/// The `ace_profile` called `coap_oscore`.
const OSCORE_PROFILE: i64 = 2;
/// The end of the year 9999, which some issuers give for a token that does not expire.
const LAST_SECOND: u64 = 253_402_300_799;

/// An Authorization Server whose tokens are trusted.
#[derive(Clone, Debug)]
pub struct Issuer {
    /// Its `iss`.
    pub issuer: String,
    /// The `aud` by which it names this manager.
    pub audience: String,
    /// For AES-CCM-16-64-128.
    pub key: Secret,
}

/// The claims of a token that has passed every check. Times are seconds since 1970.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AccessToken {
    /// The position of its [`Issuer`] among those given to [`Self::open`].
    pub issuer: usize,
    /// SHA-256 of the claims. It identifies the token, whose envelope anyone can re-encode.
    pub digest: [u8; 32],
    pub subject: Option<String>,
    /// `cti`.
    pub id: Option<Vec<u8>>,
    pub issued_at: Option<u64>,
    /// The first second in which the token is no longer valid.
    pub expires_at: Option<u64>,
    /// Never empty.
    pub scope: Vec<ScopeEntry>,
    pub confirmation: Confirmation,
}

impl AccessToken {
    /// Decrypts `token`, tagged or not, with the key of one of `issuers`, and checks its claims.
    pub fn open(token: &[u8], issuers: &[Issuer], now: u64) -> Result<Self, TokenError> {
        if token.len() > MAX_TOKEN_LEN {
            return Err(TokenError::TooLong);
        }
        let message = CoseMessage::decode(token, Some(CoseKind::Encrypt0))?;
        let iv = message.protected().iv.as_ref().or(message.unprotected().iv.as_ref());
        let iv = iv.ok_or(TokenError::Unauthentic)?;
        let mut refusal = TokenError::Unauthentic;
        // Two entries may share a key and differ in issuer or audience.
        for (position, issuer) in issuers.iter().enumerate() {
            let Ok(claims) = message.decrypt(ALG, &issuer.key, iv, &[]) else { continue };
            match Self::check(&claims, position, issuer, now) {
                Err(TokenError::Issuer) if refusal == TokenError::Audience => {}
                Err(error @ (TokenError::Issuer | TokenError::Audience)) => refusal = error,
                verdict => return verdict,
            }
        }
        Err(refusal)
    }

    /// In the order in which RFC 9200 ranks the errors. It has `iss`, `exp` and `aud` checked only
    /// if present: the key alone already ties a token to one issuer and one manager.
    fn check(
        plaintext: &[u8],
        position: usize,
        issuer: &Issuer,
        now: u64,
    ) -> Result<Self, TokenError> {
        let claims = &Item::new("claims", plaintext)?.map(ALL)?;
        if claims.optional(ISS, Item::text)?.is_some_and(|name| name != issuer.issuer) {
            return Err(TokenError::Issuer);
        }
        let expires_at = expiry(claims, now)?;
        if expires_at.is_some_and(|expiry| expiry <= now) {
            return Err(TokenError::Expired);
        }
        if claims.optional(NBF, time)?.is_some_and(|start| now < start) {
            return Err(TokenError::NotYetValid);
        }
        if claims.optional(AUD, |aud| names(aud, &issuer.audience))? == Some(false) {
            return Err(TokenError::Audience);
        }
        let scope = scope(claims.required(SCOPE)?)?;
        claims.optional(ACE_PROFILE, |profile| profile.exactly(OSCORE_PROFILE))?;
        Ok(Self {
            issuer: position,
            digest: Sha256::digest(plaintext).into(),
            subject: claims.optional(SUB, Item::text)?,
            id: claims.optional(CTI, Item::vec)?,
            issued_at: claims.optional(IAT, time)?,
            expires_at,
            scope,
            confirmation: Confirmation::read(claims.required(CNF)?)?,
        })
    }
}

/// Why a token was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TokenError {
    #[error("the token is longer than {MAX_TOKEN_LEN} bytes")]
    TooLong,
    #[error("the token cannot be used: {0}")]
    Malformed(#[from] DecodeError),
    #[error("the token is not encrypted with the key of any known Authorization Server")]
    Unauthentic,
    #[error("the token names another issuer than the one whose key protects it")]
    Issuer,
    #[error("the token has expired")]
    Expired,
    #[error("the token is not valid yet")]
    NotYetValid,
    #[error("the token is for another audience")]
    Audience,
}

impl TokenError {
    /// The response code at `/authz-info`. For an update of access rights it is 4.01 instead,
    /// whatever the error (RFC 9203, section 4.2).
    pub const fn code(self) -> Code {
        match self {
            Self::TooLong => Code::REQUEST_ENTITY_TOO_LARGE,
            Self::Malformed(_) => Code::BAD_REQUEST,
            Self::Unauthentic | Self::Issuer | Self::Expired | Self::NotYetValid => {
                Code::UNAUTHORIZED
            }
            Self::Audience => Code::FORBIDDEN,
        }
    }
}

/// `exi` counts from when a token is posted. Alone, it would let a holder renew its own token.
fn expiry(claims: &Map<'_>, now: u64) -> Decoded<Option<u64>> {
    match claims.optional(EXI, Item::uint)? {
        Some(lifetime) => Ok(Some(time(claims.required(EXP)?)?.min(now.saturating_add(lifetime)))),
        None => claims.optional(EXP, time),
    }
}

/// A NumericDate, which may have a fraction. Anything before 1970 is 0.
fn time(claim: Item<'_>) -> Decoded<u64> {
    let seconds = match Timestamp::from_cbor_value(claim.value()?) {
        Ok(Timestamp::WholeSeconds(seconds)) => seconds.try_into().unwrap_or(0),
        Ok(Timestamp::FractionalSeconds(seconds)) if seconds.is_finite() => seconds as u64,
        _ => return Err(claim.expected("a number of seconds")),
    };
    if seconds > LAST_SECOND {
        return Err(claim.expected("in seconds, and is so large that it is likely in milliseconds"));
    }
    Ok(seconds)
}

fn names(aud: Item<'_>, audience: &str) -> Decoded<bool> {
    match aud.value()? {
        Value::Text(name) => Ok(name == audience),
        Value::Array(names) => Ok(names.iter().any(|name| name.as_text() == Some(audience))),
        _ => Err(aud.expected("text, or an array of texts")),
    }
}

/// Plain, or in the extended format of RFC 9594, section 7.
fn scope(claim: Item<'_>) -> Decoded<Vec<ScopeEntry>> {
    let (None | Some(TAG_GROUP_OSCORE_SCOPE), scope) = claim.untag() else {
        return Err(claim.error(Fault::Unsupported));
    };
    let entries = Some(ScopeEntry::decode_all(scope.bytes()?)?).filter(|all| !all.is_empty());
    entries.ok_or(claim.expected("given with a role in at least one group"))
}
