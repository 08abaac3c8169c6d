use keyfold_protocol::cose::{AeadAlg, Curve, PrivateKey, SignAlg};
use keyfold_protocol::credential::{Credential, CredentialFormat};
use keyfold_protocol::group::*;

use crate::support::*;

fn credential(curve: Curve, alg: Option<i64>) -> Credential {
    let key = PrivateKey::from_bytes(curve, &[1; 32]).unwrap();
    Credential::new_ccs(key.public_key(), None, None, alg)
}

#[test]
fn a_credential_must_suit_every_mode_of_the_group() {
    use Curve::{Ed25519, P256, X25519};
    use UnfitCredential::{AgreementCurve, Algorithm, Format, NoMode, SignatureCurve};

    let both = Parameters::new(SignAlg::EdDsa);
    let pairwise = Parameters { group_mode: None, ..both };
    let x509 = Parameters { credential_format: CredentialFormat::X509, ..both };
    let format = Format { wanted: CredentialFormat::X509, found: CredentialFormat::Ccs };
    let cases = [
        (both, Ed25519, None, Ok(())),
        (both, Ed25519, Some(-8), Ok(())),
        (both, Ed25519, Some(-7), Err(Algorithm { wanted: -8, found: -7 })),
        (both, X25519, None, Err(SignatureCurve { wanted: Ed25519, found: X25519 })),
        (pairwise, X25519, Some(-27), Ok(())),
        (pairwise, Ed25519, Some(-8), Ok(())),
        (pairwise, X25519, Some(-28), Err(Algorithm { wanted: -27, found: -28 })),
        (pairwise, P256, None, Err(AgreementCurve { wanted: X25519, found: P256 })),
        (x509, Ed25519, None, Err(format)),
        (Parameters { pairwise_mode: None, ..pairwise }, Ed25519, None, Err(NoMode)),
    ];
    for (parameters, curve, alg, outcome) in cases {
        assert_eq!(parameters.check_credential(&credential(curve, alg)), outcome);
    }
}

#[test]
fn a_p256_key_without_y_agrees_on_keys_but_cannot_sign() {
    let whole = credential(Curve::P256, None);
    // {8: {1: {1: 2, -1: 1, -2: x}}}
    let head = hex::decode("a108a101a301022001215820").unwrap();
    let x_only = Credential::parse(&[&head, whole.public_key().x()].concat()).unwrap();
    let both = Parameters::new(SignAlg::Es256);
    assert_eq!(both.check_credential(&x_only), Err(UnfitCredential::CannotVerify));
    assert_eq!(Parameters { group_mode: None, ..both }.check_credential(&x_only), Ok(()));
}

#[test]
fn the_shorter_nonce_limits_sender_ids() {
    let mut group = Group::default();
    group.parameters.pairwise_mode.as_mut().unwrap().aead = AeadAlg::AesCcm64_64_128;
    let long = SenderId::new(b"ab").unwrap();
    let error = Err(SetupError::SenderIdTooLong { id: long.clone(), max: 1 });
    let mut member = group.member(1);
    assert_eq!(member.add_peer(long.clone(), group.credential(9), Roles::SENDERS), error);
    assert_eq!(member.set_sender(Sender { id: long, ..group.sender(1) }), error);
}

/// Invariant 2: two senders with one ID would share a key and its nonces.
#[test]
fn a_sender_id_is_not_shared_with_a_peer() {
    let group = Group::default();
    let mut member = group.member(1);
    let error = member.add_peer(id(1), group.credential(9), Roles::SENDERS);
    assert_eq!(error, Err(SetupError::SenderIdTaken(id(1))));
    let error = member.set_sender(Sender { id: id(2), ..group.sender(1) });
    assert_eq!(error, Err(SetupError::SenderIdTaken(id(2))));
}

#[test]
fn a_context_that_could_not_work_is_not_made() {
    let group = Group::default();
    let empty = KeyMaterial { master_secret: vec![].into(), ..material(0) };
    let error = create(Setup { material: empty, ..group.setup(1) }).unwrap_err();
    assert_eq!(error, SetupError::EmptySecret);
    let parameters = Parameters { group_mode: None, ..group.parameters };
    let error = create(Setup { parameters, sender: None, ..group.setup(1) }).unwrap_err();
    assert_eq!(error, SetupError::NeedsGroupMode);
    assert_eq!(signature_encryption_key(&parameters, &material(0)), None);
}
