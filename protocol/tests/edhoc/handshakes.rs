//! Handshakes that succeed.

use keyfold_protocol::cose::{AeadAlg, Curve};
use keyfold_protocol::credential::{
    CertificateKind, CertificateTemplate, Credential, Identity, Validity,
};
use keyfold_protocol::edhoc::{
    AwaitingMessage3, EadItem, Error, ErrorMessage, IdCred, Method, Party, Profile, Suite, Transfer,
};

use crate::pair::{Pair, bytes, credentials, id, identity, rng};

#[test]
fn every_method_works_with_every_suite_by_reference_and_by_value() {
    for &method in Method::ALL {
        for &suite in Suite::ALL {
            for transfer in [Transfer::ByReference, Transfer::ByValue] {
                let pair = Pair { transfer, ..Pair::new(method, suite) };
                let session = pair.complete().unwrap();
                assert_eq!(Some(session.peer()), credentials(&pair.responder).next());
                let gcm = session.oscore().unwrap().aead == AeadAlg::A128Gcm;
                assert_eq!(gcm, suite.id() == 6);
            }
        }
    }
}

#[test]
fn certificates_work_with_every_method_and_suite_by_thumbprint_and_as_a_chain() {
    let validity = Validity { not_before: 0, not_after: Validity::NO_EXPIRY };
    let template = |common_name, kind| CertificateTemplate { common_name, validity, kind };
    let root = template("root", CertificateKind::Authority { path_len: None });
    let root = root.self_signed(identity(Curve::Ed25519, 3).key().clone(), &mut rng(1)).unwrap();
    let certify = |curve, seed| {
        let key = identity(curve, seed).key().clone();
        let lamp = template("lamp", CertificateKind::EndEntity);
        Identity::new(key.clone(), lamp.issue(key.public_key(), &root, &mut rng(1)).unwrap())
    };
    for &method in Method::ALL {
        for &suite in Suite::ALL {
            let device = certify(suite.curve(method.initiator_signs()), 1).unwrap();
            let enrolled = device.credential();
            let chain = enrolled.followed_by(root.credential()).unwrap();
            for (transfer, named) in [
                (Transfer::ByReference, IdCred::Thumbprint(enrolled.fingerprint()[..8].to_vec())),
                (Transfer::ByValue, IdCred::Value(chain.clone())),
            ] {
                let initiator = Identity::new(device.key().clone(), chain.clone()).unwrap();
                let responder = certify(suite.curve(method.responder_signs()), 2).unwrap();
                let pair = Pair { transfer, ..Pair::of(method, suite, initiator, responder) };
                let unverified = pair.unverified_3();
                assert_eq!(unverified.id_cred(), &named);
                // CRED_I is the end entity's certificate, with or without its chain.
                let verified = unverified.verify([root.credential(), enrolled]).unwrap();
                assert_eq!(verified.without_message_4().peer(), enrolled);
            }
        }
    }
}

#[test]
fn a_bare_credential_is_used_byte_for_byte_and_goes_by_value() {
    // No subject, no kid, no y, labels out of order and a needlessly long label.
    let key = identity(Curve::P256, 1).key().clone();
    let ccs = [&bytes("a11808a101a3215820"), key.public_key().x(), &bytes("20010102")].concat();
    let bare = Identity::new(key, Credential::parse(&ccs).unwrap()).unwrap();
    let pair = Pair::of(Method::StaticStatic, Suite::CcmP256, bare, identity(Curve::P256, 2));
    let IdCred::Value(sent) = pair.unverified_3().id_cred().clone() else { panic!("not by value") };
    assert_eq!(sent.as_bytes(), ccs);
    pair.complete().unwrap();
}

#[test]
fn devices_that_share_a_kid_are_told_apart() {
    for method in [Method::SignSign, Method::StaticStatic] {
        let devices = [(Curve::P256, 5), (Curve::Ed25519, 6), (Curve::P256, 1), (Curve::P256, 7)]
            .map(|(curve, seed)| identity(curve, seed).credential().clone());
        let unverified = Pair::new(method, Suite::CcmP256).unverified_3();
        assert_eq!(unverified.id_cred(), &IdCred::Kid(vec![7]));
        assert_eq!(unverified.verify(&devices).unwrap().without_message_4().peer(), &devices[2]);
    }
}

#[test]
fn one_peer_runs_two_handshakes_at_once() {
    let pairs = [1, 2].map(|n| Pair { c_r: id(&[n]), ..Pair::usual() });
    let [first, second] = pairs.each_ref().map(|pair| pair.message_3().unwrap());
    let [second, first] = [second, first].map(|(initiator, responder, message)| {
        let unverified = responder.read_message_3(&message).unwrap();
        let verified = unverified.verify(credentials(&pairs[0].initiator)).unwrap();
        let material = verified.without_message_4().oscore().unwrap();
        assert_eq!(material.mirrored(), initiator.without_message_4().oscore().unwrap());
        material
    });
    assert_ne!(first.master_secret, second.master_secret);
}

#[test]
fn identifiers_of_every_form_survive() {
    for c_i in [&[][..], &[0x00], &[0x17], &[0x18], &[0x20], &[0x37], &[0x38], &[0xf5], &[9; 7]] {
        let session = Pair { c_i: id(c_i), ..Pair::usual() }.complete().unwrap();
        assert_eq!(session.oscore().unwrap().recipient_id.as_bytes(), c_i);
    }
}

#[test]
fn ead_reaches_the_caller_in_all_four_messages_without_its_padding() {
    let item = |label, value: Option<&[u8]>| EadItem { label, value: value.map(Vec::from) };
    let shown = [item(15, None), item(-9, Some(b"voucher")), item(300, Some(b""))];
    let sent = [&[item(0, None)], &shown[..], &[item(0, Some(&[0xe9]))]].concat();
    let usual = Pair::usual();
    let pair = Pair {
        initiator: usual.initiator.understanding(&[9]),
        responder: usual.responder.understanding(&[9]),
        ead: [(); 4].map(|()| sent.clone()),
        ..usual
    };
    assert_eq!(pair.responder.read_message_1(&pair.message_1().unwrap().1).unwrap().ead(), shown);
    let (initiator, _, message) = pair.message_2().unwrap();
    assert_eq!(initiator.read_message_2(&message).unwrap().ead(), shown);
    assert_eq!(pair.unverified_3().ead(), shown);
    let (initiator, _, message) = pair.message_4().unwrap();
    assert_eq!(initiator.read_message_4(&message).unwrap().1, shown);
}

#[test]
fn label_15_asks_for_the_credential_by_value() {
    let pair = Pair::usual();
    let (_, message) = pair.message_1().unwrap();
    let asked =
        |message: &[u8]| pair.responder.read_message_1(message).unwrap().requested_transfer();
    assert_eq!(asked(&message), Transfer::ByReference);
    assert_eq!(asked(&[&message[..], &[15]].concat()), Transfer::ByValue);
}

#[test]
fn the_responder_picks_its_identity_by_method_and_suite() {
    let mut pairs: Vec<_> = Method::ALL
        .iter()
        .flat_map(|&method| Suite::ALL.iter().map(move |&suite| Pair::new(method, suite)))
        .collect();
    let profiles: Vec<_> = pairs.iter().map(|pair| pair.responder.profiles()[0].clone()).collect();
    for (pair, profile) in pairs.iter_mut().zip(&profiles) {
        pair.responder = Party::new(profiles.clone());
        assert_eq!(pair.complete().unwrap().peer(), profile.identity.credential());
    }
}

#[test]
fn a_suite_is_negotiated_and_cannot_be_downgraded() {
    let party = |suites: &[i64]| {
        let profile = |suite: Suite| Profile {
            method: Method::StaticStatic,
            suite,
            identity: identity(suite.curve(false), 1),
        };
        Party::new(suites.iter().map(|&id| profile(Suite::from_id(id).unwrap())).collect())
    };
    let (initiator, responder) = (party(&[6, 0, 2]), party(&[2, 0]));
    let attempt = |suites_r| initiator.initiate(id(&[1]), suites_r, &[], &mut rng(1));

    let (waiting, message) = attempt(None).unwrap();
    let refusal = responder.read_message_1(&message).unwrap_err().to_message().unwrap();
    let reported = waiting.read_message_2(&refusal.encode()).unwrap_err();
    assert_eq!(reported, Error::Reported(ErrorMessage::WrongSuite(vec![2, 0])));

    let (_, message) = attempt(Some(&[2, 0])).unwrap();
    assert_eq!(message[..4], [3, 0x82, 6, 0]);
    assert!(responder.read_message_1(&message).is_ok());

    let (_, forced) = attempt(Some(&[2])).unwrap();
    let refusal = responder.read_message_1(&forced).unwrap_err();
    assert_eq!(refusal, Error::WrongSuite { supported: vec![0] });
    assert_eq!(attempt(Some(&[24])).unwrap_err(), Error::NoCommonSuite);
}

#[test]
fn a_waiting_responder_is_small() {
    assert!(size_of::<AwaitingMessage3>() <= 128);
}
