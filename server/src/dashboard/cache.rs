//! Answers that are costly to compute, shared among visitors and renewed in the background.

use std::hash::Hash;
use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use lru::LruCache;

use crate::http::problem::{Problem, Result};
use crate::store;
use crate::sync::lock;

const KEYS: NonZeroUsize = NonZeroUsize::new(64).unwrap();
/// An answer lasts this many times as long as it took. So a small installation's is always fresh,
/// and a large one's takes a tenth of one connection however many pages ask.
const LIFETIME_PER_COST: u32 = 9;
/// How long a page waits for a new answer before it makes do with the last.
const PATIENCE: Duration = Duration::from_millis(40);
/// An older answer is never shown.
const MAX_AGE: Duration = Duration::from_secs(60);

pub(super) struct Cache<K, T>(Mutex<LruCache<K, Arc<Slot<T>>>>);

struct Slot<T> {
    latest: Mutex<Option<Answer<T>>>,
    turn: tokio::sync::Mutex<()>,
}

struct Answer<T> {
    value: Arc<T>,
    ready_at: Instant,
    lifetime: Duration,
}

impl<K: Hash + Eq, T> Default for Cache<K, T> {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(KEYS)))
    }
}

impl<K: Hash + Eq, T: Send + Sync + 'static> Cache<K, T> {
    /// `compute` is run only if the answer for `key` is out of date, and by one caller at a time.
    pub(super) async fn get(
        &self,
        key: K,
        compute: impl Future<Output = store::Result<T>> + Send + 'static,
    ) -> Result<Arc<T>> {
        let empty = || Arc::new(Slot { latest: Mutex::new(None), turn: Default::default() });
        let slot = lock(&self.0).get_or_insert(key, empty).clone();
        if let Some(fresh) = slot.fresh() {
            return Ok(fresh);
        }
        let last = slot.younger_than(|_| MAX_AGE);
        let mut renewal = tokio::spawn(slot.renew(compute));
        let renewed = match (tokio::time::timeout(PATIENCE, &mut renewal).await, last) {
            (Ok(renewed), _) => renewed,
            (Err(_), Some(last)) => return Ok(last),
            (Err(_), None) => renewal.await,
        };
        let stopping = |_| Problem::new(StatusCode::SERVICE_UNAVAILABLE, "the server is stopping");
        Ok(renewed.map_err(stopping)??)
    }
}

impl<T> Slot<T> {
    async fn renew(
        self: Arc<Self>,
        compute: impl Future<Output = store::Result<T>>,
    ) -> store::Result<Arc<T>> {
        let _turn = self.turn.lock().await;
        if let Some(fresh) = self.fresh() {
            return Ok(fresh);
        }
        let started = Instant::now();
        let value = Arc::new(compute.await?);
        let lifetime = (started.elapsed() * LIFETIME_PER_COST).min(MAX_AGE);
        *lock(&self.latest) =
            Some(Answer { value: value.clone(), ready_at: Instant::now(), lifetime });
        Ok(value)
    }

    fn fresh(&self) -> Option<Arc<T>> {
        self.younger_than(|answer| answer.lifetime)
    }

    fn younger_than(&self, age: impl Fn(&Answer<T>) -> Duration) -> Option<Arc<T>> {
        let latest = lock(&self.latest);
        let young = latest.as_ref().filter(|answer| answer.ready_at.elapsed() < age(answer));
        young.map(|answer| answer.value.clone())
    }
}
