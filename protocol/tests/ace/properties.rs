//! No input makes a parser panic, and what is read can be written and read again.

use keyfold_protocol::ace::*;
use keyfold_protocol::cose::{CoseKind, CoseMessage, Curve};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::support::*;
use crate::{authz_info, keys, requests, tokens};

/// A valid message with up to three bytes replaced, removed or inserted.
fn damaged() -> impl Strategy<Value = Vec<u8>> {
    let mut valid = [
        requests::join_request(),
        keys::join_response(),
        with(&keys::join_response(), 33, Some(h("01"))),
        authz_info::request(),
        authz_info::response(),
        tokens::claims(),
        map([(0, array([h("37fc")])), (1, array(["g1"]))]),
        map([(0, map([(0, 4.into())])), (-1, "title".into())]),
    ]
    .map(|value| cbor(&value))
    .to_vec();
    valid.push(tokens::token(b"claims"));
    valid.extend(every_kind_of_group().map(|parameters| {
        let info = GroupInfo::of("g", &parameters, identity(Curve::P256, 1).credential());
        JoinHints { info, challenge: None }.encode()
    }));
    let heads =
        select(&[0x1b, 0x3b, 0x40, 0x5f, 0x80, 0x9b, 0x9f, 0xa0, 0xbf, 0xc1, 0xf6, 0xff][..]);
    let edit = (0..3, any::<Index>(), prop_oneof![heads, any::<u8>()]);
    (select(valid), vec(edit, 0..4)).prop_map(|(mut bytes, edits)| {
        for (how, at, byte) in edits {
            let at = at.index(bytes.len());
            match how {
                0 => bytes[at] = byte,
                1 => drop(bytes.remove(at)),
                _ => bytes.insert(at, byte),
            }
        }
        bytes
    })
}

macro_rules! is_stable {
    ($bytes:expr, $($message:ty),*) => {$(
        if let Ok(message) = <$message>::decode($bytes) {
            prop_assert_eq!(<$message>::decode(&message.encode()), Ok(message));
        }
    )*};
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(9594),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn what_is_accepted_survives_another_trip(bytes in damaged()) {
        is_stable!(
            &bytes, JoinRequest, CredentialUpdate, CredsFilter, KeyResponse, RenewalResponse,
            VerificationData, ManagerProof, ManagerProofRequest, JoinHints, NamesRequest,
            NamesResponse, Policies, Problem, StaleIds, ScopeEntry, TokenRequest
        );
        if let Ok(Some(response)) = CredsResponse::decode(&bytes) {
            prop_assert_eq!(CredsResponse::decode(&response.encode()), Ok(Some(response)));
        }
        if let Ok(response) = TokenResponse::decode(&bytes) {
            let again = TokenResponse::decode(&response.encode(&TokenRequest::default()));
            prop_assert_eq!(again.map(|again| again.nonce2), Ok(response.nonce2));
        }
        if let Ok(message) = CoseMessage::decode(&bytes, Some(CoseKind::Encrypt0)) {
            prop_assert_eq!(CoseMessage::decode(&message.encode(), None), Ok(message));
        }
    }

    #[test]
    fn a_token_that_opens_grants_something_and_has_time_left(claims in damaged()) {
        let token = tokens::token(&claims);
        if let Ok(opened) = AccessToken::open(&token, &[tokens::issuer()], tokens::NOW) {
            prop_assert!(opened.scope.iter().any(|entry| !entry.roles.is_empty()));
            prop_assert!(opened.expires_at.is_none_or(|expiry| expiry > tokens::NOW));
        }
    }
}
