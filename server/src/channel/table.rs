//! The channels that this server has in memory.

use std::collections::BTreeSet;

use keyfold_protocol::oscore::Id;
use lru::LruCache;

use super::Held;
use super::held::Channel;
use crate::store::{ChannelId, DeviceId};

/// Past this, the longest idle is dropped. It is loaded again when it is needed.
const CAPACITY: usize = 250_000;

pub(super) struct Table {
    channels: LruCache<ChannelId, Channel>,
    by_recipient: BTreeSet<(Id, ChannelId)>,
    by_device: BTreeSet<(DeviceId, ChannelId)>,
}

impl Default for Table {
    fn default() -> Self {
        let channels = LruCache::unbounded();
        Self { channels, by_recipient: BTreeSet::new(), by_device: BTreeSet::new() }
    }
}

impl Table {
    pub(super) fn get(&mut self, id: ChannelId) -> Option<Channel> {
        self.channels.get(&id).cloned()
    }

    /// Up to `limit` of the channels with this Recipient ID, the newest first.
    pub(super) fn with_recipient(&mut self, id: Id, limit: usize) -> Vec<Channel> {
        let entries = self.by_recipient.range((id, ChannelId(0))..=(id, ChannelId(i64::MAX)));
        entries.rev().take(limit).filter_map(|(_, id)| self.channels.get(id).cloned()).collect()
    }

    pub(super) fn of_device(&self, id: DeviceId) -> Vec<ChannelId> {
        let entries = self.by_device.range((id, ChannelId(0))..=(id, ChannelId(i64::MAX)));
        entries.map(|(_, id)| *id).collect()
    }

    /// Returns the copy that counts, which is the older if two tasks loaded the channel at once.
    pub(super) fn insert(&mut self, channel: Channel) -> Channel {
        if let Some(present) = self.get(channel.id) {
            return present;
        }
        if self.channels.len() >= CAPACITY
            && let Some((&idle, _)) = self.channels.peek_lru()
        {
            self.remove(idle);
        }
        self.by_recipient.extend(channel.recipient_ids.map(|kid| (kid, channel.id)));
        self.by_device.insert((channel.device, channel.id));
        self.channels.put(channel.id, channel.clone());
        channel
    }

    pub(super) fn remove(&mut self, id: ChannelId) {
        if let Some(channel) = self.channels.pop(&id) {
            channel.recipient_ids.iter().for_each(|kid| _ = self.by_recipient.remove(&(*kid, id)));
            self.by_device.remove(&(channel.device, id));
        }
    }

    /// Follows a change of this copy's Recipient IDs.
    pub(super) fn index(&mut self, held: &Held) {
        let Some(mut channel) = self.get(held.id()).filter(|channel| channel.is(held)) else {
            return;
        };
        channel.recipient_ids = held.state.recipient_ids();
        self.remove(channel.id);
        self.insert(channel);
    }

    /// Removes this copy of a channel, but not a newer one that has taken its place.
    pub(super) fn remove_copy(&mut self, held: &Held) {
        if self.channels.peek(&held.id()).is_some_and(|channel| channel.is(held)) {
            self.remove(held.id());
        }
    }
}
