//! Keeps this server known to the others on its database, and carries hints between them.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{MissedTickBehavior, interval, sleep, timeout};

use crate::bus::{Bus, Hint, Hints};
use crate::manager::Manager;
use crate::store::{self, DeviceId, GroupId, Presence, ServerId, Store};

const HEARTBEAT: Duration = Duration::from_secs(1);
/// A server that has been silent for this long is taken for dead.
const SILENCE: Duration = Duration::from_secs(5);
const UNANSWERED: &str = "it does not answer";
const RECONNECT: Duration = Duration::from_millis(500);

pub(crate) struct Cluster {
    store: Store,
    manager: Arc<Manager>,
    bus: Bus,
    own_hints: Hints,
    server: ServerId,
    others: Vec<ServerId>,
    presence: Option<Presence>,
}

impl Cluster {
    /// Returns once the others can see this server, so that none takes over its channels.
    pub(crate) async fn join(store: Store, manager: Arc<Manager>, bus: Bus) -> store::Result<Self> {
        let server = ServerId::random();
        let mut presence = store.presence(server).await?;
        let others = presence.heartbeat(SILENCE.as_secs_f64()).await?;
        let own_hints = bus.subscribe_to_own();
        Ok(Self { store, manager, bus, own_hints, server, others, presence: Some(presence) })
    }

    pub(crate) fn server(&self) -> ServerId {
        self.server
    }

    pub(crate) async fn run(mut self) {
        loop {
            if let Some(presence) = self.presence.take() {
                let cause = match self.stay(presence).await {
                    Ok(cause) => cause.to_owned(),
                    Err(error) => error.to_string(),
                };
                tracing::warn!(cause, "lost the database");
                if cause == UNANSWERED {
                    self.store.abandon_connections();
                }
            }
            sleep(RECONNECT).await;
            // What comes back may be a standby that had not seen everything.
            if let Err(error) = self.manager.move_forward().await {
                tracing::debug!("the database is still away: {error:#}");
            } else if let Ok(Ok(presence)) =
                timeout(SILENCE, self.store.presence(self.server)).await
            {
                tracing::info!("the database is back");
                self.presence = Some(presence);
                self.bus.publish(Hint::Everything);
            }
        }
    }

    /// Ends, with the cause, when the connection is lost.
    async fn stay(&mut self, mut presence: Presence) -> store::Result<&'static str> {
        let mut beats = interval(HEARTBEAT);
        beats.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                _ = beats.tick() => {
                    let beat = timeout(SILENCE, presence.heartbeat(SILENCE.as_secs_f64()));
                    let Ok(others) = beat.await else { return Ok(UNANSWERED) };
                    let before = std::mem::replace(&mut self.others, others?);
                    if before.iter().any(|server| !self.others.contains(server)) {
                        self.bus.repeat(Hint::Everything);
                    }
                }
                first = self.own_hints.next() => {
                    let mut hints = HashSet::from([first]);
                    hints.extend(std::iter::from_fn(|| self.own_hints.ready()));
                    let texts: Vec<_> = hints.into_iter().map(|hint| self.write(hint)).collect();
                    let Ok(sent) = timeout(SILENCE, presence.announce(&texts)).await else {
                        return Ok(UNANSWERED);
                    };
                    sent?;
                }
                heard = presence.hear() => match heard? {
                    Some(text) => self.read(&text).into_iter().for_each(|h| self.bus.repeat(h)),
                    None => return Ok("the connection was closed"),
                },
            }
        }
    }

    fn write(&self, hint: Hint) -> String {
        let server = self.server.0;
        match hint {
            Hint::Group(group) => format!("{server} group {}", group.0),
            Hint::Receipts(group) => format!("{server} receipts {}", group.0),
            Hint::Device(device) => format!("{server} device {}", device.0),
            Hint::Everything => format!("{server} everything 0"),
        }
    }

    /// `None` for this server's own announcements. One from a newer release means "read again".
    fn read(&self, text: &str) -> Option<Hint> {
        let mut words = text.split(' ');
        if words.next()?.parse() == Ok(self.server.0) {
            return None;
        }
        Some(match (words.next(), words.next().and_then(|id| id.parse().ok())) {
            (Some("group"), Some(id)) => Hint::Group(GroupId(id)),
            (Some("receipts"), Some(id)) => Hint::Receipts(GroupId(id)),
            (Some("device"), Some(id)) => Hint::Device(DeviceId(id)),
            _ => Hint::Everything,
        })
    }
}
