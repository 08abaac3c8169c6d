//! Many joins: steadily, and all at once.

use std::time::Instant;

use keyfold_client::{Fleet, JoinOptions, Options};

use super::Size;
use super::crowd::{Crowd, Layout, group_name};
use super::floor::Floor;
use super::report::{Figure, Unit};
use super::rig::Rig;

/// Enough joins under way to keep the server busy while batches fill, and too few to be put off.
pub(super) const STEADY: usize = 3000;
pub(super) const PUT_OFF: &str = "keyfold_handshakes_total{outcome=\"put_off\"}";

/// EDHOC, a challenge, a proof, a rekey and a durable commit. The members do not observe.
pub(super) async fn cold(rig: &Rig, size: Size, floor: &Floor) -> anyhow::Result<Vec<Figure>> {
    let options = Options { follow: false, ..Fleet::options() };
    let crowd = Crowd::enrol(rig, size, Layout::Scattered, &options).await?;
    let (before, began) = (rig.cpu()?, Instant::now());
    crowd.join(0..size.devices, STEADY, &JoinOptions::default()).await?;
    let rate = size.devices as f64 / began.elapsed().as_secs_f64();
    rig.settle().await?;
    let cpu = rig.cpu()?.each_since(before, size.devices);
    let micros = |name, time| Figure::time(name, time, Unit::Micros);
    let mut figures = vec![
        Figure::new("joins", rate, "/s").at_least(2000.0),
        micros("server CPU for a join", cpu.server).floor(floor.join).within(2.0),
    ];
    figures.extend(cpu.postgres.map(|time| micros("Postgres CPU for a join", time)));
    figures.push(micros("the simulated device's CPU for a join", cpu.load));
    figures.push(Figure::new("epochs", rig.metric(&["keyfold_rekeys_total"]).await?, ""));
    Ok(figures)
}

/// First as newcomers, who cause rekeys. Then as members that have lost all but their identities.
pub(super) async fn power_cut(rig: &Rig, size: Size, floor: &Floor) -> anyhow::Result<Vec<Figure>> {
    let crowd = Crowd::enrol(rig, size, Layout::Scattered, &Fleet::options()).await?;
    let mut figures = start_all(rig, &crowd, size, floor, "first start").await?;
    let crowd = crowd.after_power_cut()?;
    figures.extend(start_all(rig, &crowd, size, floor, "after the cut").await?);
    Ok(figures)
}

pub(super) async fn one_group(rig: &Rig, size: Size, floor: &Floor) -> anyhow::Result<Vec<Figure>> {
    let crowd = Crowd::enrol(rig, size, Layout::Neighbours, &Fleet::options()).await?;
    let began = Instant::now();
    crowd.join(0..size.devices, size.devices, &JoinOptions::default()).await?;
    crowd.hold_keys(rig).await?;
    Ok(vec![
        Figure::time("until all hold the current key", began.elapsed(), Unit::Seconds)
            .floor(floor.joins(size.devices)),
        Figure::new("epochs", rig.epoch(&group_name(0)).await? as f64, "").at_most(50.0),
    ])
}

async fn start_all(
    rig: &Rig,
    crowd: &Crowd,
    size: Size,
    floor: &Floor,
    when: &str,
) -> anyhow::Result<Vec<Figure>> {
    let (put_off, before, began) = (rig.metric(&[PUT_OFF]).await?, rig.cpu()?, Instant::now());
    crowd.join(0..size.devices, size.devices, &JoinOptions::default()).await?;
    crowd.hold_keys(rig).await?;
    let took = began.elapsed();
    rig.settle().await?;
    let cpu = rig.cpu()?.each_since(before, 1);
    let seconds = |name, time| Figure::time(format!("{when}: {name}"), time, Unit::Seconds);
    let mut figures = vec![
        seconds("all hold the current key", took).floor(floor.joins(size.devices)).at_most(10.0),
        seconds("server CPU", cpu.server),
    ];
    figures.extend(cpu.postgres.map(|time| seconds("Postgres CPU", time)));
    figures.push(seconds("the simulated devices' CPU", cpu.load));
    let put_off = rig.metric(&[PUT_OFF]).await? - put_off;
    figures.push(Figure::new(format!("{when}: handshakes put off with 5.03"), put_off, ""));
    Ok(figures)
}
