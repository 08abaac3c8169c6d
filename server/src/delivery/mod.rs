//! Gets each new epoch to a group's members, and tells those that were removed.
//!
//! What is due follows from the database: a member is owed a message while its version is not the
//! resource's. So only the newest epoch is ever sent, and delivery resumes by itself after a
//! restart. Each group with work has a task of its own. docs/rekeying.md gives the rules.

mod control;
mod courier;
mod evidence;
mod flights;
mod multicast;
mod notification;
mod order;
mod progress;
mod results;
mod round;
#[cfg(test)]
mod tests;
mod window;

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use keyfold_protocol::coap::{Message, Outcome, Token};
use keyfold_protocol::group::Epoch;
use keyfold_protocol::lkh::confirmed_epoch;
use prometheus::{IntCounterVec, IntGauge};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::evidence::{Evidence, Handover};
use self::results::FIRST_REPEAT;
use crate::bus::{Bus, Hint, Hints};
use crate::channel::Channels;
use crate::cli::RekeyingSettings;
use crate::coap::Transport;
use crate::manager::{Access, Joined, Manager};
use crate::metrics::Metrics;
use crate::store::{
    self, ChannelId, Group, GroupId, MemberId, NewControl, Observed, Registration, ServerId, Store,
};
use crate::sync::lock;

/// How often the whole database is searched for due work, in case a hint was lost.
const SWEEP: Duration = Duration::from_secs(30);
/// After a server has died, its address may take a while to move here, so sweeps come faster.
const EAGER_SWEEP: Duration = Duration::from_secs(2);
const EAGER_FOR: Duration = Duration::from_secs(30);
/// Groups that may run statements of their own at once, which leaves connections for requests.
const CONCURRENCY: usize = 4;

pub(crate) struct Delivery {
    manager: Arc<Manager>,
    store: Store,
    /// For statements that find their rows by key.
    hot: Store,
    settings: RekeyingSettings,
    progress: Arc<progress::Progress>,
    slots: Arc<window::Slots>,
    channels: Arc<Channels>,
    transport: Arc<Transport>,
    bus: Bus,
    server: ServerId,
    couriers: Mutex<HashMap<GroupId, mpsc::UnboundedSender<courier::Errand>>>,
    /// The deleted groups that have a courier. A join of any group may make their DELETEs outdated.
    deleted: Mutex<HashSet<GroupId>>,
    database: Semaphore,
    tasks: TaskTracker,
    stopping: CancellationToken,
    notifications: IntCounterVec,
    requests: IntCounterVec,
    announcements: IntCounterVec,
    in_flight: IntGauge,
}

/// A member that was handed an epoch's key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Delivered {
    pub(crate) group: GroupId,
    pub(crate) member: MemberId,
    pub(crate) epoch: Epoch,
}

impl Delivered {
    /// A newcomer's first key, for a request that it would not make without its Join Response.
    pub(crate) fn at_join(access: &Access) -> Option<Self> {
        let (group, member) = (access.group(), access.member().ok()?);
        let is_current = member.first_epoch == group.epoch;
        is_current.then_some(Self { group: group.id, member: member.id, epoch: group.epoch })
    }

    /// What a member says it holds, in a GET of `num` (docs/multicast-rekeying.md).
    pub(crate) fn confirmed_by(request: &Message, access: &Access) -> Option<Self> {
        let epoch = confirmed_epoch(request).filter(|epoch| *epoch <= access.group().epoch)?;
        Some(Self { group: access.group().id, member: access.member().ok()?.id, epoch })
    }
}

impl Delivery {
    pub(crate) fn new(
        manager: Arc<Manager>,
        store: Store,
        channels: Arc<Channels>,
        transport: Arc<Transport>,
        bus: Bus,
        server: ServerId,
        metrics: &Metrics,
    ) -> Arc<Self> {
        Arc::new(Self {
            settings: manager.rules().clone(),
            progress: progress::Progress::new(store.clone(), bus.clone(), metrics),
            slots: Arc::default(),
            manager,
            hot: store.hot(),
            store,
            channels,
            transport,
            bus,
            server,
            couriers: Mutex::default(),
            deleted: Mutex::default(),
            database: Semaphore::new(CONCURRENCY),
            tasks: TaskTracker::new(),
            stopping: CancellationToken::new(),
            notifications: metrics.counter_by("notifications_total", "outcome", "Notifications."),
            requests: metrics.counter_by("control_requests_total", "outcome", "To control URIs."),
            announcements: metrics.counter_by(
                "multicasts_total",
                "outcome",
                "Datagrams multicast.",
            ),
            in_flight: metrics.gauge("notifications_in_flight", "Messages awaiting an answer."),
        })
    }

    pub(crate) async fn run(self: Arc<Self>, hints: Hints) {
        tokio::join!(self.follow(hints), self.progress.run());
    }

    async fn follow(self: &Arc<Self>, mut hints: Hints) {
        let mut next_sweep = Instant::now();
        let mut eager_until = next_sweep + EAGER_FOR;
        loop {
            tokio::select! {
                hint = hints.next() => match hint {
                    Hint::Group(group) => {
                        self.wake(group);
                        self.progress.touch(group);
                        let deleted = Vec::from_iter(lock(&self.deleted).iter().copied());
                        deleted.into_iter().for_each(|group| self.wake(group));
                    }
                    Hint::Receipts(_) => self.progress.refresh(),
                    Hint::Device(_) => {}
                    Hint::Everything => {
                        self.progress.touch_all();
                        next_sweep = Instant::now();
                        eager_until = next_sweep + EAGER_FOR;
                    }
                },
                () = sleep_until(next_sweep) => {
                    next_sweep += if next_sweep < eager_until { EAGER_SWEEP } else { SWEEP };
                    tokio::spawn(self.clone().sweep());
                }
            }
        }
    }

    /// Saves what is known to have arrived. Observers are told nothing: a 4.04 would mean eviction.
    pub(crate) async fn stop(&self) {
        self.stopping.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }

    /// Starts an observation whose first response shows `group`.
    pub(crate) async fn register(
        self: &Arc<Self>,
        group: &Group,
        registration: &Registration,
    ) -> store::Result<()> {
        let has_changed = self.hot.observe(group, registration, FIRST_REPEAT, self.server).await?;
        // A quiet observation may leave the member to its `control_uri`.
        if has_changed || registration.quiet {
            self.wake(group.id);
        }
        Ok(())
    }

    /// Keeps the `control_uri` of a Join Request that came to `local`, or forgets an earlier one.
    pub(crate) async fn joined(
        self: &Arc<Self>,
        group: GroupId,
        joined: &Joined,
        channel: ChannelId,
        local: SocketAddr,
    ) -> store::Result<()> {
        let (member, epoch) = (joined.member.id, joined.response.material.epoch);
        if let Some(control) = &joined.control {
            let repeat = FIRST_REPEAT;
            let new = NewControl { group, member, control, channel, local, epoch, repeat };
            self.hot.db().await?.put_control(new, self.server).await?;
        } else if !joined.again || !self.hot.delete_control(member).await? {
            return Ok(());
        }
        // The group may have changed since it was read, and that change could not see this row.
        self.wake(group);
        Ok(())
    }

    pub(crate) async fn cancel(
        &self,
        member: MemberId,
        resource: Observed,
        token: Token,
    ) -> store::Result<()> {
        self.manager.db().await?.unobserve(member, resource, token).await
    }

    /// Notes that a member's protected request shows it to have a key.
    pub(crate) fn confirmed(self: &Arc<Self>, delivered: Delivered) {
        self.note(delivered, Evidence::Stated);
    }

    /// For an answer that completes a key. True if it should go as a confirmable message, which
    /// [`Self::await_ack`] is then told of.
    pub(crate) async fn hand_over(self: &Arc<Self>, delivered: Delivered) -> bool {
        // After a failure nothing is counted, and so any push goes on.
        let reach = self.hot.reach(delivered.member).await.ok().flatten();
        let handover = reach.map(|reach| Handover::of(delivered.epoch, reach));
        if handover == Some(Handover::Count) {
            self.note(delivered, Evidence::Sent);
        }
        handover == Some(Handover::AskForAck)
    }

    pub(crate) fn await_ack(
        self: &Arc<Self>,
        delivered: Delivered,
        outcome: impl Future<Output = Outcome> + Send + 'static,
    ) {
        let delivery = self.clone();
        tokio::spawn(async move {
            if outcome.await == Outcome::Acknowledged {
                delivery.note(delivered, Evidence::Taken);
            }
        });
    }

    fn note(self: &Arc<Self>, delivered: Delivered, evidence: Evidence) {
        self.send(delivered.group, courier::Errand::Note(delivered, evidence));
    }

    fn wake(self: &Arc<Self>, group: GroupId) {
        self.send(group, courier::Errand::Look);
    }

    fn send(self: &Arc<Self>, group: GroupId, errand: courier::Errand) {
        let mut couriers = lock(&self.couriers);
        if couriers.get(&group).is_none_or(|courier| courier.send(errand).is_err()) {
            let (sender, errands) = mpsc::unbounded_channel();
            self.tasks.spawn(courier::run(self.clone(), group, errand, errands));
            couriers.insert(group, sender);
        }
    }

    async fn sweep(self: Arc<Self>) {
        let due = async {
            let mut db = self.store.db().await?;
            db.prune_controls().await?;
            db.groups_with_work(self.server).await
        };
        match due.await {
            Ok(groups) => groups.into_iter().for_each(|group| self.wake(group)),
            Err(error) => tracing::debug!(%error, "cannot look for undelivered keys"),
        }
    }
}
