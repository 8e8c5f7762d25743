//! Commits a dispatcher's changes in order, while its requests continue.

use std::time::{Duration, Instant};

use tokio_util::task::AbortOnDropHandle;
use tracing::Instrument;

use super::{dispatcher::Dispatcher, moment::Moment};
use crate::outbox::Outbox;

/// Sending stops when a commit takes longer. What is not recorded is sent again after a crash.
const MAX_COMMIT_LAG: Duration = Duration::from_millis(250);

pub struct Recorder {
    outbox: Outbox,
    /// The commit that is under way, and when it began.
    writing: Option<(AbortOnDropHandle<()>, Instant)>,
}

impl Recorder {
    pub fn new(outbox: &Outbox) -> Self {
        Self { outbox: outbox.clone(), writing: None }
    }

    /// Begins a commit if none is under way. It waits only if the current commit is too slow.
    pub async fn commit_in_background(&mut self, dispatcher: &mut Dispatcher) {
        if self.writing.as_ref().is_some_and(|(_, began)| began.elapsed() > MAX_COMMIT_LAG) {
            self.written().await;
        }
        if self.writing.is_none()
            && let Some(change) = dispatcher.take_change(Moment::now())
        {
            let outbox = self.outbox.clone();
            let task = tokio::spawn(async move { outbox.settle(change).await }.in_current_span());
            self.writing = Some((AbortOnDropHandle::new(task), Instant::now()));
        }
    }

    /// Returns once all that the dispatcher has decided is on disk.
    pub async fn flush(&mut self, dispatcher: &mut Dispatcher) {
        if self.writing.is_some() {
            self.written().await;
        }
        if let Some(change) = dispatcher.take_change(Moment::now()) {
            self.outbox.settle(change).await;
        }
    }

    /// Resolves when the commit under way has ended, and never if there is none.
    pub async fn written(&mut self) {
        let Some((task, _)) = &mut self.writing else { return std::future::pending().await };
        task.await.expect("a commit neither panics nor is cancelled");
        self.writing = None;
    }
}
