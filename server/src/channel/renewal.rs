//! Keeping channels' keys fresh, and their stored state in step.
//!
//! Every save starts a new term, and is made only in the term that the copy knows. So of two servers
//! that update one channel, one fails and loads it again before it has sent anything.

use std::time::Duration;

use keyfold_protocol::kudos::{Health, Limits, Policy, Support, Unsaved};
use keyfold_protocol::oscore::Id;

use super::sending::RESERVE;
use super::{Channels, Held, LEASE, unix_time};
use crate::store::{self, Actor, Origin};
use crate::sync::lock;

impl Channels {
    pub(super) fn policy(&self, origin: Origin, peer: Support) -> Policy {
        let (runs_kudos, settings) = (peer != Support::None, &self.settings);
        // Without KUDOS, the stored expiry ends a channel at its age, while it can still say so.
        let max_age = settings.channel_max_age.0.filter(|_| runs_kudos);
        let limits = Limits {
            messages: settings.channel_max_messages,
            failures: settings.channel_max_failures,
            lifetime: max_age.map(|age| age.as_secs().try_into().unwrap_or(u32::MAX)),
        };
        // The keys of a token's channel are bound to the token, and end with it (RFC 9203).
        let updates = origin != Origin::Token;
        Policy {
            // A limit would lock out a device that has neither KUDOS nor a handshake.
            limits: (runs_kudos || origin != Origin::PreShared).then_some(limits),
            update_keys: updates,
            update_ids: updates,
            restart_count: false,
            ..Policy::default()
        }
    }

    /// Starts any update that is due or asked for, and makes the state durable (invariant 1). It goes
    /// to the database only if something has changed. False if the copy is out of date.
    pub(super) async fn settle(&self, held: &mut Held) -> store::Result<bool> {
        let state = &mut *held.state;
        state.keys.set_policy(self.policy(state.origin, state.keys.state().peer()));
        let wishes = std::mem::take(&mut state.wishes);
        // An update that cannot start has nothing to undo.
        let _ = wishes.keys.then(|| state.keys.start_key_update(&mut rand::rng()));
        let _ = wishes.ids.then(|| state.keys.start_id_update(&mut rand::rng()));
        self.maintain(held).await?;
        while held.state.keys.has_drawn_id() {
            let id = self.ids.next(Id::default()).await?;
            held.state.keys.choose_id(id);
        }
        match held.state.keys.unsaved() {
            Some(unsaved) => self.save(held, &unsaved).await,
            None => Ok(true),
        }
    }

    /// Starts KUDOS near a limit. A channel without it ends instead, early enough to tell observers.
    pub(super) async fn maintain(&self, held: &mut Held) -> store::Result<()> {
        let health = held.state.keys.maintain(unix_time(), &mut rand::rng());
        if health == Health::Sound || held.state.worn_out {
            return Ok(());
        }
        let mut tx = self.store.begin().await?;
        if tx.end_channel(held.id(), held.state.term).await? {
            let event = Actor::system().did("channel.worn_out").device(&held.state.owner.name);
            tx.record(&[event]).await?;
            tx.commit().await?;
            self.renewals.with_label_values(&["handshake"]).inc();
        }
        held.state.worn_out = true;
        Ok(())
    }

    async fn save(&self, held: &mut Held, unsaved: &Unsaved) -> store::Result<bool> {
        let (channel, term) = ((held.id(), held.state.owner.device), held.state.term);
        // A save also does for the next lease, so that saving counts of usage adds no statement.
        let remaining = held.state.keys.remaining();
        let is_current = held.state.claimed && !unsaved.has_new_ids;
        let count = match if is_current { remaining.end - remaining.start } else { 0 } {
            LEASE.. => 0..=0,
            RESERVE.. => 0..=LEASE,
            _ => RESERVE..=LEASE,
        };
        let saved = if unsaved.has_new_keys || unsaved.has_new_ids {
            let mut tx = self.store.begin().await?;
            let saved = tx.save_channel(channel, term, unsaved, count).await?;
            if saved.is_some() {
                let event = Actor::system().did("channel.renewed").device(&held.state.owner.name);
                let event = event.with("keys", unsaved.has_new_keys);
                tx.record(&[event.with("ids", unsaved.has_new_ids)]).await?;
                tx.commit().await?;
                self.note_renewal(held, unsaved);
            }
            saved
        } else {
            self.store.db().await?.save_channel(channel, term, unsaved, count).await?
        };
        let Some((term, lease)) = saved else { return Ok(false) };
        held.start_term(term, lease.numbers().await);
        held.state.keys.saved(unsaved);
        lock(&self.table).index(held);
        Ok(true)
    }

    fn note_renewal(&self, held: &Held, unsaved: &Unsaved) {
        self.renewals.with_label_values(&["keys"]).inc_by(unsaved.has_new_keys.into());
        self.renewals.with_label_values(&["ids"]).inc_by(unsaved.has_new_ids.into());
        let retention = Duration::from_secs(held.state.keys.policy().retention.into());
        let end = (self.now() + retention, unix_time() + retention.as_secs());
        lock(&self.retaining).push_back((end, held.id()));
    }

    /// Wipes the keys from before an update, also of channels that have been idle since.
    pub(super) fn end_retention(&self) {
        let (now, mut retaining) = (unix_time(), lock(&self.retaining));
        let over = retaining.iter().take_while(|((until, _), _)| *until <= self.now()).count();
        for ((_, until), id) in retaining.drain(..over) {
            // One that is in use wipes them by itself.
            if let Some(mut held) = lock(&self.table).get(id).and_then(|copy| copy.try_hold()) {
                // The wall clock may have been set back since.
                held.state.keys.set_time(now.max(until));
                held.state.keys.set_time(now);
            }
        }
    }
}
