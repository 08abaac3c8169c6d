//! Lets concurrent requests share a statement or a transaction. A round trip to the database costs
//! both sides many times what one more row does.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, timeout};

use super::{Error, Result};
use crate::sync::lock;

const MAX_BATCH: usize = 500;
/// Once requests overlap, each batch waits for more: this many times as long as the last one took,
/// so the busier the machine, the fewer the statements. A lone request never waits.
const GATHER_PER_COST: u32 = 8;
const LONGEST_GATHER: Duration = Duration::from_millis(60);
/// How long a batch, which may be waiting for a lock, holds up the next.
const PATIENCE: Duration = Duration::from_millis(100);

type Waiting<In, Out> = Vec<(In, oneshot::Sender<Result<Out>>)>;

/// There is a queue exactly while a task is draining it.
pub(crate) struct Batcher<In, Out, const GATHERS: bool = true>(
    Arc<Mutex<Option<Waiting<In, Out>>>>,
);

/// For what lies between a rekey and its delivery: a batch is only what came during the last.
pub(crate) type Eager<In, Out> = Batcher<In, Out, false>;

impl<In, Out, const GATHERS: bool> Default for Batcher<In, Out, GATHERS> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<In: Send + 'static, Out: Send + 'static, const GATHERS: bool> Batcher<In, Out, GATHERS> {
    /// `run` gives one result for each item, in order, and must do the same for every caller. It
    /// starts after this call does, so what it reads is as current as a read of one's own
    /// (invariant 6). It goes on if the caller goes away.
    pub(crate) async fn submit<F>(
        &self,
        item: In,
        run: impl Fn(Vec<In>) -> F + Send + 'static,
    ) -> Result<Out>
    where
        F: Future<Output = Result<Vec<Out>>> + Send + 'static,
    {
        let (reply, result) = oneshot::channel();
        let is_first = {
            let mut queue = lock(&self.0);
            let is_first = queue.is_none();
            queue.get_or_insert_default().push((item, reply));
            is_first
        };
        if is_first {
            tokio::spawn(Self(self.0.clone()).drain(run));
        }
        result.await.unwrap_or(Err(Error::Interrupted))
    }

    async fn drain<F>(self, run: impl Fn(Vec<In>) -> F)
    where
        F: Future<Output = Result<Vec<Out>>> + Send + 'static,
    {
        while let Some(batch) = self.take() {
            let (items, replies): (Vec<_>, Vec<_>) = batch.into_iter().unzip();
            let (gathers, began) =
                (GATHERS && (2..MAX_BATCH).contains(&items.len()), Instant::now());
            let _ = timeout(PATIENCE, tokio::spawn(answer(run(items), replies))).await;
            if gathers {
                sleep(LONGEST_GATHER.min(began.elapsed() * GATHER_PER_COST)).await;
            }
        }
    }

    /// `None` ends the queue.
    fn take(&self) -> Option<Waiting<In, Out>> {
        let mut queue = lock(&self.0);
        let mut batch = queue.take().filter(|waiting| !waiting.is_empty())?;
        *queue = Some(batch.split_off(batch.len().min(MAX_BATCH)));
        Some(batch)
    }
}

async fn answer<Out>(
    work: impl Future<Output = Result<Vec<Out>>>,
    replies: Vec<oneshot::Sender<Result<Out>>>,
) {
    let mut results = work.await.map(Vec::into_iter).map_err(Arc::new);
    for reply in replies {
        let result = results.as_mut().map_err(|error| Error::Shared(error.clone()));
        drop(reply.send(result.and_then(|results| results.next().ok_or(Error::Interrupted))));
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;

    use super::*;

    /// Gives each number with the size of its batch. 0 never ends, and 13 fails.
    async fn run(numbers: Vec<usize>) -> Result<Vec<(usize, usize)>> {
        if numbers.contains(&0) {
            std::future::pending::<()>().await;
        }
        let results = numbers.iter().map(|number| (*number, numbers.len())).collect();
        if numbers.contains(&13) { Err(Error::Damaged("number")) } else { Ok(results) }
    }

    #[tokio::test]
    async fn concurrent_callers_share_a_batch_and_each_gets_its_own_result() {
        let batcher: Batcher<_, _> = Batcher::default();
        let results = join_all((20..30).map(|number| batcher.submit(number, run))).await;
        let results: Vec<_> = results.into_iter().map(Result::unwrap).collect();
        assert_eq!(results, Vec::from_iter((20..30).map(|number| (number, 10))));
    }

    #[tokio::test]
    async fn a_failure_reaches_its_whole_batch_and_no_other() {
        let batcher: Batcher<_, _> = Batcher::default();
        for result in join_all([12, 13].map(|number| batcher.submit(number, run))).await {
            assert_eq!(result.unwrap_err().to_string(), "the stored number is damaged");
        }
        assert_eq!(batcher.submit(14, run).await.unwrap(), (14, 1));
    }

    #[tokio::test]
    async fn a_batch_that_is_stuck_does_not_stop_the_next() {
        let batcher: Batcher<_, _> = Batcher::default();
        assert!(timeout(PATIENCE / 10, batcher.submit(0, run)).await.is_err());
        assert_eq!(batcher.submit(1, run).await.unwrap(), (1, 1));
    }
}
