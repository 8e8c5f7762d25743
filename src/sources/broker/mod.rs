//! What the Kafka and SQS sources share.

mod messages;

use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

pub use self::messages::{BrokerMessage, submission};

/// How long to wait before asking the outbox again what has settled. The query gets slower as the
/// backlog grows, so it is limited to a tenth of the outbox's time.
pub fn settle_poll_interval(last_query_time: Duration) -> Duration {
    Duration::from_millis(200).max(last_query_time * 10)
}

/// When a message is acknowledged to the broker.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Acknowledge {
    /// Once its events are in the outbox. For instances with a persistent disk.
    #[default]
    Stored,
    /// Once every sink has delivered its events or shipped their dead letter. An instance can then
    /// lose its disk without losing events.
    Settled,
}
