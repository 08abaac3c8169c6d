//! No input panics, and no changed certificate is trusted.

use std::sync::LazyLock;

use keyfold_protocol::cose::Curve;
use keyfold_protocol::credential::{Credential, Identity};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed};

use crate::maker::{NOW, alone, authority, device, issued, key, self_signed};

static ROOT: LazyLock<Identity> =
    LazyLock::new(|| self_signed(authority("root", None), key(Curve::Ed25519, 1)));

static SAMPLES: LazyLock<[Credential; 3]> = LazyLock::new(|| {
    let factory = issued(authority("factory", Some(0)), key(Curve::P256, 2), &ROOT);
    let lamp = issued(device("lamp"), key(Curve::X25519, 3), &factory);
    [
        Credential::new_ccs(factory.key().public_key(), Some("lamp"), Some(&[1]), Some(-7)),
        alone(&issued(device("lamp"), key(Curve::P256, 4), &ROOT)),
        alone(&lamp).followed_by(&alone(&factory)).unwrap(),
    ]
});

proptest! {
    #![proptest_config(Config {
        cases: 2048,
        rng_seed: RngSeed::Fixed(5280),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn a_damaged_credential_is_refused_or_kept_exactly_and_never_certified(
        sample in any::<Index>(),
        at in any::<Index>(),
        removed in 0..3_usize,
        inserted in vec(any::<u8>(), 0..3),
    ) {
        let original = sample.get(&*SAMPLES);
        let mut bytes = original.as_bytes().to_vec();
        let at = at.index(bytes.len());
        bytes.splice(at..bytes.len().min(at + removed), inserted);
        if let Ok(credential) = Credential::parse(&bytes) {
            prop_assert_eq!(credential.as_bytes(), bytes);
            let certified = credential.validate_chain([ROOT.credential()], NOW).is_ok();
            prop_assert!(!certified || credential.end_entity() == original.end_entity());
        }
    }
}
