use alloc::vec::Vec;
use core::ops::RangeBounds;
use core::time::Duration;

use crate::collections::Map;

/// A map that strangers can fill (invariant 9). Entries expire, and past either cap those closest
/// to expiry make room.
pub(super) struct Table<K, V> {
    entries: Map<K, Entry<V>>,
    by_expiry: Map<Expiry, K>,
    insertions: u64,
    bytes: usize,
    max_entries: usize,
    max_bytes: usize,
}

struct Entry<V> {
    value: V,
    bytes: usize,
    expiry: Expiry,
}

/// A time, made unique by the count of insertions.
type Expiry = (Duration, u64);

impl<K: Ord + Clone, V> Table<K, V> {
    pub(super) fn new(max_entries: usize, max_bytes: usize) -> Self {
        let (entries, by_expiry) = Default::default();
        Self { entries, by_expiry, insertions: 0, bytes: 0, max_entries, max_bytes }
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn is_full(&self) -> bool {
        self.entries.len() >= self.max_entries
    }

    pub(super) fn get(&self, key: &K) -> Option<&V> {
        self.entries.get(key).map(|entry| &entry.value)
    }

    pub(super) fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        self.entries.get_mut(key).map(|entry| &mut entry.value)
    }

    pub(super) fn keys(&self, range: impl RangeBounds<K>) -> impl Iterator<Item = &K> {
        self.entries.range(range).map(|(key, _)| key)
    }

    /// Adds or replaces an entry that counts as `bytes`. One that can never fit is dropped.
    pub(super) fn insert(&mut self, key: K, value: V, bytes: usize, expires: Duration) {
        self.remove(&key);
        let Some(room) = self.max_bytes.checked_sub(bytes) else { return };
        while self.is_full() || self.bytes > room {
            if !self.remove_oldest() {
                return;
            }
        }
        self.insertions += 1;
        self.bytes += bytes;
        let expiry = (expires, self.insertions);
        self.by_expiry.insert(expiry, key.clone());
        self.entries.insert(key, Entry { value, bytes, expiry });
    }

    pub(super) fn remove(&mut self, key: &K) -> Option<V> {
        let entry = self.entries.remove(key)?;
        self.by_expiry.remove(&entry.expiry);
        self.bytes -= entry.bytes;
        Some(entry.value)
    }

    pub(super) fn remove_range(&mut self, range: impl RangeBounds<K>) {
        let keys: Vec<K> = self.keys(range).cloned().collect();
        for key in keys {
            self.remove(&key);
        }
    }

    pub(super) fn expire(&mut self, now: Duration) {
        while self.next_expiry().is_some_and(|expiry| expiry <= now) {
            self.remove_oldest();
        }
    }

    pub(super) fn next_expiry(&self) -> Option<Duration> {
        self.by_expiry.first_key_value().map(|((time, _), _)| *time)
    }

    fn remove_oldest(&mut self) -> bool {
        self.by_expiry.pop_first().and_then(|(_, key)| self.remove(&key)).is_some()
    }
}
