//! The exchange at `/authz-info` (RFC 9203, section 4).

#![allow(clippy::unwrap_used)]

use ciborium::Value;
use keyfold_protocol::ace::*;
use keyfold_protocol::cose::{AeadAlg, Curve};
use keyfold_protocol::oscore::Id;

use crate::support::*;
use crate::tokens::osc;

pub(crate) fn request() -> Value {
    map([(1, h("8343a101")), (40, h("018a278f7faab55a")), (43, h("1645"))])
}

pub(crate) fn response() -> Value {
    map([(42, h("25a8991cd700ac01")), (44, h("0000"))])
}

fn exchange() -> (TokenRequest, TokenResponse) {
    let request = TokenRequest::decode(&cbor(&request())).unwrap();
    (request, TokenResponse::decode(&cbor(&response())).unwrap())
}

fn input_material(osc: Value) -> InputMaterial {
    let information = map([(1, h("8343a101")), (2, 3600.into()), (8, map([(4, osc)]))]);
    AccessInformation::decode(&cbor(&information)).unwrap().material.unwrap()
}

#[test]
fn the_master_salt_matches_the_example() {
    let input = input_material(with(&osc(), 5, Some(h("f9af838368e353e78888e1426bd94e6f"))));
    let (sent, received) = exchange();
    assert_eq!((sent.encode(), received.encode(&sent)), (cbor(&request()), cbor(&response())));

    let server = input.server_material(&sent, &received).unwrap();
    let salt = "50f9af838368e353e78888e1426bd94e6f 48018a278f7faab55a 4825a8991cd700ac01";
    assert_eq!(server.master_salt.expose(), unhex(salt));
    assert_eq!(server.sender_id.as_bytes(), [0x16, 0x45]);
    assert_eq!(server.recipient_id.as_bytes(), [0, 0]);
    assert_eq!(input.client_material(&sent, &received), Ok(server.mirrored()));
}

#[test]
fn without_a_salt_the_master_salt_is_the_two_nonces() {
    let (request, response) = exchange();
    let material = input_material(osc()).server_material(&request, &response).unwrap();
    assert_eq!(material.master_salt.expose(), unhex("48018a278f7faab55a 4825a8991cd700ac01"));
}

/// Invariant 2.
#[test]
fn no_channel_is_made_from_equal_overlong_or_missing_parts() {
    let (input, (request, response)) = (input_material(osc()), exchange());
    let equal = TokenResponse { server_recipient_id: Id::new(&[0x16, 0x45]), ..response.clone() };
    assert_eq!(
        input.client_material(&request, &equal).unwrap_err().field,
        "ace_server_recipientid"
    );
    let short = InputMaterial { aead: AeadAlg::AesCcm64_64_128, ..input.clone() };
    assert_eq!(
        short.server_material(&request, &response).unwrap_err().field,
        "ace_client_recipientid"
    );
    let update = TokenRequest { nonce1: None, ..request };
    assert_eq!(input.server_material(&update, &response), error("nonce1", Fault::Missing));
}

#[test]
fn an_update_of_access_rights_is_a_bare_token_and_an_empty_answer() {
    let update = TokenRequest { access_token: vec![1], ..TokenRequest::default() };
    assert_eq!(update.encode(), unhex("a1 01 4101"));
    assert!(TokenResponse::default().encode(&update).is_empty());
    assert_eq!(TokenResponse::decode(&[]), Ok(TokenResponse::default()));
}

#[test]
fn group_information_is_sent_when_asked_for_and_under_the_same_labels() {
    let mut info = GroupInfo::default();
    for (n, parameters) in every_kind_of_group().enumerate() {
        info.add(&format!("g{n}"), &parameters, identity(Curve::P256, 1).credential());
    }
    let response = TokenResponse { challenge: Some(vec![7; 8]), info, ..exchange().1 };
    for asked in [&[][..], &[45], &[45, 47, 48], &[45, 92, 93], &[47, 93]] {
        let wire = asked.iter().fold(request(), |map, label| with(&map, *label, Some(Value::Null)));
        let request = TokenRequest::decode(&cbor(&wire)).unwrap();
        assert_eq!(request.encode(), cbor(&wire));

        let payload = response.encode(&request);
        let answer: Value = ciborium::from_reader(&payload[..]).unwrap();
        let labels: Vec<_> = answer.into_map().unwrap().into_iter().map(|entry| entry.0).collect();
        let mut expected = [&[42, 44, 46], asked].concat();
        expected.sort_unstable();
        assert_eq!(Value::Array(labels), array(expected));
        if asked.len() == 3 {
            assert_eq!(TokenResponse::decode(&payload), Ok(response.clone()));
        }
    }
    let not_null = cbor(&with(&request(), 45, Some(1.into())));
    assert_eq!(TokenRequest::decode(&not_null).unwrap_err().field, "sign_info");
}
