//! The requests that a reader of an SQS queue makes.

use std::time::Duration;

use anyhow::bail;
use aws_sdk_sqs::{
    Client,
    types::{
        BatchResultErrorEntry, ChangeMessageVisibilityBatchRequestEntry,
        DeleteMessageBatchRequestEntry, QueueAttributeName,
    },
};
use url::Url;

use super::{AwsError, queue_name};

/// The most messages that SQS takes or gives in one request.
pub const BATCH_LEN: usize = 10;

#[derive(Clone)]
pub struct SqsQueue {
    pub client: Client,
    pub url: String,
    /// As in a sentence: `the queue orders`.
    pub title: String,
}

/// A message as it was received.
pub struct SqsMessage {
    pub id: String,
    pub body: String,
}

/// What lets the receiver of a message hide or delete it.
#[derive(Clone)]
pub struct ReceiptHandle(String);

impl SqsQueue {
    pub(super) fn new(client: Client, url: &Url) -> Self {
        let title = format!("the queue {}", queue_name(url).unwrap_or_default());
        Self { client, url: url.to_string(), title }
    }

    /// Waits up to `wait` for messages, which are then hidden from others for `visibility`.
    pub async fn receive(
        &self,
        wait: Duration,
        visibility: Duration,
    ) -> Result<Vec<(SqsMessage, ReceiptHandle)>, AwsError> {
        let request = (self.client.receive_message().queue_url(&self.url))
            .max_number_of_messages(BATCH_LEN as i32)
            .wait_time_seconds(wait.as_secs() as i32)
            .visibility_timeout(visibility.as_secs() as i32);
        let reply = request.send().await;
        let reply =
            reply.map_err(|error| AwsError::new("sqs:ReceiveMessage", &self.title, &error))?;
        let messages = reply.messages.into_iter().flatten().filter_map(|received| {
            let (id, body) = (received.message_id?, received.body.unwrap_or_default());
            Some((SqsMessage { id, body }, ReceiptHandle(received.receipt_handle?)))
        });
        Ok(messages.collect())
    }

    /// Hides messages for `duration` from now. A handle that has gone stale costs no other.
    pub async fn hide(&self, handles: &[ReceiptHandle], duration: Duration) -> anyhow::Result<()> {
        let (action, mut failed) = ("sqs:ChangeMessageVisibility", Vec::new());
        for batch in handles.chunks(BATCH_LEN) {
            let mut request = self.client.change_message_visibility_batch().queue_url(&self.url);
            for (index, ReceiptHandle(handle)) in batch.iter().enumerate() {
                let entry = ChangeMessageVisibilityBatchRequestEntry::builder()
                    .id(index.to_string())
                    .receipt_handle(handle)
                    .visibility_timeout(duration.as_secs() as i32);
                request = request.entries(entry.build()?);
            }
            let reply = request.send().await;
            failed
                .extend(reply.map_err(|error| AwsError::new(action, &self.title, &error))?.failed);
        }
        self.ensure_none_failed(action, &failed)
    }

    /// Deleting a message twice does no harm, so after a failure of some, all may be tried again.
    pub async fn delete(&self, handles: &[ReceiptHandle]) -> anyhow::Result<()> {
        let (action, mut failed) = ("sqs:DeleteMessage", Vec::new());
        for batch in handles.chunks(BATCH_LEN) {
            let mut request = self.client.delete_message_batch().queue_url(&self.url);
            for (index, ReceiptHandle(handle)) in batch.iter().enumerate() {
                let entry = DeleteMessageBatchRequestEntry::builder().id(index.to_string());
                request = request.entries(entry.receipt_handle(handle).build()?);
            }
            let reply = request.send().await;
            failed
                .extend(reply.map_err(|error| AwsError::new(action, &self.title, &error))?.failed);
        }
        self.ensure_none_failed(action, &failed)
    }

    /// One of the queue's own settings.
    pub async fn number(&self, name: QueueAttributeName) -> Result<Option<usize>, AwsError> {
        let request = self.client.get_queue_attributes().queue_url(&self.url);
        let found = request.attribute_names(name.clone()).send().await;
        let found =
            found.map_err(|it| AwsError::new("sqs:GetQueueAttributes", &self.title, &it))?;
        Ok(found.attributes().and_then(|attributes| attributes.get(&name)?.parse().ok()))
    }

    fn ensure_none_failed(
        &self,
        action: &str,
        failed: &[BatchResultErrorEntry],
    ) -> anyhow::Result<()> {
        let Some(first) = failed.first() else { return Ok(()) };
        let (title, count, code) = (&self.title, failed.len(), first.code());
        bail!("{action} on {title} failed for {count} of the messages ({code})")
    }
}
