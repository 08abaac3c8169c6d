//! How a credential is named in a message (RFC 9528, section 3.5.3, and RFC 9360).

use alloc::vec::Vec;

use super::reader::Reader;
use super::{Error, identifier};
use crate::cbor;
use crate::credential::{Credential, CredentialFormat};

// COSE header parameters.
const KID: i64 = 4;
const KCCS: i64 = CredentialFormat::Ccs.id();
const X5CHAIN: i64 = CredentialFormat::X509.id();
const X5T: i64 = 34;

// COSE hash algorithms.
const SHA_256_64: i64 = -15;
const SHA_256: i64 = -16;

/// What the peer says its credential is. Nothing has been proved yet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum IdCred {
    /// A key identifier, which several credentials may share.
    Kid(Vec<u8>),
    /// `x5t`: the first 8, or all 32, bytes of a certificate's [`Credential::fingerprint`].
    Thumbprint(Vec<u8>),
    /// `kccs` or `x5chain`: the credential itself, which is no reason to trust it.
    Value(Credential),
}

/// How to send our own credential.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transfer {
    /// By `kid` or `x5t`. A CCS that has no `kid` goes by value all the same.
    ByReference,
    /// By `kccs` or `x5chain`.
    ByValue,
}

impl IdCred {
    /// False if `candidate` cannot be the one meant. A `kid` need not stand in its credential.
    pub(super) fn may_name(&self, candidate: &Credential) -> bool {
        match self {
            Self::Kid(_) => true,
            Self::Thumbprint(hash) => candidate.fingerprint().starts_with(hash),
            Self::Value(sent) => sent.end_entity() == candidate.end_entity(),
        }
    }

    /// Also returns the header map as the MAC covers it: as it was sent, or expanded from a `kid`.
    pub(super) fn read(reader: &mut Reader<'_>) -> Result<(Self, Vec<u8>), Error> {
        if reader.at_map() {
            let map = reader.item()?;
            return Ok((Self::from_map(map)?, map.to_vec()));
        }
        let kid = identifier::read(reader)?;
        Ok((Self::Kid(kid.to_vec()), kid_map(kid)))
    }

    /// Of several parameters, the one that says most is used.
    fn from_map(map: &[u8]) -> Result<Self, Error> {
        let mut reader = Reader::new(map);
        let len = reader.map()?;
        let (mut kccs, mut x5chain, mut x5t, mut kid) = (None, None, None, None);
        for _ in 0..len {
            let (label, value) = (reader.item()?, reader.item()?);
            let slot = match Reader::new(label).int() {
                Ok(KCCS) => &mut kccs,
                Ok(X5CHAIN) => &mut x5chain,
                Ok(X5T) => &mut x5t,
                Ok(KID) => &mut kid,
                _ => continue,
            };
            if slot.replace(value).is_some() {
                return Err(Error::Malformed("ID_CRED repeats a label"));
            }
        }
        match (kccs, x5chain, x5t, kid) {
            (Some(ccs), ..) => Self::from_value(ccs, CredentialFormat::Ccs),
            (_, Some(chain), ..) => Self::from_value(chain, CredentialFormat::X509),
            (_, _, Some(hash), _) => Self::from_thumbprint(hash),
            (.., Some(_)) if len == 1 => Err(Error::Malformed("a kid is not in its compact form")),
            (.., Some(kid)) => Ok(Self::Kid(Reader::new(kid).bytes()?.to_vec())),
            _ => Err(Error::UnsupportedIdCred),
        }
    }

    fn from_value(bytes: &[u8], format: CredentialFormat) -> Result<Self, Error> {
        let credential = Credential::parse(bytes).map_err(Error::Credential)?;
        match credential.format() == format {
            true => Ok(Self::Value(credential)),
            false => Err(Error::Malformed("the credential is not of the kind that its label says")),
        }
    }

    fn from_thumbprint(bytes: &[u8]) -> Result<Self, Error> {
        let mut reader = Reader::new(bytes);
        if reader.array()? != 2 {
            return Err(Error::Malformed("x5t is not an algorithm and a hash"));
        }
        let len = match reader.int() {
            Ok(SHA_256_64) => 8,
            Ok(SHA_256) => 32,
            _ => return Err(Error::UnsupportedIdCred),
        };
        match reader.bytes()? {
            hash if hash.len() == len => Ok(Self::Thumbprint(hash.to_vec())),
            _ => Err(Error::Malformed("the hash in x5t has the wrong length")),
        }
    }
}

/// Our own ID_CRED: as a header map, and as it goes into the plaintext.
pub(super) fn encode(credential: &Credential, transfer: Transfer) -> (Vec<u8>, Vec<u8>) {
    let map = match (credential.format(), transfer, credential.kid()) {
        (CredentialFormat::Ccs, Transfer::ByReference, Some(kid)) => {
            return (kid_map(kid), identifier::encode(kid));
        }
        (CredentialFormat::Ccs, ..) => {
            [&cbor::encode(|e| e.map(1)?.i64(KCCS)), credential.as_bytes()].concat()
        }
        (CredentialFormat::X509, Transfer::ByReference, _) => cbor::encode(|e| {
            e.map(1)?.i64(X5T)?.array(2)?.i64(SHA_256_64)?.bytes(&credential.fingerprint()[..8])
        }),
        (CredentialFormat::X509, Transfer::ByValue, _) => {
            [cbor::encode(|e| e.map(1)?.i64(X5CHAIN)), credential.x5chain()].concat()
        }
    };
    (map.clone(), map)
}

/// CRED_x as a CBOR item (RFC 9528, section 3.5.2).
pub(super) fn cred_item(credential: &Credential) -> Vec<u8> {
    match credential.format() {
        CredentialFormat::Ccs => credential.end_entity().to_vec(),
        CredentialFormat::X509 => cbor::encode(|e| e.bytes(credential.end_entity())),
    }
}

fn kid_map(kid: &[u8]) -> Vec<u8> {
    cbor::encode(|e| e.map(1)?.i64(KID)?.bytes(kid))
}
