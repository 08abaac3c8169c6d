//! Making and reading certificates.

use keyfold_protocol::cose::{CryptoError, Curve};
use keyfold_protocol::credential::{
    CertificateTemplate, Credential, CredentialError, CredentialFormat, MAX_CHAIN_LEN, Validity,
};
use sha2::{Digest, Sha256};

use crate::maker::{VALIDITY, alone, authority, device, issued, key, replaced, self_signed};

#[test]
fn a_certificate_shows_its_key_subject_validity_and_fingerprint() {
    let root = self_signed(authority("root", None), key(Curve::P256, 1));
    for &curve in Curve::ALL {
        let certificate = alone(&issued(device("lamp, hall"), key(curve, 2), &root));
        assert_eq!(certificate.format(), CredentialFormat::X509);
        assert_eq!(certificate.public_key(), key(curve, 2).public_key());
        assert_eq!(certificate.subject(), Some(r"CN=lamp\, hall"));
        assert_eq!(certificate.validity(), Some(VALIDITY));
        assert_eq!(certificate.fingerprint()[..], Sha256::digest(certificate.as_bytes())[..]);
    }
}

#[test]
fn a_chain_is_kept_whole_and_only_its_first_certificate_is_the_end_entity() {
    let root = self_signed(authority("root", None), key(Curve::Ed25519, 1));
    let lamp = alone(&issued(device("lamp"), key(Curve::P256, 2), &root));
    let wrap = |c: &Credential| minicbor::to_vec(<&minicbor::bytes::ByteSlice>::from(c.as_bytes()));
    let [first, second] = [&lamp, root.credential()].map(|c| wrap(c).unwrap());
    for bytes in [first.clone(), [&[0x82], &first[..], &second].concat()] {
        let chain = Credential::parse(&bytes).unwrap();
        assert_eq!((chain.as_bytes(), chain.end_entity()), (&bytes[..], lamp.as_bytes()));
        assert_eq!(chain.fingerprint(), lamp.fingerprint());
    }
    for bytes in [
        vec![0x80],
        [&[0x82], &first[..]].concat(),
        [&[0x82], &first[..], &[0x41, 0x30]].concat(),
        [&first[..], &second].concat(),
        [lamp.as_bytes(), root.credential().as_bytes()].concat(),
    ] {
        assert!(matches!(Credential::parse(&bytes), Err(CredentialError::Malformed(_))));
    }
    let long = [vec![0x81 + MAX_CHAIN_LEN as u8], first.repeat(MAX_CHAIN_LEN + 1)].concat();
    assert_eq!(Credential::parse(&long), Err(CredentialError::ChainTooLong));
}

#[test]
fn weak_keys_and_other_curves_are_refused() {
    let key = key(Curve::Ed25519, 1);
    let x = hex::encode(key.public_key().x());
    let certificate = alone(&self_signed(device("lamp"), key));
    let parse = |from, to: &str| Credential::parse(&replaced(certificate.as_bytes(), from, to));
    assert_eq!(parse(&x, &"00".repeat(32)), Err(CryptoError::WeakKey.into()));
    assert_eq!(parse("2b65700321", "2b65710321"), Err(CredentialError::UnsupportedKey));
}

#[test]
fn a_template_is_signed_only_if_it_can_be_written() {
    let sign = |template: CertificateTemplate<'_>, curve| {
        let identity = template.self_signed(key(curve, 1), &mut rand::rng());
        identity.map(|identity| identity.credential().validity())
    };
    let until = |not_after| Validity { not_after, ..VALIDITY };
    let template = |not_after| CertificateTemplate { validity: until(not_after), ..device("gm") };
    let last = Validity::NO_EXPIRY;
    assert_eq!(sign(template(last), Curve::P256), Ok(Some(until(last))));
    assert!(sign(template(last + 1), Curve::P256).is_err());
    assert!(sign(device(""), Curve::P256).is_err());
    assert_eq!(sign(device("gm"), Curve::X25519), Err(CryptoError::WrongCurve.into()));
}
