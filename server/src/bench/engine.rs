//! One message through the Group OSCORE engine. scripts/bench-aiocoap.py does the same in aiocoap.

use std::time::Duration;

use anyhow::Context;
use keyfold_protocol::Secret;
use keyfold_protocol::coap::{Code, Message};
use keyfold_protocol::cose::{AeadAlg, AeadKey, Curve, PrivateKey, SignAlg};
use keyfold_protocol::credential::Identity;
use keyfold_protocol::group::{
    Epoch, Gid, GroupContext, History, KeyMaterial, Parameters, Policy, Roles, Sender, SenderId,
    Setup,
};
use keyfold_protocol::oscore::PartialIv;

use super::floor::{SAMPLES, Stopwatch, sign_and_verify};
use super::report::{Figure, Unit};

/// What the additional data holds besides the credentials of the sender and the manager.
const OTHER_DATA: usize = 45;

pub(super) fn run() -> anyhow::Result<Vec<Figure>> {
    let (switch, lamp, manager) = (sender(1)?, sender(2)?, identity());
    let material = KeyMaterial {
        epoch: Epoch(0),
        gid: Gid::new(&[1, 2, 0, 0]).context("no Gid")?,
        master_secret: Secret::random(16, &mut rand::rng()),
        master_salt: Vec::new(),
    };
    let mut sending = context(&switch, &lamp, &manager, &material)?;
    let mut receiving = context(&lamp, &switch, &manager, &material)?;
    let request = Message { payload: b"on".into(), ..Message::request(Code::PUT, &["lamp"]) };
    let mut data = vec![0; 2 * manager.credential().as_bytes().len() + OTHER_DATA];
    let (key, mut text) = (AeadKey::new(AeadAlg::DEFAULT, &[1; 16])?, request.to_plaintext());

    let mut stopwatches: [Stopwatch; 4] = Default::default();
    for _ in 0..SAMPLES {
        let [group, pairwise, encryption, signature] = &mut stopwatches;
        group.sample(|| {
            let (protected, _) = sending.protect_group_request(&request)?;
            Ok(receiving.unprotect_request(&protected, Duration::ZERO)?)
        })?;
        pairwise.sample(|| {
            let (protected, _) = sending.protect_pairwise_request(&request, &lamp.id)?;
            Ok(receiving.unprotect_request(&protected, Duration::ZERO)?)
        })?;
        encryption.sample(|| {
            key.seal(&[0; 13], &data, &mut text)?;
            Ok(key.open(&[0; 13], &data, &mut text)?)
        })?;
        signature.sample(|| sign_and_verify(manager.key(), &mut data))?;
    }
    let [group, pairwise, encryption, signature] = stopwatches.map(Stopwatch::median);
    Ok(vec![
        Figure::time("group message, protect and verify", group, Unit::Micros)
            .floor(encryption + signature)
            .within(1.15),
        Figure::time("pairwise message, protect and verify", pairwise, Unit::Micros)
            .floor(encryption)
            .at_most(3.0),
    ])
}

fn identity() -> Identity {
    let key = PrivateKey::generate(Curve::Ed25519, &mut rand::rng());
    Identity::with_ccs(key, None, None, Some(SignAlg::EdDsa.id()))
}

fn sender(number: u8) -> anyhow::Result<Sender> {
    let id = SenderId::new(&[number]).context("no Sender ID")?;
    Ok(Sender { id, identity: identity(), roles: Roles::SENDERS })
}

fn context(
    own: &Sender,
    peer: &Sender,
    manager: &Identity,
    material: &KeyMaterial,
) -> anyhow::Result<GroupContext> {
    let setup = Setup {
        parameters: Parameters::new(SignAlg::EdDsa),
        material: material.clone(),
        manager: manager.credential().clone(),
        sender: Some(own.clone()),
        history: History::Fresh,
        policy: Policy::default(),
    };
    let mut context = GroupContext::new(setup, &mut rand::rng())?;
    context.add_peer(peer.id.clone(), peer.identity.credential().clone(), peer.roles)?;
    context.lease(0..PartialIv::MAX);
    Ok(context)
}
