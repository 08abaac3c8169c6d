//! Group OSCORE requests and responses in both modes, at a member and at a signature checker.
#![no_main]

#[path = "../../protocol/tests/group/support.rs"]
mod support;

use std::sync::LazyLock;

use keyfold_protocol::coap::Message;
use keyfold_protocol::group::*;
use support::*;

/// Members 1 and 2, and what they said. Deriving their keys for each input would take all the time.
struct World {
    setups: [Setup; 2],
    checker: SignatureChecker,
    genuine: Vec<Message>,
}

static WORLD: LazyLock<World> = LazyLock::new(|| {
    let group = Group::default();
    let round_trip = |mode| {
        let [mut client, mut server] = group.members();
        let (request, _) = ask(&mut client, mode, &request());
        let mut incoming = accept(&mut server, &request);
        let [first, second] = MODES.map(|mode| answer(&mut server, &mut incoming, mode));
        [request, first, second]
    };
    let key = signature_encryption_key(&group.parameters, &material(0)).unwrap();
    let manager = group.credential(MANAGER);
    World {
        setups: [1, 2].map(|n| group.setup(n)),
        checker: SignatureChecker::new(group.parameters, material(0).gid, key, manager).unwrap(),
        genuine: MODES.map(round_trip).concat(),
    }
});

keyfold_fuzz::target!(WORLD.genuine.iter().map(Message::to_plaintext).collect(), run);

fn run(input: &[u8]) {
    let Ok(outer) = Message::from_plaintext(input) else { return };
    if Header::parse(&outer).is_err() {
        return;
    }
    let accepted = if outer.code.is_request() {
        let checked = WORLD.checker.check_request(&outer, sender(0).identity.credential());
        member(1).unprotect_request(&outer, NOW).is_ok() || checked.is_ok()
    } else {
        let mut client = member(0);
        let (_, mut exchange) = ask(&mut client, Mode::Group, &request());
        read(&mut client, &outer, &mut exchange).is_ok()
    };
    assert!(!accepted || WORLD.genuine.iter().any(|genuine| genuine.payload == outer.payload));
}

fn sender(index: usize) -> &'static Sender {
    WORLD.setups[index].sender.as_ref().unwrap()
}

fn member(index: usize) -> GroupContext {
    let mut context = create(WORLD.setups[index].clone()).unwrap();
    let other = sender(1 - index);
    context.add_peer(other.id.clone(), other.identity.credential().clone(), other.roles).unwrap();
    context.lease(0..1);
    context
}
