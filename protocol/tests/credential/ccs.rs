//! CWT Claims Sets.

use keyfold_protocol::cose::{CryptoError, Curve};
use keyfold_protocol::credential::CredentialError::{self, Malformed};
use keyfold_protocol::credential::{Credential, CredentialFormat, Identity, MAX_LEN};

use crate::maker::key;

/// Parses hex in which X and Y stand for the coordinates of a P-256 key, as byte strings.
fn parse(template: &str) -> Result<Credential, CredentialError> {
    let key = key(Curve::P256, 1);
    let [x, y] = [key.public_key().x(), key.public_key().y().unwrap()]
        .map(|coordinate| format!("5820{}", hex::encode(coordinate)));
    let bytes = hex::decode(template.replace(' ', "").replace('X', &x).replace('Y', &y)).unwrap();
    Credential::parse(&bytes).inspect(|credential| assert_eq!(credential.end_entity(), bytes))
}

#[test]
fn what_is_written_is_read_back_on_every_curve() {
    for &curve in Curve::ALL {
        let key = key(curve, 1);
        for (subject, kid, alg) in [(None, None, None), (Some("é"), Some(&[1, 2][..]), Some(-7))] {
            let written = Credential::new_ccs(key.public_key(), subject, kid, alg);
            let read = Credential::parse(written.as_bytes()).unwrap();
            assert_eq!((read.subject(), read.kid(), read.alg()), (subject, kid, alg));
            assert_eq!((read.format(), read.validity()), (CredentialFormat::Ccs, None));
            assert_eq!(read, written);
        }
    }
}

#[test]
fn a_key_with_only_x_agrees_but_does_not_verify() {
    let credential = parse("a108a101 a3 0102 2001 21X").unwrap();
    assert!(!credential.can_verify());
    assert!(Identity::new(key(Curve::P256, 1), credential.clone()).is_ok());
    let refusal = Identity::new(key(Curve::P256, 2), credential).unwrap_err();
    assert_eq!(refusal, CredentialError::NotOurKey);
}

#[test]
fn y_may_be_given_by_its_sign() {
    let key = key(Curve::P256, 1);
    let odd = key.public_key().y().unwrap()[31] & 1;
    let credential = parse(&format!("a108a101 a4 0102 2001 21X 22{:x}", 0xf4 + odd)).unwrap();
    assert_eq!(credential.public_key(), key.public_key());
    assert!(credential.can_verify());
}

#[test]
fn unknown_claims_and_unusual_encodings_are_kept() {
    assert!(parse("bf 616100 1808a101 a4 22Y 21X 2001 0102 ff").unwrap().can_verify());
    // Strings in chunks, a label and a value as bignums, and a claim that is a tagged float.
    let odd = parse("a3 027f61616162ff 04c1f93c00 c24108a101 a4 0102 20c24101 215f40Xff 22Y");
    assert_eq!(odd.unwrap().subject(), Some("ab"));
    let deep = format!("a2 09{}00 08a101 a3 0102 2001 21X", "81".repeat(15));
    assert!(parse(&deep).is_ok());
}

#[test]
fn each_defect_is_named() {
    for (template, reason) in [
        ("a108a101 a5 0102 2001 21X 22Y 23X", CredentialError::HoldsPrivateKey),
        ("a108a101 a4 0102 2001 21X 21Y", Malformed("a label is repeated")),
        ("a2 08a101a30102200121X 1808a101a30102200121X", Malformed("a label is repeated")),
        ("a108a101 a3 0102 2002 21X", CredentialError::UnsupportedKey),
        ("a108a101 a3 0101 2001 21X", CredentialError::UnsupportedKey),
        ("a108a101 a4 0102 2001 21X 22X", CryptoError::OffCurve.into()),
        ("a108a101 a3 0102 2001 214101", CryptoError::Length.into()),
        ("a108a101 a2 0102 2001", Malformed("its key has no x coordinate")),
        ("a108a101 a3 0102 2001 21X 00", Malformed("bytes follow the claims set")),
        ("a1026161", Malformed("it has no cnf claim")),
        ("a2 08a101a30102200121X c24108a0", Malformed("a label is repeated")),
        ("a2 09ff 08a101a30102200121X", Malformed("it is not CBOR")),
        ("a2 0261ff 08a101a30102200121X", Malformed("it is not CBOR")),
        ("a2 095f6161ff 08a101a30102200121X", Malformed("it is not CBOR")),
        ("bf 08a101a30102200121X 09 ff", Malformed("it is not CBOR")),
        ("", Malformed("it is not CBOR")),
        (&"a100".repeat(1000), Malformed("it is not CBOR")),
        (&"00".repeat(MAX_LEN + 1), CredentialError::TooLong),
    ] {
        assert_eq!(parse(template), Err(reason), "{template:.80}");
    }
}
