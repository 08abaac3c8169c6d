//! The Group Manager's messages, `/authz-info`, and access tokens outside and inside their seal.
#![no_main]

#[path = "../../protocol/tests/ace/authz_info.rs"]
mod authz_info;
#[path = "../../protocol/tests/ace/keys.rs"]
mod keys;
#[path = "../../protocol/tests/ace/requests.rs"]
mod requests;
#[path = "../../protocol/tests/ace/support.rs"]
mod support;
#[path = "../../protocol/tests/ace/tokens.rs"]
mod tokens;

use keyfold_fuzz::assert_stable;
use keyfold_protocol::ace::*;
use keyfold_protocol::cose::{CoseKind, CoseMessage, Curve};
use support::*;

keyfold_fuzz::target!(seeds(), run);

fn run(input: &[u8]) {
    assert_stable!(input, JoinRequest, CredentialUpdate, CredsFilter, JoinHints, ScopeEntry);
    assert_stable!(input, KeyResponse, RenewalResponse, VerificationData, Policies, StaleIds);
    assert_stable!(input, ManagerProof, ManagerProofRequest, NamesRequest, NamesResponse);
    assert_stable!(input, Problem, TokenRequest);
    if let Ok(Some(response)) = CredsResponse::decode(input) {
        assert_eq!(CredsResponse::decode(&response.encode()), Ok(Some(response)));
    }
    if let Ok(message) = CoseMessage::decode(input, Some(CoseKind::Encrypt0)) {
        assert_eq!(CoseMessage::decode(&message.encode(), None), Ok(message));
    }
    let _ = (TokenResponse::decode(input), AccessInformation::decode(input));
    let _ = (ScopeEntry::decode_all(input), decode_num(input), decode_active(input));
    open(input);
    if input.len() <= MAX_TOKEN_LEN {
        open(&tokens::token(input));
    }
}

fn open(token: &[u8]) {
    if let Ok(opened) = AccessToken::open(token, &[tokens::issuer()], tokens::NOW) {
        assert!(opened.scope.iter().any(|entry| !entry.roles.is_empty()));
        assert!(opened.expires_at.is_none_or(|expiry| expiry > tokens::NOW));
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let values = [
        requests::join_request(),
        keys::join_response(),
        with(&keys::join_response(), 33, Some(h("01"))),
        authz_info::request(),
        authz_info::response(),
        tokens::claims(),
        map([(0, array([h("37fc")])), (1, array(["g1"]))]),
        map([(0, map([(0, 4.into())])), (-1, "title".into())]),
    ];
    let hints = every_kind_of_group().map(|parameters| {
        let info = GroupInfo::of("g", &parameters, identity(Curve::P256, 1).credential());
        JoinHints { info, challenge: Some(vec![1; 8]) }.encode()
    });
    values.iter().map(cbor).chain(hints).chain([tokens::token(&cbor(&tokens::claims()))]).collect()
}
