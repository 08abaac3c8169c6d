//! Storing channels that were agreed just now, and starting to serve them.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use keyfold_protocol::kudos::{self, State, Support};
use keyfold_protocol::oscore::Material;
use time::OffsetDateTime;

use super::held::{Channel, Owner};
use super::recording::Verdict;
use super::{Channels, LEASE, unix_time};
use crate::store::{self, Actor, ChannelId, DeviceId, NewChannel, Origin, Tx};
use crate::sync::lock;

/// Besides a pre-shared one.
const CHANNELS_PER_DEVICE: i64 = 8;

/// What a new channel rests on.
pub(super) struct Basis {
    pub(super) owner: Owner,
    pub(super) peer: SocketAddr,
    pub(super) material: Material,
    pub(super) origin: Origin,
    pub(super) kudos: Support,
    pub(super) expires_at: Option<OffsetDateTime>,
}

/// Channels whose transaction has yet to commit.
pub(super) struct Opening {
    /// `None` for a device that has been deleted meanwhile.
    channels: Vec<Option<Channel>>,
    pruned: Vec<ChannelId>,
    verdicts: Vec<(DeviceId, Verdict)>,
}

impl Channels {
    /// Makes a channel durable, in one transaction with others that are agreed at about the same
    /// time. False if its device has been deleted meanwhile.
    pub(super) async fn establish(self: &Arc<Self>, basis: Basis) -> store::Result<bool> {
        let channels = self.clone();
        self.openings.submit(basis, move |all| channels.clone().establish_all(all)).await
    }

    pub(super) async fn store_new(&self, tx: &mut Tx, all: Vec<Basis>) -> store::Result<Opening> {
        let state = |basis: &Basis| State::new(basis.material.clone(), basis.kudos, unix_time());
        let states: Vec<_> = all.iter().map(state).collect();
        let new = all.iter().zip(&states).map(|(basis, state)| NewChannel {
            device: basis.owner.device,
            origin: basis.origin,
            state,
            proven_key: basis.owner.proven_key.as_deref(),
            leased: LEASE,
            expires_at: self.end_of(basis),
        });
        let ids = tx.insert_channels(&Vec::from_iter(new)).await?;
        let devices: Vec<DeviceId> = all.iter().map(|basis| basis.owner.device).collect();
        let pruned = tx.prune_channels(&devices, CHANNELS_PER_DEVICE).await?;

        let judged = lock(&self.recording).judge(&devices, Instant::now());
        let (mut channels, mut events, mut verdicts) = (Vec::new(), Vec::new(), Vec::new());
        for (((basis, state), id), verdict) in all.into_iter().zip(states).zip(ids).zip(judged) {
            let Basis { owner, peer, origin, kudos, .. } = basis;
            let keys = kudos::Channel::new(state, 0..LEASE, self.policy(origin, kudos))
                .map_err(|_| store::Error::Damaged("channel"))?;
            if let (Some(_), Verdict::Record(left_out)) = (id, verdict) {
                let event = Actor::device(&owner.name, peer).did("channel.opened");
                let event = event.device(&owner.name).with("origin", origin.name());
                events.push(event.with("unrecorded_before", (left_out > 0).then_some(left_out)));
            }
            verdicts.extend(id.map(|_| (owner.device, verdict)));
            channels.push(id.map(|id| Channel::new(id, owner, origin, keys, peer)));
        }
        tx.record(&events).await?;
        for alarm in verdicts.iter().filter_map(|(device, verdict)| verdict.alarm(*device)) {
            tx.raise_alarm(&alarm).await?;
        }
        Ok(Opening { channels, pruned, verdicts })
    }

    /// Starts to serve channels, once they are durable. Tells which of them exist.
    pub(super) fn take_up(&self, Opening { channels, pruned, verdicts }: Opening) -> Vec<bool> {
        for (device, verdict) in verdicts {
            lock(&self.recording).count(device, verdict, Instant::now());
        }
        let insert = |channel| lock(&self.table).insert(channel);
        let exist = channels.into_iter().map(|channel| channel.map(insert).is_some()).collect();
        self.forget(&pruned);
        exist
    }

    async fn establish_all(self: Arc<Self>, all: Vec<Basis>) -> store::Result<Vec<bool>> {
        let mut tx = self.store.begin().await?;
        let opening = self.store_new(&mut tx, all).await?;
        tx.commit().await?;
        Ok(self.take_up(opening))
    }

    fn end_of(&self, basis: &Basis) -> Option<OffsetDateTime> {
        let needs_handshake = basis.origin == Origin::Edhoc && basis.kudos == Support::None;
        let max_age = self.settings.channel_max_age.0.filter(|_| needs_handshake);
        let too_old_at = max_age.map(|age| OffsetDateTime::now_utc() + age);
        basis.expires_at.into_iter().chain(too_old_at).min()
    }
}
