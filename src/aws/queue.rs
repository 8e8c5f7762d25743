//! The requests that a consumer of an SQS queue makes.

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

use super::AwsError;

/// The most messages that SQS accepts or returns in one request.
pub const BATCH_LEN: usize = 10;

#[derive(Clone)]
pub struct SqsQueue {
    pub client: Client,
    pub url: String,
    /// How messages refer to the queue, such as `the queue orders`.
    pub title: String,
}

/// A message as it was received.
pub struct SqsMessage {
    pub id: String,
    pub body: String,
}

/// The token that SQS requires to delete a received message or change its visibility.
#[derive(Clone)]
pub(super) struct ReceiptHandle(String);

impl SqsQueue {
    pub(super) fn new(client: Client, url: &Url) -> Self {
        let title = format!("the queue {}", queue_name(url).unwrap_or_default());
        Self { client, url: url.to_string(), title }
    }

    /// Long-polls for up to `wait`. The messages stay invisible to other consumers for
    /// `visibility`.
    pub(super) async fn receive(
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

    /// Makes messages invisible for `timeout` from now. An expired handle does not affect the
    /// others.
    pub(super) async fn change_visibility(
        &self,
        handles: &[ReceiptHandle],
        timeout: Duration,
    ) -> anyhow::Result<()> {
        let (action, mut failed) = ("sqs:ChangeMessageVisibility", Vec::new());
        for batch in handles.chunks(BATCH_LEN) {
            let mut request = self.client.change_message_visibility_batch().queue_url(&self.url);
            for (index, ReceiptHandle(handle)) in batch.iter().enumerate() {
                let entry = ChangeMessageVisibilityBatchRequestEntry::builder()
                    .id(index.to_string())
                    .receipt_handle(handle)
                    .visibility_timeout(timeout.as_secs() as i32);
                request = request.entries(entry.build()?);
            }
            let reply = request.send().await;
            failed
                .extend(reply.map_err(|error| AwsError::new(action, &self.title, &error))?.failed);
        }
        self.ensure_none_failed(action, &failed)
    }

    /// Deleting is idempotent, so after a partial failure all of `handles` may be retried.
    pub(super) async fn delete(&self, handles: &[ReceiptHandle]) -> anyhow::Result<()> {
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

    /// Reads one of the queue's numeric attributes.
    pub async fn numeric_attribute(
        &self,
        name: QueueAttributeName,
    ) -> Result<Option<usize>, AwsError> {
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

/// The last segment of a queue's URL, or `None` if this cannot be the URL of a queue.
pub fn queue_name(queue_url: &Url) -> Option<&str> {
    let name = queue_url.path_segments()?.next_back()?;
    (matches!(queue_url.scheme(), "http" | "https") && !name.is_empty()).then_some(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_arn_or_a_bare_host_names_no_queue() {
        let name = |url: &str| queue_name(&url.parse().unwrap()).map(str::to_owned);
        assert_eq!(name("http://127.0.0.1:9324/1/dlq.fifo").unwrap(), "dlq.fifo");
        assert_eq!(name("arn:aws:sqs:us-east-1:123456789012:dlq"), None);
        assert_eq!(name("https://sqs.us-east-1.amazonaws.com"), None);
    }
}
