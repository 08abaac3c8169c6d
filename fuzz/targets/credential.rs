//! CCSs, certificates and chains.
#![no_main]

#[path = "../../protocol/tests/credential/maker.rs"]
mod maker;

use std::sync::LazyLock;

use keyfold_protocol::cose::{Curve, SignAlg};
use keyfold_protocol::credential::Credential;
use keyfold_protocol::group::Parameters;
use maker::*;

/// The root comes first.
static GENUINE: LazyLock<Vec<Credential>> = LazyLock::new(|| {
    let root = self_signed(authority("root", None), key(Curve::Ed25519, 1));
    let factory = issued(authority("factory", Some(0)), key(Curve::P256, 2), &root);
    let lamp = issued(device("lamp"), key(Curve::X25519, 3), &factory);
    let identities = [root, factory, lamp];
    let mut genuine = Vec::from(identities.each_ref().map(alone));
    for identity in &identities {
        let key = identity.key().public_key();
        genuine.push(Credential::new_ccs(key, Some("lamp"), Some(&[1]), Some(-7)));
        genuine.push(identity.credential().clone());
    }
    genuine
});

keyfold_fuzz::target!(GENUINE.iter().map(|genuine| genuine.as_bytes().into()).collect(), run);

fn run(input: &[u8]) {
    let Ok(credential) = Credential::parse(input) else { return };
    assert_eq!(credential.as_bytes(), input);
    let _ = credential.check_authority(NOW);
    let _ = Parameters::new(SignAlg::EdDsa).check_credential(&credential);
    if credential.validate_chain(&GENUINE[..1], NOW).is_ok() {
        assert!(GENUINE.iter().any(|genuine| genuine.public_key() == credential.public_key()));
    }
}
