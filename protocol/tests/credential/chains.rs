//! Validating chains.

use keyfold_protocol::cose::Curve::{self, Ed25519, P256};
use keyfold_protocol::credential::{
    CertificateTemplate, ChainError, Credential, Identity, Validity,
};
use x509_cert::der::{AnyRef, Decode, Reader, SliceReader};

use crate::maker::{NOW, alone, authority, device, issued, key, replaced, self_signed};

fn root(path_len: Option<u8>) -> Identity {
    self_signed(authority("root", path_len), key(Ed25519, 1))
}

fn lamp(issuer: &Identity) -> Identity {
    issued(device("lamp"), key(P256, 3), issuer)
}

fn validate(chain: &Credential, anchor: &Identity) -> Result<(), ChainError> {
    chain.validate_chain([anchor.credential()], NOW).map(|_| ())
}

/// A certificate from [`root`], changed in place and signed again.
fn altered(identity: &Identity, from: &str, to: &str) -> Credential {
    let mut der = replaced(identity.credential().end_entity(), from, to);
    let fields = AnyRef::from_der(&der).unwrap().value();
    let signed = SliceReader::new(fields).unwrap().tlv_bytes().unwrap();
    let signature = root(None).key().sign(signed).unwrap();
    *der.last_chunk_mut().unwrap() = signature;
    Credential::parse(&der).unwrap()
}

#[test]
fn a_chain_leads_to_its_anchor_with_or_without_it() {
    for (upper, lower) in [(P256, Ed25519), (Ed25519, P256)] {
        let root = self_signed(authority("root", Some(1)), key(upper, 1));
        let other = self_signed(authority("other", None), key(upper, 9));
        let factory = issued(authority("factory", Some(0)), key(lower, 2), &root);
        let ccs = Credential::new_ccs(root.key().public_key(), None, None, None);
        let anchors = [&ccs, other.credential(), root.credential()];
        assert_eq!(ccs.validate_chain(anchors, NOW), Err(ChainError::NotACertificate));
        for &curve in Curve::ALL {
            let lamp = issued(device("lamp"), key(curve, 3), &factory);
            let short = alone(&lamp).followed_by(&alone(&factory)).unwrap();
            assert_eq!(lamp.credential().validate_chain(anchors, NOW), Ok(root.credential()));
            assert_eq!(short.validate_chain(anchors, NOW), Ok(root.credential()));
            assert_eq!(validate(&alone(&lamp), &factory), Ok(()));
            assert_eq!(validate(&alone(&lamp), &root), Err(ChainError::UnknownIssuer));
            assert_eq!(validate(lamp.credential(), &other), Err(ChainError::UnknownIssuer));
            let gap = alone(&lamp).followed_by(root.credential()).unwrap();
            assert_eq!(validate(&gap, &root), Err(ChainError::OutOfOrder));
        }
    }
}

#[test]
fn an_anchors_name_is_not_enough() {
    let impostor = self_signed(authority("root", None), key(Ed25519, 9));
    assert_eq!(validate(lamp(&impostor).credential(), &root(None)), Err(ChainError::BadSignature));

    let factory = issued(authority("factory", None), key(P256, 2), &root(None));
    let impostor = self_signed(authority("factory", None), key(P256, 9));
    let grafted = alone(&lamp(&impostor)).followed_by(factory.credential()).unwrap();
    assert_eq!(validate(&grafted, &root(None)), Err(ChainError::BadSignature));
}

#[test]
fn every_certificate_must_be_valid_at_the_time() {
    let root = root(None);
    let at = |now| lamp(&root).credential().validate_chain([root.credential()], now).err();
    let expected = [Some(ChainError::NotYetValid), None, None, Some(ChainError::Expired)];
    assert_eq!([999, 1000, 2000, 2001].map(at), expected);

    let validity = Validity { not_before: 0, not_after: NOW - 1 };
    let expired = |name| CertificateTemplate { validity, ..authority(name, None) };
    let factory = issued(expired("factory"), key(P256, 2), &root);
    assert_eq!(validate(lamp(&factory).credential(), &root), Err(ChainError::Expired));

    let old_root = self_signed(expired("root"), root.key().clone());
    assert_eq!(validate(lamp(&root).credential(), &old_root), Err(ChainError::Expired));
    let both = [old_root.credential(), root.credential()];
    assert_eq!(alone(&lamp(&root)).validate_chain(both, NOW), Ok(root.credential()));
}

#[test]
fn a_device_cannot_certify_another() {
    let second = issued(device("second"), key(P256, 4), &lamp(&root(None)));
    assert_eq!(validate(second.credential(), &root(None)), Err(ChainError::NotAnAuthority));
}

#[test]
fn path_length_counts_the_authorities_below_but_not_a_renewed_key() {
    let root = root(Some(0));
    assert_eq!(validate(lamp(&root).credential(), &root), Ok(()));
    let factory = issued(authority("factory", None), key(P256, 2), &root);
    assert_eq!(validate(lamp(&factory).credential(), &root), Err(ChainError::PathTooLong));
    let renewed = issued(authority("root", None), key(P256, 2), &root);
    assert_eq!(validate(lamp(&renewed).credential(), &root), Ok(()));
}

#[test]
fn key_usage_binds_authorities_and_end_entities() {
    let root = root(None);
    // From keyCertSign to cRLSign.
    let factory = issued(authority("factory", None), key(P256, 2), &root);
    let chain =
        alone(&lamp(&factory)).followed_by(&altered(&factory, "040403020204", "040403020102"));
    assert_eq!(validate(&chain.unwrap(), &root), Err(ChainError::KeyUsage));
    // From digitalSignature and keyAgreement to keyEncipherment.
    let lamp = altered(&lamp(&root), "040403020388", "040403020520");
    assert_eq!(validate(&lamp, &root), Err(ChainError::KeyUsage));
}

#[test]
fn an_unknown_extension_is_refused_only_if_it_is_binding() {
    let root = root(None);
    let with = |from, to| validate(&altered(&lamp(&root), from, to), &root);
    // keyUsage is critical here, and authorityKeyIdentifier is not.
    let (key_usage, authority_key) = ("0603551d0f", "0603551d23");
    let (unknown, name_constraints) = ("0603551d63", "0603551d1e");
    assert_eq!(with(authority_key, unknown), Ok(()));
    assert_eq!(with(key_usage, unknown), Err(ChainError::UnsupportedExtension));
    assert_eq!(with(authority_key, name_constraints), Err(ChainError::UnsupportedExtension));
    assert_eq!(with(authority_key, key_usage), Err(ChainError::MalformedExtension));
}

#[test]
fn the_signature_algorithm_is_a_known_one_and_the_one_that_was_signed() {
    let root = root(None);
    let inner_ed448 = altered(&lamp(&root), "06032b6570", "06032b6571");
    assert_eq!(validate(&inner_ed448, &root), Err(ChainError::BadSignature));
    let both = Credential::parse(&replaced(inner_ed448.as_bytes(), "06032b6570", "06032b6571"));
    assert_eq!(validate(&both.unwrap(), &root), Err(ChainError::UnsupportedAlgorithm));
}
