//! Commits a dispatcher's changes in order, while its requests continue.
//!
//! It also holds back the batches that must be marked on disk before they are sent. Their marks
//! share a commit with the outcomes of earlier requests, and the driver keeps working meanwhile.

use std::time::{Duration, Instant};

use tokio_util::task::AbortOnDropHandle;
use tracing::Instrument;

use super::{batch::Batch, dispatcher::Dispatcher, moment::Moment};
use crate::outbox::Outbox;

/// Sending stops when a commit takes longer. What is not recorded is sent again after a crash.
const MAX_COMMIT_LAG: Duration = Duration::from_millis(250);

pub struct Recorder {
    outbox: Outbox,
    commit: Option<RunningCommit>,
    /// Oldest first, each with the time at which the dispatcher gave it out.
    held: Vec<(Instant, Batch)>,
    /// How many of `held` have their marks on disk.
    num_recorded: usize,
}

struct RunningCommit {
    task: AbortOnDropHandle<()>,
    started_at: Instant,
    /// How many held batches it marks, after those that are already recorded.
    num_batches: usize,
}

impl Recorder {
    pub fn new(outbox: &Outbox) -> Self {
        Self { outbox: outbox.clone(), commit: None, held: Vec::new(), num_recorded: 0 }
    }

    /// Keeps a batch until the dispatcher's next change is on disk.
    pub fn hold(&mut self, batch: Batch, polled_at: Instant) {
        self.held.push((polled_at, batch));
    }

    /// When the oldest batch that is still held was polled.
    pub fn holding_since(&self) -> Option<Instant> {
        self.held.first().map(|(polled_at, _)| *polled_at)
    }

    pub fn has_recorded(&self) -> bool {
        self.num_recorded > 0
    }

    /// The batches that may now be sent.
    pub fn take_recorded(&mut self) -> impl Iterator<Item = Batch> {
        self.held.drain(..std::mem::take(&mut self.num_recorded)).map(|(_, batch)| batch)
    }

    /// Begins a commit if none is running. It waits only if the current commit is too slow.
    pub async fn commit_in_background(&mut self, dispatcher: &mut Dispatcher) {
        if self.commit.as_ref().is_some_and(|it| it.started_at.elapsed() > MAX_COMMIT_LAG) {
            self.committed().await;
        }
        if self.commit.is_none()
            && let Some(change) = dispatcher.take_change(Moment::now())
        {
            let outbox = self.outbox.clone();
            let task = tokio::spawn(async move { outbox.settle(change).await }.in_current_span());
            self.commit = Some(RunningCommit {
                task: AbortOnDropHandle::new(task),
                started_at: Instant::now(),
                num_batches: self.held.len() - self.num_recorded,
            });
        }
    }

    /// Returns once all that the dispatcher has decided is on disk.
    pub async fn flush(&mut self, dispatcher: &mut Dispatcher) {
        if self.commit.is_some() {
            self.committed().await;
        }
        if let Some(change) = dispatcher.take_change(Moment::now()) {
            self.outbox.settle(change).await;
        }
        self.num_recorded = self.held.len();
    }

    /// Resolves when the running commit has ended, and never if there is none.
    pub async fn committed(&mut self) {
        let Some(commit) = &mut self.commit else { return std::future::pending().await };
        (&mut commit.task).await.expect("a commit neither panics nor is cancelled");
        self.num_recorded += commit.num_batches;
        self.commit = None;
    }
}
