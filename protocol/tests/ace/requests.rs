//! Requests, errors and the small resources. "The profile" is the -21 draft.

use ciborium::Value;
use keyfold_protocol::ace::*;
use keyfold_protocol::coap::{Code, ContentFormat};
use keyfold_protocol::cose::{Curve, SignAlg};
use keyfold_protocol::group::{Epoch, Parameters, Role, Roles, SenderId};

use crate::support::*;

pub(crate) fn join_request() -> Value {
    map([
        (3, h("82 626731 06")),
        (4, array([true.into(), array([2, 6]), Value::Array(vec![])])),
        (5, h("a0")),
        (6, h("25a8991cd700ac01")),
        (24, h("")),
        (26, "coap://[2001:db8::1]/ace-group/g1/node".into()),
        (-65537, array([-65537])),
    ])
}

#[test]
fn a_selection_is_encoded_the_same_without_a_set() {
    let ids = [1, 2].map(|n| SenderId::new(&[n]).unwrap());
    assert_eq!(
        CredsFilter::encode_select(true, &[], &mut ids.iter()),
        CredsFilter::only(&ids).encode()
    );
    let roles = [Role::Requester.into()];
    let relevant = CredsFilter::relevant_to(Role::Responder.into());
    assert_eq!(CredsFilter::encode_select(true, &roles, &mut [].iter()), relevant.encode());
}

#[test]
fn a_join_request_has_the_registered_labels() {
    let request = JoinRequest::decode(&cbor(&join_request())).unwrap();
    assert_eq!(request.scope_entry(), Ok(ScopeEntry { group: "g1".into(), roles: Roles::SENDERS }));
    assert_eq!(request.client_cred, Some(vec![0xa0]));
    assert_eq!(request.cnonce, Some(unhex("25a8991cd700ac01")));
    assert_eq!(request.client_cred_verify, Some(vec![]));
    assert!(request.key_hierarchy && request.control_uri.is_some());
    assert_eq!(request.encode(), cbor(&join_request()));
}

#[test]
fn an_empty_join_request_is_read_and_lacks_its_scope() {
    let request = JoinRequest::decode(&[]).unwrap();
    assert_eq!(request, JoinRequest::default());
    assert_eq!(request.scope_entry().unwrap_err().to_string(), "'scope' is missing");
}

#[test]
fn unknown_keys_are_ignored_and_indefinite_lengths_are_read() {
    let request = JoinRequest::decode(&unhex("bf 1863 9f01ff 6178 a0 06 4101 ff")).unwrap();
    assert_eq!(request, JoinRequest { cnonce: Some(vec![1]), ..JoinRequest::default() });
}

#[test]
fn a_repeated_key_is_refused_however_it_is_encoded() {
    assert_eq!(JoinRequest::decode(&unhex("a2 0640 180640")), error("cnonce", Fault::Repeated));
    assert_eq!(JoinRequest::decode(&unhex("a2 617800 617801")), error("map key", Fault::Repeated));
}

#[test]
fn errors_name_the_field() {
    let wrong = cbor(&with(&join_request(), 5, Some("text".into())));
    let message = JoinRequest::decode(&wrong).unwrap_err().to_string();
    assert_eq!(message, "'client_cred' must be a byte string");
    let update = CredentialUpdate::decode(&cbor(&with(&join_request(), 24, None)));
    assert_eq!(update, error("client_cred_verify", Fault::Missing));
}

#[test]
fn truncated_padded_and_oversized_cbor_is_refused() {
    for bad in
        ["a1 06", "a0 00", "bb ffffffffffffffff", "bf 06 ff", "a1 06 ff", "a1 06 5a ffffffff"]
    {
        assert!(JoinRequest::decode(&unhex(bad)).is_err(), "{bad}");
    }
    let deep = [unhex("a1 1863"), vec![0x81; 100_000], vec![0]].concat();
    assert_eq!(JoinRequest::decode(&deep), Ok(JoinRequest::default()));
}

#[test]
fn a_scope_needs_known_roles_and_passes_over_administrators() {
    for bad in ["82 6167 00", "82 6167 1820", "82 6167 03", "81 6167", "82 4167 02"] {
        assert_eq!(ScopeEntry::decode(&unhex(bad)).unwrap_err().field, "scope", "{bad}");
    }
    let entries = ScopeEntry::decode_all(&unhex("82 82f503 82616708")).unwrap();
    assert_eq!(entries, [ScopeEntry { group: "g".into(), roles: Role::Monitor.into() }]);
    assert_eq!(ScopeEntry::encode_all(&entries), unhex("81 82616708"));
}

/// RFC 9594, section 4.4.1.
#[test]
fn filters_select_by_role_and_by_identifier() {
    let members = [(1, Role::Requester.into()), (2, Role::Responder.into()), (3, Roles::SENDERS)];
    let selected = |filter: &CredsFilter| -> Vec<u8> {
        members
            .iter()
            .filter(|(id, roles)| filter.matches(&sid(*id), *roles))
            .map(|m| m.0)
            .collect()
    };
    let cases: [(&str, &[u8]); 7] = [
        ("f6", &[1, 2, 3]),
        ("83 f5 8102 80", &[1, 3]),
        ("83 f5 8106 80", &[3]),
        ("83 f5 8106 814101", &[1, 3]),
        ("83 f4 8102 814101", &[3]),
        ("83 f4 80 814101", &[2, 3]),
        ("83 f5 80 82 480000000000000000 4102", &[2]),
    ];
    for (filter, expected) in cases {
        let payload = unhex(&format!("a104 {filter}"));
        let decoded = CredsFilter::decode(&payload).unwrap();
        assert_eq!(selected(&decoded), expected, "{filter}");
        assert_eq!(decoded.encode(), payload);
    }
    assert_eq!(CredsFilter::decode(&unhex("a104 83f58080")).unwrap_err().field, "get_creds");
    assert_eq!(selected(&CredsFilter::only([&sid(2)])), [2]);
    assert_eq!(selected(&CredsFilter::relevant_to(Role::Requester.into())), [2, 3]);
    assert_eq!(selected(&CredsFilter::relevant_to(Role::Monitor.into())), [1, 3]);
}

#[test]
fn credentials_come_in_three_arrays_of_one_length() {
    let wire =
        map([(9, 4.into()), (13, array([h("a0")])), (14, array([6])), (15, array([h("07")]))]);
    let peer = Peer { sender_id: sid(7), roles: Roles::SENDERS, credential: vec![0xa0] };
    let response = CredsResponse { epoch: Epoch(4), peers: vec![peer] };
    assert_eq!(response.encode(), cbor(&wire));
    assert_eq!(CredsResponse::decode(&cbor(&wire)), Ok(Some(response)));
    assert_eq!(CredsResponse::decode(&[0x40]), Ok(None));
    let uneven = cbor(&with(&wire, 14, Some(array([6, 2]))));
    assert_eq!(CredsResponse::decode(&uneven).unwrap_err().field, "peer_roles");
}

/// The profile, section 9.10.
#[test]
fn group_names_match_the_example() {
    let gids = array([h("37fc"), h("84bd")]);
    let request = NamesRequest(vec![gid("37fc"), gid("84bd")]);
    assert_eq!(request.encode(), cbor(&map([(0, gids.clone())])));
    assert_eq!(NamesRequest::decode(&request.encode()), Ok(request));

    let wire =
        map([(0, gids), (1, array(["g1", "g2"])), (2, array(["/ace-group/g1", "/ace-group/g2"]))]);
    let response = NamesResponse::decode(&cbor(&wire)).unwrap();
    let second =
        GroupName { gid: gid("84bd"), name: "g2".into(), uri: Some("/ace-group/g2".into()) };
    assert_eq!(response.0[1], second);
    assert_eq!(response.encode(), cbor(&wire));
    let uneven = cbor(&with(&wire, 1, Some(array(["g1"]))));
    assert_eq!(NamesResponse::decode(&uneven).unwrap_err().field, "gname");
}

/// The profile, sections 9.9 and 11.3.1.
#[test]
fn the_small_resources_match_the_examples() {
    assert_eq!((encode_active(true), decode_active(&[0xf4])), (vec![0xf5], Ok(false)));
    assert_eq!((encode_num(Epoch(42)), decode_num(&[0x18, 42])), (vec![0x18, 42], Ok(Epoch(42))));
    assert_eq!(decode_num(&[0x20]).unwrap_err().field, "num");

    let ids = ["01", "fc", "12ab", "de44", "ff"];
    let stale = StaleIds::Known(ids.map(|id| SenderId::new(&unhex(id)).unwrap()).into());
    assert_eq!(stale.encode(), cbor(&array(ids.map(h))));
    for stale in [stale, StaleIds::Known(vec![]), StaleIds::TooOld] {
        assert_eq!(StaleIds::decode(&stale.encode()), Ok(stale));
    }
}

#[test]
fn absent_policies_take_their_defaults() {
    let policies = Policies::decode(&unhex("a110 a1021878")).unwrap();
    assert_eq!(policies, Policies { key_update_check_interval: 3600, expiration_delta: 120 });
    assert_eq!(policies.encode(), unhex("a110 a2 01190e10 021878"));
    assert_eq!(Policies::decode(&[0x40]), Ok(Policies::default()));
}

#[test]
fn every_error_identifier_has_its_number_and_code() {
    let codes: Vec<_> =
        (0..10).map(|id| ErrorId::from_id(id).unwrap().code().to_string()).collect();
    assert_eq!(codes.join(" "), "4.03 4.00 4.00 4.00 5.03 4.04 4.04 4.00 4.03 5.03");

    let response = ErrorId::NoSenderIds.response(Some("try later"));
    assert_eq!(response.code, Code::SERVICE_UNAVAILABLE);
    assert_eq!(response.content_format(), Some(ContentFormat::PROBLEM_DETAILS));
    assert_eq!(response.payload, cbor(&map([(0, map([(0, 4.into())])), (-2, "try later".into())])));
    assert_eq!(Problem::decode(&response.payload).unwrap().error, Some(ErrorId::NoSenderIds));
    assert_eq!(Problem::decode(&unhex("a100 a1001863")), Ok(Problem::default()));
}

/// The profile, section 6.2.
#[test]
fn hints_describe_exactly_the_modes_of_the_group() {
    let manager = identity(Curve::Ed25519, 1);
    let hints = |parameters| JoinHints {
        info: GroupInfo::of("g1", &parameters, manager.credential()),
        challenge: Some(vec![7; 8]),
    };
    let entry = |alg: i64, curve| {
        array([array(["g1".into(), alg.into(), array([1]), array([1, curve]), 14.into()])])
    };
    let challenge = || (30, h("0707070707070707"));
    let both = Parameters::new(SignAlg::EdDsa);
    let expected = map([(29, entry(-8, 6)), challenge(), (31, entry(-27, 4))]);
    assert_eq!(hints(both).encode(), cbor(&expected));

    let credential = manager.credential().as_bytes();
    let creds = array([array([Value::from("g1"), 14.into(), credential.into()])]);
    let pairwise = hints(Parameters { group_mode: None, ..both });
    assert_eq!(pairwise.encode(), cbor(&map([challenge(), (31, entry(-27, 4)), (32, creds)])));
    assert_eq!(pairwise.info.dh_credential("g1"), Some(credential));
    assert_eq!((pairwise.info.signature("g1"), pairwise.info.key_agreement("g2")), (None, None));

    for parameters in every_kind_of_group() {
        assert_eq!(JoinHints::decode(&hints(parameters).encode()), Ok(hints(parameters)));
    }
}
