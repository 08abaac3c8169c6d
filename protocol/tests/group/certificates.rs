use keyfold_protocol::credential::{
    CertificateKind, CertificateTemplate, Credential, CredentialFormat, Identity, Validity,
};
use keyfold_protocol::group::*;
use rand_chacha::ChaCha8Rng;
use rand_core::SeedableRng;

use crate::support::*;

/// Member `n` with its whole chain, and its certificate alone.
fn certified(group: &Group, n: u8) -> (Identity, Credential) {
    let rng = &mut ChaCha8Rng::seed_from_u64(0);
    let key = |n| group.sender(n).identity.key().clone();
    let validity = Validity { not_before: 0, not_after: 1 };
    let template = |kind| CertificateTemplate { common_name: "name", validity, kind };
    let maker = template(CertificateKind::Authority { path_len: None });
    let maker = maker.self_signed(key(9), rng).unwrap();
    let alone = template(CertificateKind::EndEntity).issue(key(n).public_key(), &maker, rng);
    let alone = alone.unwrap();
    (Identity::new(key(n), alone.followed_by(maker.credential()).unwrap()).unwrap(), alone)
}

/// Section 2.4: only the end entity's certificate enters the AAD and the pairwise keys.
#[test]
fn a_peer_that_holds_a_certificate_without_its_chain_agrees_with_its_owner() {
    let mut group = Group::default();
    group.parameters.credential_format = CredentialFormat::X509;
    let (manager, manager_alone) = certified(&group, MANAGER);
    let member = |own, peer, manager| {
        let sender = Sender { identity: certified(&group, own).0, ..group.sender(own) };
        let setup = Setup { sender: Some(sender), manager, ..group.setup(own) };
        let mut context = create(setup).unwrap();
        context.add_peer(id(peer), certified(&group, peer).1, Roles::SENDERS).unwrap();
        context.lease(0..10);
        context
    };
    let mut client = member(1, 2, manager.credential().clone());
    let mut server = member(2, 1, manager_alone);
    for mode in MODES {
        let (protected, _) = ask(&mut client, mode, &request());
        assert_eq!(server.unprotect_request(&protected, NOW).unwrap().0, request());
    }
}
