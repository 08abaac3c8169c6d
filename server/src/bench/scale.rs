//! A large installation: its memory, its pages, a restart, and whether joins get dearer.

use std::time::{Duration, Instant};

use keyfold_client::{Fleet, JoinOptions};

use super::Size;
use super::crowd::{Crowd, Layout, group_name};
use super::floor::{Floor, percentile};
use super::joins::STEADY;
use super::report::{Figure, Unit};
use super::rig::Rig;

const READS: usize = 5;
const PAGES: &[&str] = &[
    "/api/v1/groups",
    "/api/v1/groups?q=nowhere",
    "/api/v1/groups/room-0/members",
    "/api/v1/devices",
    "/api/v1/devices?q=nowhere",
    "/api/v1/devices?joined=false",
    "/api/v1/rekeys",
    "/api/v1/audit",
    "/api/v1/activity",
    "/api/v1/findings",
    "/api/v1/findings/counts",
    "/api/v1/findings/groups",
    "/",
    "/groups",
    "/groups/room-0",
    "/devices",
    "/devices/lamp-0",
    "/findings",
    "/audit",
];

pub(super) async fn run(rig: &mut Rig, size: Size, floor: &Floor) -> anyhow::Result<Vec<Figure>> {
    let crowd = Crowd::enrol(rig, size, Layout::Neighbours, &Fleet::options()).await?;
    // The cost is taken around a tenth of the members, and over the last fifth. In less time, it
    // would depend on whether Postgres happens to vacuum.
    let ends = [0, 1, 3, 16, 20].map(|twentieths| size.devices * twentieths / 20);
    let (mut figures, mut costs) = (Vec::new(), Vec::new());
    for (stage, (&from, &to)) in ends.iter().zip(&ends[1..]).enumerate() {
        let before = rig.cpu()?;
        crowd.join(from..to, STEADY, &JoinOptions::default()).await?;
        rig.settle().await?;
        if stage % 2 == 1 {
            let cpu = rig.cpu()?.each_since(before, to - from);
            let figure = |who, time| {
                let name = format!("{who} CPU to join and observe, {from} to {to}");
                Figure::time(name, time, Unit::Micros)
            };
            figures.push(figure("server", cpu.server).floor(floor.join));
            figures.extend(cpu.postgres.map(|time| figure("Postgres", time)));
            costs.push((cpu.server + cpu.postgres.unwrap_or_default()).as_secs_f64());
        }
    }
    if let [early, late] = costs[..]
        && early > 0.0
    {
        let growth = (late / early - 1.0) * 100.0;
        figures.push(Figure::new("growth of their sum", growth, "%").at_most(20.0));
    }
    crowd.hold_keys(rig).await?;
    crowd.are_served(rig).await?;
    figures
        .push(Figure::new("the server's peak memory", rig.peak_megabytes()?, "MB").at_most(300.0));
    // Later visits find the dashboard's cache filled.
    let began = Instant::now();
    rig.page("/").await?;
    let first = Figure::time("GET /, the first visit", began.elapsed(), Unit::Millis);
    figures.push(first.at_most(100.0));
    for path in PAGES {
        let time = read(rig, path).await?;
        figures.push(Figure::time(format!("GET {path}"), time, Unit::Millis).at_most(100.0));
    }

    let restart = rig.restart().await?;
    figures.push(Figure::time("ready after a restart", restart, Unit::Seconds).at_most(5.0));
    let began = Instant::now();
    rig.rekey(&group_name(0)).await?;
    let epoch = rig.epoch(&group_name(0)).await?;
    crowd.reach(0..size.devices.div_ceil(size.groups), epoch).await?;
    figures.push(Figure::time("then, one group's rekey", began.elapsed(), Unit::Millis));
    Ok(figures)
}

/// The median of a few reads.
async fn read(rig: &Rig, path: &str) -> anyhow::Result<Duration> {
    let mut times = Vec::new();
    for _ in 0..READS {
        let began = Instant::now();
        rig.page(path).await?;
        times.push(began.elapsed());
    }
    Ok(percentile(&mut times, 50))
}
