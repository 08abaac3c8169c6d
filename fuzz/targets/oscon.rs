//! OSCON objects in all four forms, and the stored replay windows.
#![no_main]

#[path = "../../protocol/tests/group/support.rs"]
mod support;

use std::sync::LazyLock;

use keyfold_protocol::coap::ContentFormat;
use keyfold_protocol::group::Setup;
use keyfold_protocol::oscon::*;
use keyfold_protocol::oscore::Sequence;

static SETUP: LazyLock<Setup> = LazyLock::new(|| support::Group::default().setup(1));

keyfold_fuzz::target!(seeds(), run);

fn run(input: &[u8]) {
    if let Ok(replays) = Replays::decode(input) {
        assert_eq!(Replays::decode(&replays.encode()).unwrap().encode(), replays.encode());
    }
    let mut replays = Replays::default();
    if let Ok(opened) = open(input, &mut replays) {
        assert_eq!(opened, content());
        assert_eq!(open(input, &mut replays), Err(Error::Replay));
    }
}

fn open(object: &[u8], replays: &mut Replays) -> Result<Content, Error> {
    let sender = SETUP.sender.as_ref().unwrap().identity.key().public_key();
    context().open(&Sealed::parse(object)?, sender, replays)
}

fn context() -> Context<'static> {
    Context { parameters: &SETUP.parameters, material: &SETUP.material }
}

fn content() -> Content {
    Content { format: Some(ContentFormat(60)), payload: b"level=40".into() }
}

fn seeds() -> Vec<Vec<u8>> {
    let own = SETUP.sender.as_ref().unwrap();
    let (mut sequence, mut replays) = (Sequence::new(0..4), Replays::default());
    let mut seeds = Vec::from(Form::ALL.map(|form| {
        let sender = Sender { id: &own.id, key: own.identity.key(), sequence: &mut sequence };
        let object = context().seal(form, sender, &content()).unwrap();
        open(&object, &mut replays).unwrap();
        object
    }));
    seeds.push(replays.encode());
    seeds
}
