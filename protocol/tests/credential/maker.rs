//! Keys and certificates for the tests.

use keyfold_protocol::cose::{Curve, PrivateKey};
use keyfold_protocol::credential::{
    CertificateKind, CertificateTemplate, Credential, Identity, Validity,
};
use rand_chacha::ChaCha8Rng;
use rand_core::SeedableRng;

pub(crate) const VALIDITY: Validity = Validity { not_before: 1000, not_after: 2000 };
pub(crate) const NOW: u64 = 1500;

pub(crate) fn key(curve: Curve, seed: u64) -> PrivateKey {
    PrivateKey::generate(curve, &mut ChaCha8Rng::seed_from_u64(seed))
}

pub(crate) fn device(common_name: &str) -> CertificateTemplate<'_> {
    CertificateTemplate { common_name, validity: VALIDITY, kind: CertificateKind::EndEntity }
}

pub(crate) fn authority(name: &str, path_len: Option<u8>) -> CertificateTemplate<'_> {
    CertificateTemplate { kind: CertificateKind::Authority { path_len }, ..device(name) }
}

pub(crate) fn self_signed(template: CertificateTemplate<'_>, key: PrivateKey) -> Identity {
    template.self_signed(key, &mut ChaCha8Rng::seed_from_u64(0)).unwrap()
}

/// A certificate from `issuer`, followed by the whole chain of `issuer`.
pub(crate) fn issued(
    template: CertificateTemplate<'_>,
    key: PrivateKey,
    issuer: &Identity,
) -> Identity {
    let alone = template.issue(key.public_key(), issuer, &mut ChaCha8Rng::seed_from_u64(0));
    Identity::new(key, alone.unwrap().followed_by(issuer.credential()).unwrap()).unwrap()
}

/// The end entity's certificate, without its chain.
pub(crate) fn alone(identity: &Identity) -> Credential {
    Credential::parse(identity.credential().end_entity()).unwrap()
}

/// Replaces the first `from` with `to`. Both are hex.
pub(crate) fn replaced(bytes: &[u8], from: &str, to: &str) -> Vec<u8> {
    let [from, to] = [from, to].map(|hex| hex::decode(hex).unwrap());
    let at = bytes.windows(from.len()).position(|window| window == from).unwrap();
    [&bytes[..at], &to, &bytes[at + from.len()..]].concat()
}
