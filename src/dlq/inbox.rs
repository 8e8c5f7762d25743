//! Reads a dead letter queue, and keeps what it has read invisible to other consumers.

use std::{convert::Infallible, sync::Arc, time::Duration};

use aws_sdk_sqs::types::QueueAttributeName;
use tokio_util::task::AbortOnDropHandle;
use tracing::{Instrument, warn};

use super::RemoteDlq;
use crate::aws::{AwsError, SqsMessage, SqsQueue, VisibilityKeeper};

/// SQS's own default, for a queue whose setting cannot be read.
const DEFAULT_VISIBILITY_TIMEOUT: Duration = Duration::from_secs(30);
/// A shorter timeout would leave no time to extend it.
const MIN_VISIBILITY_TIMEOUT: Duration = Duration::from_secs(3);
/// SQS allows twelve hours in total, counted from when a message is received.
const MAX_VISIBILITY_TIMEOUT: Duration = Duration::from_hours(1);

pub struct Inbox {
    queue: SqsQueue,
    keeper: Arc<VisibilityKeeper>,
    heartbeat: AbortOnDropHandle<Infallible>,
}

impl Inbox {
    pub async fn open(remote: &RemoteDlq) -> Self {
        let queue = remote.queue.clone();
        // If the queue is unreachable, the first receive reports why.
        let seconds =
            queue.numeric_attribute(QueueAttributeName::VisibilityTimeout).await.ok().flatten();
        let visibility_timeout = seconds
            .map_or(DEFAULT_VISIBILITY_TIMEOUT, |seconds| Duration::from_secs(seconds as u64))
            .clamp(MIN_VISIBILITY_TIMEOUT, MAX_VISIBILITY_TIMEOUT);
        let keeper = Arc::new(VisibilityKeeper::new(queue.clone(), visibility_timeout));
        let heartbeat = {
            let keeper = Arc::clone(&keeper);
            async move { keeper.keep_extending(log_visibility_error).await }
        };
        Self {
            queue,
            keeper,
            heartbeat: AbortOnDropHandle::new(tokio::spawn(heartbeat.in_current_span())),
        }
    }

    /// See [`VisibilityKeeper::receive`].
    pub async fn receive(&self, wait: Duration) -> Result<Option<Vec<SqsMessage>>, AwsError> {
        self.keeper.receive(wait).await
    }

    /// SQS's estimate of the messages that could be received, if it can be read.
    pub async fn num_visible(&self) -> Option<usize> {
        let name = QueueAttributeName::ApproximateNumberOfMessages;
        self.queue.numeric_attribute(name).await.ok().flatten()
    }

    pub fn title(&self) -> &str {
        &self.queue.title
    }

    pub async fn delete(&self, ids: &[String]) -> anyhow::Result<()> {
        self.keeper.delete(ids).await
    }

    /// Makes messages visible again, after `delay` or else after the queue's own timeout.
    pub async fn release(&self, ids: &[String], delay: Option<Duration>) {
        let delay = delay.map(|delay| delay.min(MAX_VISIBILITY_TIMEOUT));
        self.keeper.release(ids, delay).await.unwrap_or_else(log_visibility_error);
    }

    /// Makes every message that is still held visible at once.
    pub async fn close(self) {
        drop(self.heartbeat);
        self.keeper.release_all().await.unwrap_or_else(log_visibility_error);
    }
}

/// A failure only makes a message reappear sooner or later than intended, so it is not fatal.
fn log_visibility_error(cause: anyhow::Error) {
    warn!(%cause, "cannot change the visibility timeout");
}
