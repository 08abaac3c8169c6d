//! Keeps this server known to the others on its database, and carries hints between them.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep, timeout};
use tokio_util::task::AbortOnDropHandle;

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
    presence: Option<Presence>,
}

impl Cluster {
    /// Returns once the others can see this server, so that none takes over its channels.
    pub(crate) async fn join(store: Store, manager: Arc<Manager>, bus: Bus) -> store::Result<Self> {
        let server = ServerId::own();
        let own_hints = bus.subscribe_to_own();
        let mut presence = store.presence(server).await?;
        beat(&mut presence, &bus).await?;
        // This server's journal may have removed members that the others are serving.
        bus.publish(Hint::Everything);
        Ok(Self { store, manager, bus, own_hints, server, presence: Some(presence) })
    }

    pub(crate) fn server(&self) -> ServerId {
        self.server
    }

    pub(crate) async fn run(mut self) {
        let mut reported = String::new();
        loop {
            if let Some(presence) = self.presence.take() {
                reported = match self.stay(presence).await {
                    Ok(cause) => cause.to_owned(),
                    Err(error) => error.to_string(),
                };
                tracing::warn!(cause = reported, "lost the database");
            }
            match self.come_back().await {
                Ok(presence) => {
                    tracing::info!("the database is back");
                    self.presence = Some(presence);
                    self.bus.publish(Hint::Everything);
                }
                Err(error) if error.to_string() != reported => {
                    reported = error.to_string();
                    tracing::warn!(cause = reported, "the database is still away");
                }
                Err(_) => {}
            }
        }
    }

    /// Starts afresh. However this connection ended, the others may be dead without either end
    /// knowing: here a request would wait on them, and in Postgres they would keep their locks.
    async fn come_back(&self) -> anyhow::Result<Presence> {
        self.store.abandon_connections();
        let abandoned = Instant::now();
        sleep(RECONNECT).await;
        let direct = self.store.unvetted();
        let mut db = direct.db().await?;
        let ended = db.end_own_sessions(abandoned.elapsed());
        timeout(SILENCE, ended).await.context(UNANSWERED)??;
        drop(db);
        // What comes back may be a standby that had not seen everything. Moving many groups forward
        // takes long, so it is given up only if the database falls silent.
        tokio::select! {
            moved = self.manager.move_forward() => moved?,
            () = falls_silent(&direct) => anyhow::bail!(UNANSWERED),
        }
        Ok(timeout(SILENCE, self.store.presence(self.server)).await.context(UNANSWERED)??)
    }

    /// Ends, with the cause, when the connection is lost or the database has gone back.
    async fn stay(&mut self, mut presence: Presence) -> store::Result<&'static str> {
        let mut beats = interval(HEARTBEAT);
        beats.set_missed_tick_behavior(MissedTickBehavior::Delay);
        // A task of its own, since it holds the witness and a connection while it waits.
        let manager = self.manager.clone();
        let mut witness =
            AbortOnDropHandle::new(tokio::spawn(async move { manager.keep_witness().await }));
        loop {
            tokio::select! {
                cause = &mut witness => return Ok(cause.unwrap_or("the witness failed")),
                _ = beats.tick() => {
                    let Ok(done) = timeout(SILENCE, beat(&mut presence, &self.bus)).await else {
                        return Ok(UNANSWERED);
                    };
                    done?;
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

/// Whoever finds a server dead tells all, because any of them may have its address by now.
async fn beat(presence: &mut Presence, bus: &Bus) -> store::Result<()> {
    if presence.heartbeat(SILENCE).await? > 0 {
        tracing::info!("taking over from a server that has ended");
        bus.publish(Hint::Everything);
    }
    Ok(())
}

async fn falls_silent(store: &Store) {
    while let Ok(Ok(())) = timeout(SILENCE, store.ping()).await {
        sleep(HEARTBEAT).await;
    }
}
