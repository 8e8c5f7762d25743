//! Keeps received SQS messages invisible to other consumers while they are being processed.

use std::{
    collections::HashMap,
    convert::Infallible,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use super::{AwsError, SqsMessage, SqsQueue, queue::ReceiptHandle};

/// Holds the messages that were received through it, until they are deleted or released.
///
/// [`Self::keep_extending`] must run meanwhile. If it stops, or the process dies, SQS delivers the
/// messages again after one visibility timeout.
pub struct VisibilityKeeper {
    queue: SqsQueue,
    visibility_timeout: Duration,
    /// By message id. SQS honours only a message's most recent receipt handle.
    handles: Mutex<HashMap<String, ReceiptHandle>>,
}

impl VisibilityKeeper {
    pub fn new(queue: SqsQueue, visibility_timeout: Duration) -> Self {
        Self { queue, visibility_timeout, handles: Mutex::default() }
    }

    /// Long-polls for up to `wait`, and returns `None` if nothing arrived. A message that is
    /// already held is not returned again.
    pub async fn receive(&self, wait: Duration) -> Result<Option<Vec<SqsMessage>>, AwsError> {
        let received = self.queue.receive(wait, self.visibility_timeout).await?;
        if received.is_empty() {
            return Ok(None);
        }
        let mut handles = self.handles();
        let new = received.into_iter().filter_map(|(message, handle)| {
            handles.insert(message.id.clone(), handle).is_none().then_some(message)
        });
        Ok(Some(new.collect()))
    }

    /// Extends the visibility timeout of the held messages, for as long as it is polled.
    pub async fn keep_extending(&self, on_error: impl Fn(anyhow::Error)) -> Infallible {
        loop {
            // At a third of the timeout, one request can fail without losing the messages.
            tokio::time::sleep(self.visibility_timeout / 3).await;
            let extended = self.queue.change_visibility(&self.all(), self.visibility_timeout).await;
            extended.unwrap_or_else(&on_error);
        }
    }

    /// Stops holding these messages, and deletes them.
    pub async fn delete(&self, ids: &[String]) -> anyhow::Result<()> {
        self.queue.delete(&self.remove(ids)).await
    }

    /// Deletes every held message. After a failure they are still held, so this can be retried.
    pub async fn delete_all(&self) -> anyhow::Result<()> {
        self.queue.delete(&self.all()).await?;
        self.handles().clear();
        Ok(())
    }

    /// Stops holding these messages. They become visible after `delay`, or else when their current
    /// visibility timeout ends.
    pub async fn release(&self, ids: &[String], delay: Option<Duration>) -> anyhow::Result<()> {
        let handles = self.remove(ids);
        let Some(delay) = delay else { return Ok(()) };
        self.queue.change_visibility(&handles, delay).await
    }

    /// Makes every held message visible at once.
    pub async fn release_all(&self) -> anyhow::Result<()> {
        let handles: Vec<_> = self.handles().drain().map(|(_, handle)| handle).collect();
        self.queue.change_visibility(&handles, Duration::ZERO).await
    }

    fn all(&self) -> Vec<ReceiptHandle> {
        self.handles().values().cloned().collect()
    }

    fn remove(&self, ids: &[String]) -> Vec<ReceiptHandle> {
        let mut handles = self.handles();
        ids.iter().filter_map(|id| handles.remove(id)).collect()
    }

    fn handles(&self) -> MutexGuard<'_, HashMap<String, ReceiptHandle>> {
        self.handles.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
