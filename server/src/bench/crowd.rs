//! A fleet whose devices are enrolled, each with a grant in one group.

use std::ops::Range;
use std::time::Duration;

use anyhow::Context;
use futures_util::{StreamExt, stream};
use keyfold_client::{Fleet, JoinOptions, Options, Simulated};
use keyfold_protocol::group::Epoch;
use serde_json::Value;
use tokio::runtime::{Handle, Runtime};
use tokio::time::timeout;

use super::Size;
use super::rig::{PATIENCE, Rig, wait_until};

/// So few rows that they cannot name too many new groups.
const IMPORT_ROWS: usize = 10_000;

pub(super) struct Crowd {
    fleet: Fleet,
    /// The number of each device's group.
    places: Vec<usize>,
    groups: Vec<String>,
    threads: Threads,
}

/// A crowd has its own, so that its work delays no measurement and no other crowd.
struct Threads(Handle, Option<Runtime>);

/// Which devices share a group. They start in order, and neighbours' joins are easier to batch.
#[derive(Clone, Copy)]
pub(super) enum Layout {
    Scattered,
    Neighbours,
    /// All are in [`LOBBY`], and have other names than any other crowd.
    Bystanders,
}

pub(super) const LOBBY: &str = "lobby";

pub(super) fn device_name(number: usize) -> String {
    format!("lamp-{number}")
}

pub(super) fn group_name(number: usize) -> String {
    format!("room-{number}")
}

impl Crowd {
    /// Groups that do not exist are made with the default settings.
    pub(super) async fn enrol(
        rig: &Rig,
        Size { devices, groups, .. }: Size,
        layout: Layout,
        options: &Options,
    ) -> anyhow::Result<Self> {
        let (threads, credential) = (Threads::start()?, rig.credential().await?);
        let fleet = threads.enter(|| Fleet::new(devices, rig.coap, &credential, options))?;
        let place = |number| match layout {
            Layout::Scattered => number % groups,
            Layout::Neighbours => number * groups / devices,
            Layout::Bystanders => 0,
        };
        let (prefix, groups) = match layout {
            Layout::Bystanders => ("lobby-", vec![LOBBY.into()]),
            _ => ("", Vec::from_iter((0..groups).map(group_name))),
        };
        let row = |(number, device): (usize, &std::sync::Arc<Simulated>)| {
            let credential = hex::encode(device.credential().as_bytes());
            [format!("{prefix}{}", device_name(number)), credential, groups[place(number)].clone()]
        };
        let rows: Vec<_> = fleet.devices().iter().enumerate().map(row).collect();
        for rows in rows.chunks(IMPORT_ROWS) {
            rig.import(rows).await?;
        }
        rig.settle().await?;
        Ok(Self { fleet, places: (0..devices).map(place).collect(), groups, threads })
    }

    pub(super) fn after_power_cut(self) -> anyhow::Result<Self> {
        Ok(Self { fleet: self.threads.enter(|| self.fleet.after_power_cut())?, ..self })
    }

    /// Has devices join, `at_once` at a time. Any failure fails the benchmark.
    pub(super) async fn join(
        &self,
        devices: Range<usize>,
        at_once: usize,
        options: &JoinOptions,
    ) -> anyhow::Result<()> {
        let joins = stream::iter(devices).map(|number| {
            let (device, options) = (self.fleet.devices()[number].clone(), options.clone());
            let group = self.groups[self.places[number]].clone();
            let join = async move { timeout(PATIENCE, device.join(&group, &options)).await };
            self.threads.0.spawn(join)
        });
        let mut joins = joins.buffer_unordered(at_once);
        while let Some(joined) = joins.next().await {
            joined?.context("a device is still not admitted")?.context("a device cannot join")?;
        }
        Ok(())
    }

    /// Waits until every device holds its group's current key.
    pub(super) async fn hold_keys(&self, rig: &Rig) -> anyhow::Result<()> {
        let mut epochs = Vec::new();
        for group in &self.groups {
            epochs.push(rig.epoch(group).await?);
        }
        for (number, group) in self.places.iter().enumerate() {
            self.reach(number..number + 1, epochs[*group]).await?;
        }
        Ok(())
    }

    pub(super) async fn reach(&self, devices: Range<usize>, epoch: u64) -> anyhow::Result<()> {
        let all = async {
            for number in devices {
                let member = self.fleet.devices()[number].member();
                member.group(&self.groups[self.places[number]])?.reaches(Epoch(epoch)).await?;
            }
            Ok(())
        };
        timeout(PATIENCE, all).await.context("a member still lacks the key")?
    }

    /// Waits until the server has a way to reach every member.
    pub(super) async fn are_served(&self, rig: &Rig) -> anyhow::Result<()> {
        for group in &self.groups {
            let served = async || all_served(rig, group).await;
            wait_until("every member observes", Duration::from_millis(10), served).await?;
        }
        Ok(())
    }
}

impl Threads {
    fn start() -> std::io::Result<Self> {
        let runtime = Runtime::new()?;
        Ok(Self(runtime.handle().clone(), Some(runtime)))
    }

    /// The tasks and sockets that `make` starts are these threads'.
    fn enter<T>(&self, make: impl FnOnce() -> T) -> T {
        let _inside = self.0.enter();
        make()
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.1.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

async fn all_served(rig: &Rig, group: &str) -> anyhow::Result<bool> {
    let mut cursor = String::new();
    loop {
        let path = format!("/api/v1/groups/{group}/members?limit=500{cursor}");
        let page: Value = serde_json::from_str(&rig.page(&path).await?)?;
        let members = page["items"].as_array().context("the list has no items")?;
        match page["next"].as_str() {
            _ if members.iter().any(|member| member["served_by"] == "none") => return Ok(false),
            Some(next) => cursor = format!("&cursor={next}"),
            None => return Ok(true),
        }
    }
}
