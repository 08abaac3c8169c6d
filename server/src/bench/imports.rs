//! Importing a commissioning list. Each import adds to those before it.

use std::time::Instant;

use keyfold_client::Edhoc;
use keyfold_protocol::cose::Curve;
use keyfold_protocol::credential::Credential;

use super::Size;
use super::report::{Figure, Unit};
use super::rig::Rig;

type Notation = fn(&Credential) -> String;

pub(super) async fn run(rig: &Rig, size: Size) -> anyhow::Result<Vec<Figure>> {
    let few = size.groups.div_ceil(50);
    let lists: [(&str, Notation, usize); 3] =
        [("hex", in_hex, few), ("hex", in_hex, size.groups), ("diagnostic notation", in_edn, few)];
    let mut figures = Vec::new();
    for (list, (notation, write, groups)) in lists.into_iter().enumerate() {
        let row = |number| {
            let credential = write(Edhoc::generate_identity(Curve::P256).credential());
            [
                format!("lamp-{list}-{number}"),
                credential,
                format!("room-{list}-{}", number % groups),
            ]
        };
        let rows: Vec<_> = (0..size.devices).map(row).collect();
        rig.settle().await?;
        let began = Instant::now();
        rig.import(&rows).await?;
        let name = format!("{notation}, {groups} new groups");
        figures.push(Figure::time(name, began.elapsed(), Unit::Seconds).at_most(10.0));
    }
    Ok(figures)
}

fn in_hex(credential: &Credential) -> String {
    hex::encode(credential.as_bytes())
}

fn in_edn(credential: &Credential) -> String {
    let key = credential.public_key();
    let [kid, x, y] = [credential.kid(), Some(key.x()), key.y()].map(|b| b.map(hex::encode));
    let [kid, x, y] = [kid, x, y].map(Option::unwrap_or_default);
    format!("{{14:{{8:{{1:{{1:2,2:h'{kid}',-1:1,-2:h'{x}',-3:h'{y}'}}}}}}}}")
}
