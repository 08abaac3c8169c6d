//! Announcements, key paths, confirmations and the stored key tree.
#![no_main]

#[path = "../../protocol/tests/lkh/world.rs"]
mod world;

use std::sync::LazyLock;

use keyfold_protocol::coap::Message;
use keyfold_protocol::group::Epoch;
use keyfold_protocol::lkh::*;
use world::World;

/// Five members, of whom one has just left, and what announced that.
static WORLD: LazyLock<(World, Vec<Vec<u8>>)> = LazyLock::new(|| {
    let mut world = World::new(5);
    let parts = world.announce(&[], &[3]).parts(PART_LIMIT);
    (world, parts)
});

keyfold_fuzz::target!(seeds(), run);

fn run(input: &[u8]) {
    let (world, parts) = &*WORLD;
    let (held, mut rng) = (Epoch(world.epoch().0 - 1), world.rng.clone());
    if let Ok(Applied::Rekeyed(rekeyed)) = world.paths[&0].apply(held, input, &mut rng) {
        assert_eq!(rekeyed.keys.material, world.notice.material);
    }
    if let Ok(path) = Path::decode(input) {
        let _ = path.apply(held, &parts[0], &mut rng);
        assert_eq!(Path::decode(path.encode().expose()), Ok(path));
    }
    if let Ok(mut tree) = Tree::decode(input) {
        assert_eq!(Tree::decode(&tree.encode()).unwrap().encode(), tree.encode());
        let change = Change { joined: &[MemberId(9)], left: &[MemberId(0)] };
        tree.rekey(change, &world.notice, &mut rng).unwrap().parts(PART_LIMIT);
    }
    let _ = Message::from_plaintext(input).map(|request| confirmed_epoch(&request));
}

fn seeds() -> Vec<Vec<u8>> {
    let (world, parts) = &*WORLD;
    let stored = [world.tree.encode().to_vec(), world.paths[&0].encode().expose().to_vec()];
    [parts, &stored[..], &[confirmation("g", world.epoch()).to_plaintext()]].concat()
}
