//! Reads a dead letter queue, and keeps what it has read hidden from others until it lets go.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use aws_sdk_sqs::types::QueueAttributeName;
use tokio_util::task::AbortOnDropHandle;
use tracing::warn;

use super::RemoteDlq;
use crate::aws::{AwsError, ReceiptHandle, SqsMessage, SqsQueue};

const USUAL_VISIBILITY: Duration = Duration::from_secs(30);
/// Leaves the time to extend it.
const SHORTEST_VISIBILITY: Duration = Duration::from_secs(3);
/// SQS allows twelve hours in all from the moment that a message is received.
const LONGEST_VISIBILITY: Duration = Duration::from_hours(1);

pub struct Inbox {
    claims: Arc<Claims>,
    _heartbeat: AbortOnDropHandle<()>,
}

struct Claims {
    queue: SqsQueue,
    /// How long the messages stay hidden if this process dies.
    visibility: Duration,
    /// The latest receipt of each message, by the message's id.
    receipts: Mutex<HashMap<String, ReceiptHandle>>,
}

impl Inbox {
    pub async fn open(remote: &RemoteDlq) -> Self {
        let queue = remote.queue.clone();
        // If the queue cannot be asked, receiving from it will say why.
        let seconds = queue.number(QueueAttributeName::VisibilityTimeout).await.ok().flatten();
        let visibility = seconds
            .map_or(USUAL_VISIBILITY, |seconds| Duration::from_secs(seconds as u64))
            .clamp(SHORTEST_VISIBILITY, LONGEST_VISIBILITY);
        let claims = Arc::new(Claims { queue, visibility, receipts: Mutex::default() });
        let heartbeat = tokio::spawn(Arc::clone(&claims).extend_forever());
        Self { claims, _heartbeat: AbortOnDropHandle::new(heartbeat) }
    }

    /// Waits up to `wait` for messages. One that is hidden for us already is not given again.
    pub async fn receive(&self, wait: Duration) -> Result<Option<Vec<SqsMessage>>, AwsError> {
        let received = self.claims.queue.receive(wait, self.claims.visibility).await?;
        if received.is_empty() {
            return Ok(None);
        }
        let mut receipts = self.claims.receipts();
        let new = received.into_iter().filter_map(|(message, handle)| {
            receipts.insert(message.id.clone(), handle).is_none().then_some(message)
        });
        Ok(Some(new.collect()))
    }

    pub async fn delete(&self, ids: &[String]) -> anyhow::Result<()> {
        self.claims.queue.delete(&self.claims.take(ids)).await
    }

    /// Lets messages show in the queue again, after `delay` or else the queue's own timeout.
    pub async fn let_go(&self, ids: &[String], delay: Option<Duration>) {
        let receipts = self.claims.take(ids);
        if let Some(delay) = delay {
            self.claims.hide(&receipts, delay.min(LONGEST_VISIBILITY)).await;
        }
    }

    /// Gives back at once every message that is still hidden.
    pub async fn close(self) {
        let Self { claims, _heartbeat: heartbeat } = self;
        drop(heartbeat);
        let receipts: Vec<_> = claims.receipts().drain().map(|(_, receipt)| receipt).collect();
        claims.hide(&receipts, Duration::ZERO).await;
    }
}

impl Claims {
    fn receipts(&self) -> MutexGuard<'_, HashMap<String, ReceiptHandle>> {
        self.receipts.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn take(&self, ids: &[String]) -> Vec<ReceiptHandle> {
        let mut receipts = self.receipts();
        ids.iter().filter_map(|id| receipts.remove(id)).collect()
    }

    async fn extend_forever(self: Arc<Self>) {
        loop {
            tokio::time::sleep(self.visibility / 3).await;
            let receipts: Vec<_> = self.receipts().values().cloned().collect();
            self.hide(&receipts, self.visibility).await;
        }
    }

    /// A failure only makes a message show sooner or later than it should, so it is just logged.
    async fn hide(&self, receipts: &[ReceiptHandle], duration: Duration) {
        if let Err(cause) = self.queue.hide(receipts, duration).await {
            warn!(%cause, "cannot change how long messages stay hidden");
        }
    }
}
