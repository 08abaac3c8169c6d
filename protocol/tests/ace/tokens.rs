//! Access tokens (RFC 9200, section 5.10.1.1).

#![allow(clippy::unwrap_used)]

use ciborium::Value;
use coset::{CborSerializable, CoseEncrypt0Builder, HeaderBuilder, iana};
use keyfold_protocol::ace::*;
use keyfold_protocol::coap::Code;
use keyfold_protocol::cose::{AeadAlg, AeadKey, CoseMessage, HkdfAlg};
use keyfold_protocol::group::Roles;

use crate::support::*;

pub(crate) const NOW: u64 = 1_444_000_000;
/// RFC 8392, Appendix A.2.1.
const KEY: &str = "231f4c4d4d3051fdc2ec0a3851d5b383";

pub(crate) fn issuer() -> Issuer {
    let (issuer, audience) = ("coap://as.example.com".into(), "coap://light.example.com".into());
    Issuer { issuer, audience, key: unhex(KEY).into() }
}

pub(crate) fn osc() -> Value {
    map([(0, h("01")), (2, h("f9af838368e353e78888e1426bd94e6f"))])
}

pub(crate) fn claims() -> Value {
    map([
        (1, issuer().issuer.into()),
        (2, "lamp-1".into()),
        (3, issuer().audience.into()),
        (4, (NOW + 60).into()),
        (8, map([(4, osc())])),
        (9, h("81 82 626731 06")),
    ])
}

/// An untagged token, made with coset.
pub(crate) fn token(claims: &[u8]) -> Vec<u8> {
    let encrypt = |plaintext: &[u8], aad: &[u8]| {
        let mut buffer = plaintext.to_vec();
        let key = AeadKey::new(AeadAlg::AesCcm16_64_128, &unhex(KEY)).unwrap();
        key.seal(&[9; 13], aad, &mut buffer).unwrap();
        buffer
    };
    CoseEncrypt0Builder::new()
        .protected(HeaderBuilder::new().algorithm(iana::Algorithm::AES_CCM_16_64_128).build())
        .unprotected(HeaderBuilder::new().iv(vec![9; 13]).build())
        .create_ciphertext(claims, &[], encrypt)
        .build()
        .to_vec()
        .unwrap()
}

fn open_with(claim: i64, value: Option<Value>) -> Result<AccessToken, TokenError> {
    AccessToken::open(&token(&cbor(&with(&claims(), claim, value))), &[issuer()], NOW)
}

fn open_with_osc(label: i64, value: Option<Value>) -> Result<InputMaterial, TokenError> {
    match open_with(8, Some(map([(4, with(&osc(), label, value))])))?.confirmation {
        Confirmation::Material(material) => Ok(material),
        Confirmation::Kid(_) => panic!("the token has input material"),
    }
}

fn malformed_field<T>(result: Result<T, TokenError>) -> &'static str {
    match result.err() {
        Some(error @ TokenError::Malformed(cause)) if error.code() == Code::BAD_REQUEST => {
            cause.field
        }
        other => panic!("not refused as malformed: {other:?}"),
    }
}

/// RFC 8392, Appendices A.1 and A.5.
#[test]
fn the_encrypted_cwt_of_the_rfc_opens() {
    let token = unhex(
        "d08343a1010aa2044c53796d6d6574726963313238054d99a0d7846e762c49ff
         e8a63e0b5858b918a11fd81e438b7f973d9e2e119bcb22424ba0f38a80f27562
         f400ee1d0d6c0fdb559c02421fd384fc2ebe22d7071378b0ea7428fff157444d
         45f7e6afcda1aae5f6495830c58627087fc5b4974f319a8707a635dd643b",
    );
    assert_eq!(CoseMessage::decode(&token, None).unwrap().encode(), token);
    let open = |now| AccessToken::open(&token, &[issuer()], now);
    assert_eq!(open(1_443_944_943), Err(TokenError::NotYetValid));
    assert_eq!(open(1_444_064_944), Err(TokenError::Expired));
    // It passes every other check, but is no ACE token.
    assert_eq!(malformed_field(open(1_443_944_944)), "scope");
}

#[test]
fn a_token_opens_with_or_without_tags() {
    let stranger = Issuer { key: vec![1; 16].into(), ..issuer() };
    let other_audience = Issuer { audience: "another".into(), ..issuer() };
    let issuers = [stranger, other_audience, issuer()];
    for tags in ["", "d0", "d83d d0"] {
        let token = [unhex(tags), token(&cbor(&claims()))].concat();
        let opened = AccessToken::open(&token, &issuers, NOW).unwrap();
        assert_eq!((opened.issuer, opened.subject.as_deref()), (2, Some("lamp-1")));
        assert_eq!(opened.expires_at, Some(NOW + 60));
        assert_eq!(opened.scope, [ScopeEntry { group: "g1".into(), roles: Roles::SENDERS }]);
    }
}

#[test]
fn no_changed_bit_goes_unnoticed() {
    let good = token(&cbor(&claims()));
    for bit in 0..good.len() * 8 {
        let mut forged = good.clone();
        forged[bit / 8] ^= 1 << (bit % 8);
        assert!(AccessToken::open(&forged, &[issuer()], NOW).is_err(), "bit {bit}");
    }
}

#[test]
fn refusals_have_the_specified_codes() {
    let refusal = |result: Result<AccessToken, TokenError>| {
        result.map(drop).map_err(|error| (error, error.code().to_string()))
    };
    let cases = [
        (AccessToken::open(&token(&cbor(&claims())), &[], NOW), TokenError::Unauthentic, "4.01"),
        (open_with(1, Some("another".into())), TokenError::Issuer, "4.01"),
        (open_with(4, Some(NOW.into())), TokenError::Expired, "4.01"),
        (open_with(4, Some((-5).into())), TokenError::Expired, "4.01"),
        (open_with(3, Some("another".into())), TokenError::Audience, "4.03"),
        (open_with(3, Some(array(["another"]))), TokenError::Audience, "4.03"),
        (AccessToken::open(&[0; MAX_TOKEN_LEN + 1], &[], NOW), TokenError::TooLong, "4.13"),
    ];
    for (result, error, code) in cases {
        assert_eq!(refusal(result), Err((error, code.into())));
    }
    assert_eq!(malformed_field(AccessToken::open(b"junk", &[issuer()], NOW)), "COSE message");
    assert_eq!(malformed_field(open_with(4, Some(f64::NAN.into()))), "exp");
    assert_eq!(malformed_field(open_with(8, None)), "cnf");
    assert_eq!(malformed_field(open_with(38, Some(1.into()))), "ace_profile");
}

#[test]
fn claims_may_take_their_other_shapes() {
    assert!(open_with(3, Some(array(["another", &issuer().audience]))).is_ok());
    assert_eq!(open_with(4, Some((NOW as f64 + 9.5).into())).unwrap().expires_at, Some(NOW + 9));
    let update = open_with(8, Some(map([(3, h("01"))]))).unwrap();
    assert_eq!(update.confirmation, Confirmation::Kid(vec![1]));
}

#[test]
fn a_lifetime_shortens_a_token_but_cannot_stand_alone() {
    assert_eq!(open_with(40, Some(10.into())).unwrap().expires_at, Some(NOW + 10));
    let alone = with(&with(&claims(), 4, None), 40, Some(10.into()));
    assert_eq!(malformed_field(AccessToken::open(&token(&cbor(&alone)), &[issuer()], NOW)), "exp");
}

/// RFC 9594, section 7.
#[test]
fn a_scope_may_have_its_own_tag_and_no_other() {
    let tagged = |tag| Some(Value::Tag(tag, h("81 82 626731 06").into()));
    assert_eq!(
        open_with(9, tagged(1_668_547_113)).unwrap().scope,
        open_with(99, None).unwrap().scope
    );
    for bad in [tagged(1_668_547_112), Some("g1_requester".into()), Some(h("80"))] {
        assert_eq!(malformed_field(open_with(9, bad)), "scope");
    }
}

/// RFC 9203, sections 3.2.1 and 4.2.
#[test]
fn input_material_names_its_algorithms_and_nothing_unknown() {
    assert_eq!(open_with_osc(4, Some("A128GCM".into())).unwrap().aead, AeadAlg::A128Gcm);
    for hkdf in [7.into(), (-11).into(), "HMAC 512/512".into()] {
        assert_eq!(open_with_osc(3, Some(hkdf)).unwrap().hkdf, HkdfAlg::Sha512);
    }
    assert_eq!(malformed_field(open_with_osc(99, Some(0.into()))), "osc");
    assert_eq!(malformed_field(open_with_osc(0, None)), "id");
    assert_eq!(malformed_field(open_with_osc(2, None)), "ms");
    assert_eq!(malformed_field(open_with_osc(1, Some(2.into()))), "version");
}
