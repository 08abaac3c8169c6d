//! As much of `BTreeMap` and `LruCache` as this crate uses, on vectors.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::ops::RangeBounds;

/// Entries in order of their keys. They are boxed, so that growing needs no large block of a small
/// heap.
#[derive(Clone, Debug)]
pub(crate) struct Map<K, V>(Vec<Box<(K, V)>>);

impl<K, V> Default for Map<K, V> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<K: Ord, V> Map<K, V> {
    pub(crate) fn new() -> Self {
        Self::default()
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn contains_key(&self, key: &K) -> bool {
        self.get(key).is_some()
    }

    pub(crate) fn get(&self, key: &K) -> Option<&V> {
        self.get_key_value(key).map(|(_, value)| value)
    }

    pub(crate) fn get_key_value(&self, key: &K) -> Option<(&K, &V)> {
        self.0.get(self.find(key).ok()?).map(|entry| (&entry.0, &entry.1))
    }

    pub(crate) fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        let at = self.find(key).ok()?;
        self.0.get_mut(at).map(|entry| &mut entry.1)
    }

    pub(crate) fn insert(&mut self, key: K, value: V) -> Option<V> {
        match self.find(&key) {
            Ok(at) => self.0.get_mut(at).map(|old| core::mem::replace(&mut old.1, value)),
            Err(at) => {
                self.0.insert(at, Box::new((key, value)));
                None
            }
        }
    }

    pub(crate) fn remove(&mut self, key: &K) -> Option<V> {
        self.find(key).ok().map(|at| self.0.remove(at).1)
    }

    pub(crate) fn first_key_value(&self) -> Option<(&K, &V)> {
        self.iter().next()
    }

    pub(crate) fn pop_first(&mut self) -> Option<(K, V)> {
        (!self.is_empty()).then(|| *self.0.remove(0))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.0.iter().map(|entry| (&entry.0, &entry.1))
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = &K> {
        self.0.iter().map(|entry| &entry.0)
    }

    pub(crate) fn values_mut(&mut self) -> impl Iterator<Item = &mut V> {
        self.0.iter_mut().map(|entry| &mut entry.1)
    }

    pub(crate) fn range(&self, range: impl RangeBounds<K>) -> impl Iterator<Item = (&K, &V)> {
        self.iter().filter(move |(key, _)| range.contains(key))
    }

    /// Where `key` is, or else where it belongs.
    fn find(&self, key: &K) -> Result<usize, usize> {
        self.0.binary_search_by(|entry| entry.0.cmp(key))
    }
}

impl<K: Ord, V> Extend<(K, V)> for Map<K, V> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        entries.into_iter().for_each(|(key, value)| drop(self.insert(key, value)));
    }
}

impl<K: Ord, V> FromIterator<(K, V)> for Map<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut map = Self::new();
        map.extend(entries);
        map
    }
}

/// Entries from the least recently used to the most.
#[derive(Debug)]
pub(crate) struct Lru<K, V>(Vec<Box<(K, V)>>);

impl<K: Eq, V> Lru<K, V> {
    pub(crate) fn unbounded() -> Self {
        Self(Vec::new())
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn peek_mut(&mut self, key: &K) -> Option<&mut V> {
        self.iter_mut().find(|(held, _)| *held == key).map(|(_, value)| value)
    }

    pub(crate) fn promote(&mut self, key: &K) {
        if let Some(entry) = self.take(key) {
            self.0.push(entry);
        }
    }

    pub(crate) fn put(&mut self, key: K, value: V) {
        self.take(&key);
        self.0.push(Box::new((key, value)));
    }

    pub(crate) fn pop(&mut self, key: &K) -> Option<V> {
        self.take(key).map(|entry| entry.1)
    }

    pub(crate) fn pop_lru(&mut self) -> Option<(K, V)> {
        (!self.0.is_empty()).then(|| *self.0.remove(0))
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = (&K, &mut V)> {
        self.0.iter_mut().map(|entry| (&entry.0, &mut entry.1))
    }

    fn take(&mut self, key: &K) -> Option<Box<(K, V)>> {
        self.0.iter().position(|entry| entry.0 == *key).map(|at| self.0.remove(at))
    }
}

#[cfg(all(test, not(keyfold_small)))]
mod tests {
    use alloc::collections::BTreeMap;

    use rand_chacha::ChaCha8Rng;
    use rand_core::{Rng, SeedableRng};

    use super::*;

    fn steps() -> impl Iterator<Item = [u8; 4]> {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        (0..5000).map(move |_| rng.next_u32().to_le_bytes())
    }

    #[test]
    fn the_map_behaves_as_a_b_tree() {
        let (mut ours, mut model) = (Map::new(), BTreeMap::new());
        for [step, key, value, _] in steps() {
            let key = key % 24;
            match step % 8 {
                0 => assert_eq!(ours.remove(&key), model.remove(&key)),
                1 => assert_eq!(ours.pop_first(), model.pop_first()),
                2 => assert_eq!(ours.get_mut(&key), model.get_mut(&key)),
                _ => assert_eq!(ours.insert(key, value), model.insert(key, value)),
            }
            assert_eq!(ours.contains_key(&key), model.contains_key(&key));
            assert_eq!(
                (ours.len(), ours.first_key_value()),
                (model.len(), model.first_key_value())
            );
            assert!(ours.range(key..=key + 5).eq(model.range(key..=key + 5)));
            assert!(ours.keys().eq(model.keys()) && ours.values_mut().eq(model.values_mut()));
        }
        assert!(model.clone().into_iter().rev().collect::<Map<_, _>>().iter().eq(&model));
    }

    #[test]
    fn the_list_by_use_behaves_as_the_lru_crate() {
        let (mut ours, mut model) = (Lru::unbounded(), lru::LruCache::unbounded());
        for [step, key, value, _] in steps() {
            let key = key % 24;
            match step % 6 {
                0 => assert_eq!(ours.pop(&key), model.pop(&key)),
                1 => assert_eq!(ours.pop_lru(), model.pop_lru()),
                2 => {
                    ours.promote(&key);
                    model.promote(&key);
                }
                _ => {
                    ours.put(key, value);
                    model.put(key, value);
                }
            }
            assert_eq!(ours.peek_mut(&key), model.peek_mut(&key));
            assert_eq!(ours.len(), model.len());
            assert!(ours.iter_mut().eq(model.iter_mut().rev()));
        }
    }
}
