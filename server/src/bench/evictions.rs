//! From an operator's request to evict until the last member has the new key.

use std::net::{Ipv4Addr, UdpSocket};
use std::time::{Duration, Instant};

use keyfold_client::{Fleet, JoinOptions, Rekeying};
use reqwest::Method;
use serde_json::json;

use super::Size;
use super::crowd::{Crowd, Layout, device_name, group_name};
use super::floor::{Floor, percentile};
use super::joins::STEADY;
use super::report::{Figure, Unit};
use super::rig::Rig;

/// Every message that the server sends unasked.
const SENT: [&str; 3] = [
    "keyfold_multicasts_total{outcome=\"sent\"}",
    "keyfold_notifications_total{outcome=\"sent\"}",
    "keyfold_control_requests_total{outcome=\"sent\"}",
];

/// A newcomer joins before each eviction, so that `size.devices` members need the key.
pub(super) async fn point_to_point(
    rig: &Rig,
    size: Size,
    floor: &Floor,
    target_millis: f64,
) -> anyhow::Result<Vec<Figure>> {
    let (members, options) = (size.devices, JoinOptions::default());
    rig.api.post(&["groups"], &json!({ "name": group_name(0), "rekey_on_join": false })).await?;
    let all = Size { devices: members + size.rounds, ..size };
    let crowd = Crowd::enrol(rig, all, Layout::Neighbours, &Fleet::options()).await?;
    crowd.join(0..members, STEADY, &options).await?;
    rig.settle().await?;
    let mut times = Vec::new();
    for round in 0..size.rounds {
        let newcomer = members + round;
        crowd.join(newcomer..newcomer + 1, 1, &options).await?;
        crowd.are_served(rig).await?;
        times.push(evict(rig, &crowd, round, members).await?);
    }
    let floor = floor.commit + floor.round_trip * members as u32;
    let mut figure = |name, percent| {
        Figure::time(name, percentile(&mut times, percent), Unit::Millis).floor(floor)
    };
    Ok(vec![
        figure("until the last member has the key, median", 50),
        figure("until the last member has the key, 99th percentile", 99).at_most(target_millis),
    ])
}

pub(super) async fn multicast(rig: &Rig, size: Size) -> anyhow::Result<Vec<Figure>> {
    let port = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?.port();
    let group = group_name(0);
    let uri = |path| format!("coap://239.255.75.70:{port}/{path}/{group}");
    let settings = json!({ "name": group, "rekey_on_join": false, "control_group_uri": uri("a") });
    rig.api.post(&["groups"], &settings).await?;
    let crowd = Crowd::enrol(rig, size, Layout::Neighbours, &Fleet::options()).await?;
    let options =
        JoinOptions { key_hierarchy: true, rekeying: Rekeying::Control, ..JoinOptions::default() };
    crowd.join(0..size.devices, STEADY, &options).await?;
    // A new address hands every member its whole path, as it stands now that the tree is full.
    let edit = rig.api.request(Method::PATCH, &["groups", &group])?;
    rig.api.call(edit.json(&json!({ "control_group_uri": uri("b") }))).await?;
    crowd.hold_keys(rig).await?;
    rig.settle().await?;

    let before = rig.metric(&SENT).await?;
    let took = evict(rig, &crowd, 0, size.devices - 1).await?;
    rig.settle().await?;
    Ok(vec![
        Figure::new(
            "datagrams that the server sends unasked",
            rig.metric(&SENT).await? - before,
            "",
        )
        .at_most(2.0),
        Figure::time("until the last member has the key", took, Unit::Millis),
    ])
}

/// Those who stay are the `others` that follow the evicted device.
async fn evict(rig: &Rig, crowd: &Crowd, device: usize, others: usize) -> anyhow::Result<Duration> {
    let (group, name) = (group_name(0), device_name(device));
    let epoch = rig.epoch(&group).await? + 1;
    let request = rig.api.request(Method::DELETE, &["groups", &group, "members", &name])?;
    let began = Instant::now();
    rig.api.call(request).await?;
    crowd.reach(device + 1..device + 1 + others, epoch).await?;
    Ok(began.elapsed())
}
