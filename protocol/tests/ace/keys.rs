//! The messages that carry keys.

use ciborium::Value;
use keyfold_protocol::ace::*;
use keyfold_protocol::cose::{HkdfAlg, SignAlg};
use keyfold_protocol::credential::CredentialFormat;
use keyfold_protocol::group::{Epoch, Parameters, Roles};

use crate::support::*;

fn key_object() -> Value {
    map([
        (2, h("0102030405060708090a0b0c0d0e0f10")),
        (3, 5.into()),
        (4, 10.into()),
        (5, h("9e7c")),
        (6, h("37fc")),
        (7, h("25")),
        (8, 14.into()),
        (9, 10.into()),
        (10, (-8).into()),
        (11, array([array([1]), array([1, 6])])),
        (12, (-27).into()),
        (13, array([array([1]), array([1, 4])])),
    ])
}

pub(crate) fn join_response() -> Value {
    map([
        (7, 1.into()),
        (8, key_object()),
        (9, 12.into()),
        (10, 1.into()),
        (11, 1_609_459_200.into()),
        (12, 2_592_000.into()),
        (13, array([h("a1")])),
        (14, array([6])),
        (15, array([h("52")])),
        (16, map([(1, 3600.into()), (2, 0.into())])),
        (17, h("a2")),
        (18, h("aff56da30b7db12a")),
        (19, h("f3e4")),
        (20, (-65537).into()),
        (27, h("8200")),
        (28, "coap://[ff05::fd]/ace-group/g1".into()),
        (34, array([h("01")])),
    ])
}

fn with_key(label: i64, value: Option<Value>) -> Result<KeyResponse, DecodeError> {
    KeyResponse::decode(&cbor(&with(&join_response(), 8, Some(with(&key_object(), label, value)))))
}

#[test]
fn a_response_with_every_part_has_the_registered_labels() {
    let nonce = unhex("aff56da30b7db12a");
    let response = KeyResponse {
        parameters: Some(Parameters::new(SignAlg::EdDsa)),
        sender_id: Some(sid(0x25)),
        exp: Some(1_609_459_200),
        exi: Some(2_592_000),
        peers: Some(vec![Peer {
            sender_id: sid(0x52),
            roles: Roles::SENDERS,
            credential: vec![0xa1],
        }]),
        policies: Some(Policies::default()),
        manager: Some(ManagerProof { credential: vec![0xa2], nonce, evidence: unhex("f3e4") }),
        rekeying_scheme: Some(-65537),
        mgt_key_material: Some(unhex("8200").into()),
        control_group_uri: Some("coap://[ff05::fd]/ace-group/g1".into()),
        stale_ids: Some(vec![sid(1)]),
        ..KeyResponse::new(material())
    };
    let encoded = response.encode();
    assert_eq!(*encoded, cbor(&join_response()));
    // Invariant 7: a buffer that had grown would have left a copy of the key behind.
    assert_eq!(encoded.capacity(), encoded.len());
    assert_eq!(KeyResponse::decode(&encoded), Ok(response));
}

#[test]
fn every_kind_of_group_survives_the_trip() {
    for parameters in every_kind_of_group() {
        for hkdf in HkdfAlg::ALL.iter().copied() {
            let parameters = Some(Parameters { hkdf, ..parameters });
            let response = KeyResponse { parameters, ..KeyResponse::new(material()) };
            assert_eq!(KeyResponse::decode(&response.encode()), Ok(response));
        }
    }
}

/// The profile, sections 6.4 and 11.1.
#[test]
fn an_absent_salt_is_empty_on_joining_and_unchanged_on_rekeying() {
    let joined = with_key(5, None).unwrap();
    assert!(!joined.keeps_salt && joined.material.master_salt.is_empty());
    let rekeying = map([(7, 1.into()), (8, map([(2, h("01")), (6, h("37fd"))])), (9, 13.into())]);
    let rekeyed = KeyResponse::decode(&cbor(&rekeying)).unwrap();
    assert!(rekeyed.keeps_salt && rekeyed.parameters.is_none());
}

#[test]
fn keys_that_cannot_be_used_are_refused_by_name() {
    assert_eq!(with_key(2, None), error("ms", Fault::Missing));
    assert_eq!(with_key(2, Some(h(""))).unwrap_err().field, "ms");
    assert_eq!(with_key(9, Some((-65531).into())), error("gp_enc_alg", Fault::Unsupported));
    assert_eq!(with_key(12, Some((-28).into())), error("ecdh_alg", Fault::Unsupported));
    let ed448 = array([array([1]), array([1, 7])]);
    assert_eq!(with_key(11, Some(ed448)), error("sign_params", Fault::Unsupported));
    assert_eq!(with_key(7, Some(h("0102030405060708"))).unwrap_err().field, "group_senderId");
    let other_type = cbor(&with(&join_response(), 7, Some(2.into())));
    assert_eq!(KeyResponse::decode(&other_type), error("gkty", Fault::Unsupported));
}

/// The profile, section 9.6.
#[test]
fn verification_data_matches_the_example() {
    let key = map([
        (3, 5.into()),
        (6, h("37fc")),
        (8, 33.into()),
        (9, 10.into()),
        (10, (-8).into()),
        (11, array([array([1]), array([1, 6])])),
    ]);
    let wire = cbor(&map([
        (7, 1.into()),
        (8, key),
        (9, 12.into()),
        (10, 1.into()),
        (11, 1_609_459_200.into()),
        (12, 2_592_000.into()),
        (33, h("bc661fae6742abc3dd01beda1142567c")),
    ]));
    let both = Parameters::new(SignAlg::EdDsa);
    let data = VerificationData {
        epoch: Epoch(12),
        gid: gid("37fc"),
        parameters: Parameters {
            credential_format: CredentialFormat::X509,
            pairwise_mode: None,
            ..both
        },
        signature_encryption_key: unhex("bc661fae6742abc3dd01beda1142567c").into(),
        exp: Some(1_609_459_200),
        exi: Some(2_592_000),
    };
    assert_eq!(*data.encode(), wire);
    assert_eq!(VerificationData::decode(&wire), Ok(data.clone()));

    for alg in SignAlg::ALL {
        let data = VerificationData { parameters: Parameters::new(*alg), ..data.clone() };
        assert_eq!(VerificationData::decode(&data.encode()), Ok(data));
    }
}

#[test]
fn a_renewal_gives_a_sender_id_or_a_new_epoch() {
    assert_eq!(*RenewalResponse::SenderId(sid(9)).encode(), unhex("a1 15 4109"));
    let rekeyed = RenewalResponse::Rekeyed(KeyResponse::new(material()).into());
    for response in [RenewalResponse::SenderId(sid(9)), rekeyed] {
        assert_eq!(RenewalResponse::decode(&response.encode()), Ok(response));
    }
}
