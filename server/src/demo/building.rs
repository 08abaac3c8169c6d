//! The building at work. Its devices know the server only by CoAP, and its caretaker only by the API.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use futures_util::future::join_all;
use keyfold_client::{Ending, Fleet, JoinOptions, Simulated};
use keyfold_protocol::credential::Credential;
use keyfold_protocol::group::{Role, Roles};
use rand::seq::IndexedRandom;
use reqwest::Method;
use serde_json::json;
use tokio::time::sleep;

use super::plan::{self, Condition};
use crate::api_client::ApiClient;
use crate::spreadsheet;

const FLAKY_LOSS: u8 = 30;
/// The mean time from one event to the next.
const PAUSE: Duration = Duration::from_secs(20);
const POWER_CUT: Duration = Duration::from_secs(15);
/// How long an evicted device waits before it asks to join again.
const RETRY: Duration = Duration::from_secs(60);

pub(super) struct Building {
    api: ApiClient,
    devices: Vec<Device>,
}

struct Device {
    plan: plan::Device,
    simulated: Arc<Simulated>,
}

impl Building {
    /// Creates the groups, and imports the devices as an installer would.
    pub(super) async fn commission(api: ApiClient, manager: SocketAddr) -> anyhow::Result<Self> {
        let planned = plan::devices();
        let credential = manager_credential(&api).await?;
        let fleet = Fleet::new(planned.len(), manager, &credential, &Fleet::options())?;
        let devices: Vec<_> = (planned.into_iter().zip(fleet.devices().iter().cloned()))
            .map(|(plan, simulated)| Device { plan, simulated })
            .collect();
        for group in plan::groups() {
            api.post(&["groups"], &group).await?;
        }
        let columns = ["name", "credential", "group", "roles", "title", "location", "labels"];
        let list =
            spreadsheet::line(columns) + &String::from_iter(devices.iter().map(Device::rows));
        let import = api.request(Method::POST, &["devices", "import"])?;
        api.call(import.header("content-type", "text/csv").body(list)).await?;
        Ok(Self { api, devices })
    }

    /// Switches the rooms on one by one, and then lets the troubles begin. Returns how many
    /// devices have joined, and how many there are.
    pub(super) async fn power_up(&self) -> (usize, usize) {
        for room in self.devices.chunk_by(|one, next| one.room() == next.room()) {
            join_all(room.iter().map(Device::power_up)).await;
        }
        for device in self.that_are(Condition::Flaky) {
            device.simulated.set_loss(FLAKY_LOSS);
        }
        for device in self.that_are(Condition::Offline) {
            device.simulated.set_loss(100);
            self.rekey(device.room()).await;
        }
        let joined = self.devices.iter().filter(|one| one.simulated.epoch(one.room()).is_some());
        (joined.count(), self.devices.len())
    }

    /// Never returns.
    pub(super) async fn live(&self) {
        let healthy: Vec<_> = self.that_are(Condition::Healthy).collect();
        let events = async {
            for turn in (0..4).cycle() {
                sleep(PAUSE.mul_f64(rand::random_range(0.75..1.25))).await;
                let Some(device) = healthy.choose(&mut rand::rng()) else { return };
                match turn {
                    0 | 2 => self.rekey(device.room()).await,
                    1 => device.leave_and_return().await,
                    _ => {
                        device.simulated.set_loss(100);
                        self.rekey(device.room()).await;
                        sleep(POWER_CUT).await;
                        device.come_back();
                    }
                }
            }
        };
        let connected = healthy.iter().copied().chain(self.that_are(Condition::Flaky));
        tokio::join!(events, join_all(connected.map(Device::ask_again_when_out)));
    }

    fn that_are(&self, condition: Condition) -> impl Iterator<Item = &Device> {
        self.devices.iter().filter(move |device| device.plan.condition == condition)
    }

    /// A failure is no fault: the operator may have deleted the group, or revoked our token.
    async fn rekey(&self, group: &str) {
        if let Err(error) = self.api.post(&["groups", group, "rekey"], &json!({})).await {
            tracing::info!(group, %error, "the simulated caretaker cannot rekey");
        }
    }
}

impl Device {
    fn room(&self) -> &str {
        self.plan.places.first().map_or("", |(group, _)| group)
    }

    /// Its lines in the commissioning list.
    fn rows(&self) -> String {
        let plan::Device { name, title, location, label, places, .. } = &self.plan;
        let credential = hex::encode(self.simulated.credential().as_bytes());
        let rows = places.iter().map(|(group, roles)| {
            let roles = Vec::from_iter(roles.iter().map(Role::name)).join(" ");
            spreadsheet::line([name.as_str(), &credential, group, &roles, title, location, label])
        });
        rows.collect()
    }

    async fn power_up(&self) {
        if self.plan.condition != Condition::NeverPowered {
            for (group, roles) in &self.plan.places {
                self.join(group, *roles).await;
            }
        }
    }

    /// A refusal is no fault: the operator may have shut the device out.
    async fn join(&self, group: &str, roles: Roles) {
        let options = JoinOptions { roles, ..JoinOptions::default() };
        if let Err(error) = self.simulated.join(group, &options).await {
            tracing::info!(device = self.plan.name, group, %error, "a simulated device cannot join");
        }
    }

    async fn leave_and_return(&self) {
        if let Some((room, roles)) = self.plan.places.first()
            && let Ok(group) = self.simulated.member().group(room)
            && group.leave().await.is_ok()
        {
            sleep(POWER_CUT).await;
            self.join(room, *roles).await;
        }
    }

    fn come_back(&self) {
        self.simulated.set_loss(0);
        let names = self.plan.places.iter().map(|(name, _)| name);
        names.flat_map(|name| self.simulated.member().group(name)).for_each(|group| group.nudge());
    }

    /// The server alone decides whether it gets back in, so a new grant brings it back.
    async fn ask_again_when_out(&self) {
        loop {
            sleep(RETRY.mul_f64(rand::random_range(0.75..1.25))).await;
            for (name, roles) in &self.plan.places {
                let ended = self.simulated.member().group(name).map(|group| group.status().ended);
                if !matches!(ended, Ok(None | Some(Ending::Deleted))) {
                    self.join(name, *roles).await;
                }
            }
        }
    }
}

async fn manager_credential(api: &ApiClient) -> anyhow::Result<Credential> {
    let identity = api.get(&["identity"]).await?;
    let mut listed = identity["credentials"].as_array().into_iter().flatten();
    let found = listed.find(|entry| entry["method"] == 3 && entry["suite"] == 2);
    let text = found.and_then(|entry| entry["credential"].as_str());
    Ok(Credential::parse(&hex::decode(text.context("the server has no credential for devices")?)?)?)
}
