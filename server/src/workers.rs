//! Threads for public-key work, one for each core. However much of it waits, the tasks that deliver
//! keys and serve the API do not queue behind it.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread;

use tokio::sync::oneshot;

use crate::sync::lock;

pub(crate) struct Workers(Arc<Shared>);

/// Work that finishes a join goes before work that starts one, so an overload wastes none.
#[derive(Clone, Copy)]
pub(crate) enum Stage {
    Starting,
    Finishing,
}

#[derive(Default)]
struct Shared {
    queues: Mutex<Queues>,
    work: Condvar,
}

/// Each job belongs to an open request, and the message layer caps those (invariant 9).
#[derive(Default)]
struct Queues {
    starting: VecDeque<Job>,
    finishing: VecDeque<Job>,
    sleepers: usize,
    closed: bool,
}

type Job = Box<dyn FnOnce() + Send>;

impl Workers {
    pub(crate) fn start() -> std::io::Result<Self> {
        Self::with_threads(thread::available_parallelism().map_or(1, usize::from))
    }

    fn with_threads(count: usize) -> std::io::Result<Self> {
        let workers = Self(Arc::default());
        for _ in 0..count {
            let shared = workers.0.clone();
            let serve = move || std::iter::from_fn(|| shared.next()).for_each(|job| job());
            thread::Builder::new().name("public-key".into()).spawn(serve)?;
        }
        Ok(workers)
    }

    /// A panic in `work` is the caller's, and costs no thread.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        stage: Stage,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> T {
        let (done, outcome) = oneshot::channel();
        self.push(stage, Box::new(move || drop(done.send(catch_unwind(AssertUnwindSafe(work))))));
        let outcome = outcome.await.unwrap_or_else(|lost| Err(Box::new(lost)));
        outcome.unwrap_or_else(|panic| resume_unwind(panic))
    }

    fn push(&self, stage: Stage, job: Job) {
        let mut queues = lock(&self.0.queues);
        match stage {
            Stage::Starting => queues.starting.push_back(job),
            Stage::Finishing => queues.finishing.push_back(job),
        }
        // Waking costs a system call, which a busy server is spared.
        let wakes = queues.sleepers > 0;
        drop(queues);
        if wakes {
            self.0.work.notify_one();
        }
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        lock(&self.0.queues).closed = true;
        self.0.work.notify_all();
    }
}

impl Shared {
    fn next(&self) -> Option<Job> {
        let mut queues = lock(&self.queues);
        while !queues.closed {
            if let Some(job) = queues.finishing.pop_front().or_else(|| queues.starting.pop_front())
            {
                return Some(job);
            }
            queues.sleepers += 1;
            queues = self.work.wait(queues).unwrap_or_else(PoisonError::into_inner);
            queues.sleepers -= 1;
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Barrier, mpsc};

    use super::*;

    #[tokio::test]
    async fn jobs_run_side_by_side_while_the_runtime_goes_on() {
        let (workers, all) = (Workers::with_threads(2).unwrap(), Arc::new(Barrier::new(3)));
        let job = |all: Arc<Barrier>| workers.run(Stage::Starting, move || all.wait().is_leader());
        let (a, b, c) = tokio::join!(biased; job(all.clone()), job(all.clone()), async { all.wait().is_leader() });
        assert_eq!([a, b, c].iter().filter(|leads| **leads).count(), 1);
    }

    #[tokio::test]
    async fn work_that_finishes_overtakes_work_that_starts() {
        let workers = Workers::with_threads(1).unwrap();
        let ((open, gate), (note, notes)) = (mpsc::channel(), mpsc::channel());
        workers.push(Stage::Finishing, Box::new(move || gate.recv().unwrap()));
        for (stage, name) in [(Stage::Starting, "start"), (Stage::Finishing, "finish")] {
            let note = note.clone();
            workers.push(stage, Box::new(move || note.send(name).unwrap()));
        }
        open.send(()).unwrap();
        assert_eq!(notes.iter().take(2).collect::<Vec<_>>(), ["finish", "start"]);
    }
}
