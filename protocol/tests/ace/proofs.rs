//! Proofs of possession.

use keyfold_protocol::ace::*;
use keyfold_protocol::cose::{Curve, SignAlg};
use keyfold_protocol::group::Parameters;

use crate::support::*;

fn curve(parameters: &Parameters) -> Curve {
    let signing = parameters.group_mode.map(|mode| mode.signature.curve());
    signing.or(parameters.pairwise_mode.map(|mode| mode.curve)).expect("a group has a mode")
}

fn example_input() -> ProofInput {
    let scope = unhex("826667726f7570316673656e646572");
    ProofInput::client(&scope, &unhex("018a278f7faab55a"), &unhex("25a8991cd700ac01"))
}

/// RFC 9594, section 4.3.1.
#[test]
fn the_inputs_match_the_examples() {
    let expected = "4f826667726f7570316673656e646572 48018a278f7faab55a 4825a8991cd700ac01";
    assert_eq!(example_input().as_bytes(), unhex(expected));
    let manager = ProofInput::manager(&unhex("25a8991cd700ac01"), &unhex("cef04b2aa791bc6d"));
    assert_eq!(manager.as_bytes(), unhex("4825a8991cd700ac01 48cef04b2aa791bc6d"));
}

/// The value comes from Python's `cryptography`, with X25519 and HKDF SHA-256.
#[test]
fn the_mac_matches_an_outside_computation() {
    let [member, manager] = [1, 2].map(|seed| identity(Curve::X25519, seed));
    let mac = example_input().mac(member.key(), manager.key().public_key());
    assert_eq!(mac, Ok(unhex("e2598570b3dbef7f")));
}

#[test]
fn a_members_proof_holds_only_for_its_key_and_its_challenge() {
    for parameters in every_kind_of_group() {
        let [member, manager, other] = [1, 2, 3].map(|seed| identity(curve(&parameters), seed));
        let evidence = match parameters.group_mode {
            Some(_) => example_input().sign(member.key()),
            None => example_input().mac(member.key(), manager.key().public_key()),
        }
        .unwrap();
        let (key, own) = (member.key().public_key(), manager.key());
        assert_eq!(example_input().check(&parameters, &evidence, key, own), Ok(()));
        let refused = [
            ProofInput::client(b"", b"", b"").check(&parameters, &evidence, key, own),
            example_input().check(&parameters, &evidence, other.key().public_key(), own),
            example_input().check(&parameters, &evidence[..7], key, own),
            example_input().check(&parameters, &[], key, own),
        ];
        assert_eq!(refused, [Err(ProofError::Mismatch); 4]);
    }
}

#[test]
fn the_managers_proof_holds_only_for_the_members_nonce() {
    for parameters in every_kind_of_group() {
        let [member, manager] = [1, 2].map(|seed| identity(curve(&parameters), seed));
        let key = Some(member.key().public_key());
        let proof = ManagerProof::new(&manager, &parameters, b"nonce", key, &mut rng()).unwrap();
        let proof = ManagerProof::decode(&proof.encode()).unwrap();
        let own = Some(member.key());
        assert_eq!(proof.verify(&parameters, b"nonce", own).as_ref(), Ok(manager.credential()));
        assert_eq!(proof.verify(&parameters, b"other", own), Err(ProofError::Mismatch));
    }
}

#[test]
fn a_monitor_checks_a_signature_but_has_no_mac_to_check() {
    let (both, manager) = (Parameters::new(SignAlg::Es256), identity(Curve::P256, 2));
    let signed = ManagerProof::new(&manager, &both, b"nonce", None, &mut rng()).unwrap();
    assert_eq!(signed.verify(&both, b"other", None), Err(ProofError::Mismatch));

    let pairwise = Parameters { group_mode: None, ..both };
    let empty = ManagerProof::new(&manager, &pairwise, b"nonce", None, &mut rng()).unwrap();
    assert_eq!(empty.verify(&pairwise, b"nonce", None).as_ref(), Ok(manager.credential()));
    let member = identity(Curve::P256, 1);
    assert_eq!(empty.verify(&pairwise, b"nonce", Some(member.key())), Err(ProofError::Mismatch));
}

/// The profile, section 9.5.2.
#[test]
fn a_verifiers_request_matches_the_example() {
    let request = ManagerProofRequest { cnonce: unhex("6c5a8891bbcf4199") };
    assert_eq!(request.encode(), unhex("a1 06 486c5a8891bbcf4199"));
    assert_eq!(ManagerProofRequest::decode(&request.encode()), Ok(request));
}
