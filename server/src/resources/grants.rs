//! `/grants`, which tells a device in which groups it may take which roles.
//!
//! Its observers are only in this server's memory. They hold no key and are owed nothing, so one
//! that a restart has forgotten merely learns of a change when Max-Age makes it ask again.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use keyfold_protocol::ace::ScopeEntry;
use keyfold_protocol::coap::{
    Code, ContentFormat, Message, Observe, OptionNumber, Outcome, ResponsePlan, Transmission,
};
use tokio::sync::{Notify, mpsc};
use tokio::time::{Instant, interval, sleep};

use super::{Origin, negotiate};
use crate::bus::{Bus, Hint};
use crate::channel::{Channels, Wanted};
use crate::coap::{Finished, Transport};
use crate::manager::Manager;
use crate::store::{self, ChannelId, GroupId};
use crate::sync::lock;

pub(super) const PATH: &[&str] = &["grants"];

/// In seconds. A device that has nothing to join is waiting, and asks sooner.
const MAX_AGE: u32 = 900;
const MAX_AGE_OF_NONE: u32 = 60;
/// The least time between two looks, so that a crowd of changes shares one.
const PAUSE: Duration = Duration::from_millis(100);
const AFTER_FAILURE: Duration = Duration::from_secs(2);
/// How often all observers are looked at, which forgets those whose channels are gone.
const SWEEP: Duration = Duration::from_secs(600);
/// Observers to one statement.
const BATCH: usize = 256;

type Granted = Vec<(GroupId, ScopeEntry)>;

pub(crate) struct OwnGrants {
    manager: Arc<Manager>,
    bus: Bus,
    /// One for each channel at most, which bounds them (invariant 9).
    observers: Mutex<HashMap<ChannelId, Observer>>,
    registered: Notify,
}

struct Observer {
    origin: Origin,
    plan: ResponsePlan,
    told: Granted,
    in_doubt: bool,
    sent: Option<Transmission>,
}

/// What the sender of notifications works with.
struct Notifier<'a> {
    channels: &'a Channels,
    transport: &'a Transport,
    watcher: mpsc::UnboundedSender<Finished>,
    awaited: HashMap<Transmission, ChannelId>,
}

impl OwnGrants {
    pub(super) fn new(manager: Arc<Manager>, bus: Bus) -> Arc<Self> {
        Arc::new(Self { manager, bus, observers: Mutex::default(), registered: Notify::new() })
    }

    pub(super) async fn get(&self, origin: &Origin, request: &Message) -> store::Result<Message> {
        if let Some(refusal) = negotiate(request, None, ContentFormat::CBOR) {
            return Ok(refusal);
        }
        let mut read = self.manager.db().await?.grants_on(&[origin.channel]).await?;
        let told = read.remove(&origin.channel).map(|(_, granted)| granted).unwrap_or_default();
        let (response, mut observers) = (representation(&told), lock(&self.observers));
        match (request.observe(), ResponsePlan::of(request)) {
            (Some(Observe::Register), Ok(plan)) if !request.suppresses(Code::CONTENT) => {
                let (origin, plan) = (origin.clone(), plan.for_notifications());
                // A change may have come since they were read.
                let observer = Observer { origin, plan, told, in_doubt: true, sent: None };
                observers.insert(observer.origin.channel, observer);
                self.registered.notify_one();
                return Ok(response.with_sequence(0));
            }
            (Some(Observe::Deregister), _)
                if observers
                    .get(&origin.channel)
                    .is_some_and(|o| o.origin.token == origin.token) =>
            {
                observers.remove(&origin.channel);
            }
            _ => {}
        }
        Ok(response)
    }

    pub(crate) async fn notify(self: Arc<Self>, channels: Arc<Channels>, out: Arc<Transport>) {
        let (watcher, mut finished) = mpsc::unbounded_channel();
        let mut notifier =
            Notifier { channels: &channels, transport: &out, watcher, awaited: HashMap::new() };
        let (mut hints, mut sweep) = (self.bus.subscribe(), interval(SWEEP));
        let (mut changed, mut is_behind) = (HashSet::new(), false);
        loop {
            let first = tokio::select! {
                hint = hints.next() => Some(hint),
                _ = sweep.tick() => Some(Hint::Everything),
                () = self.registered.notified() => None,
                () = async {}, if is_behind => None,
            };
            while let Ok(end) = finished.try_recv() {
                self.note_end(end, &mut notifier);
            }
            for hint in first.into_iter().chain(std::iter::from_fn(|| hints.ready())) {
                match hint {
                    Hint::Group(group) => _ = changed.insert(group),
                    Hint::Everything => self.doubt(|_, _| true),
                    Hint::Receipts(_) | Hint::Device(_) => {}
                }
            }
            let began = Instant::now();
            let outcome = self.look(&mut changed, &mut notifier).await;
            is_behind = outcome.is_err() || lock(&self.observers).values().any(|o| o.in_doubt);
            // Keys come first: this takes a fifth of one connection's time at most.
            let pause = if outcome.is_ok() { PAUSE } else { AFTER_FAILURE };
            sleep(pause.max(4 * began.elapsed())).await;
        }
    }

    fn doubt(&self, suspect: impl Fn(&Origin, &Granted) -> bool) {
        for observer in lock(&self.observers).values_mut() {
            observer.in_doubt |= suspect(&observer.origin, &observer.told);
        }
    }

    /// A notification that is reset or never acknowledged ends its observation.
    fn note_end(&self, end: Finished, notifier: &mut Notifier<'_>) {
        let Some(channel) = notifier.awaited.remove(&end.transmission) else { return };
        let mut observers = lock(&self.observers);
        let is_latest = observers.get(&channel).is_some_and(|o| o.sent == Some(end.transmission));
        if is_latest && end.outcome != Outcome::Acknowledged {
            observers.remove(&channel);
        }
    }

    async fn look(
        &self,
        changed: &mut HashSet<GroupId>,
        notifier: &mut Notifier<'_>,
    ) -> store::Result<()> {
        if !changed.is_empty() && !lock(&self.observers).is_empty() {
            let groups = Vec::from_iter(changed.iter().copied());
            let granted = self.manager.db().await?.granted_devices(&groups).await?;
            self.doubt(|origin, told| {
                granted.contains(&origin.caller.device)
                    || told.iter().any(|(group, _)| changed.contains(group))
            });
        }
        changed.clear();
        let doubtful: Vec<_> =
            lock(&self.observers).iter().filter(|(_, o)| o.in_doubt).map(|(id, _)| *id).collect();
        for batch in doubtful.chunks(BATCH) {
            self.tell(batch, notifier).await?;
        }
        Ok(())
    }

    /// Notifies those whose grants have changed. One whose channel is busy stays in doubt.
    async fn tell(&self, batch: &[ChannelId], notifier: &mut Notifier<'_>) -> store::Result<()> {
        let mut read = self.manager.db().await?.grants_on(batch).await?;
        let mut wanted = HashMap::new();
        for id in batch {
            let mut observers = lock(&self.observers);
            match (observers.get_mut(id), read.get(id)) {
                (Some(observer), Some((_, granted))) if *granted == observer.told => {
                    observer.in_doubt = false;
                }
                (Some(_), Some((term, _))) => {
                    wanted.insert(*id, Wanted { term: *term, overtake: true });
                }
                _ => _ = observers.remove(id),
            }
        }
        for (id, mut held) in notifier.channels.hold_for_sending(&wanted).await? {
            let mut observers = lock(&self.observers);
            let (Some(observer), Some((_, granted))) = (observers.get_mut(&id), read.remove(&id))
            else {
                continue;
            };
            let Origin { route, token, binding, .. } = observer.origin;
            let message = representation(&granted).with_sequence(0);
            let message = notifier.channels.first_block(&held, &observer.plan, message);
            let older = observer.sent.take().filter(|sent| notifier.awaited.remove(sent).is_some());
            observer.sent = held.protect(binding, message).ok().and_then(|message| {
                notifier.transport.send(route, token, message, older, &notifier.watcher).ok()
            });
            (observer.told, observer.in_doubt) = (granted, false);
            match observer.sent {
                Some(sent) => _ = notifier.awaited.insert(sent, id),
                None => _ = observers.remove(&id),
            }
        }
        Ok(())
    }
}

/// The scope of an access token for the same rights.
fn representation(granted: &Granted) -> Message {
    let entries = Vec::from_iter(granted.iter().map(|(_, entry)| entry.clone()));
    let body = ScopeEntry::encode_all(&entries);
    let mut message = Message::new(Code::CONTENT).with_body(ContentFormat::CBOR, body);
    let max_age = if entries.is_empty() { MAX_AGE_OF_NONE } else { MAX_AGE };
    message.options.set_uint(OptionNumber::MAX_AGE, max_age);
    message
}
