//! What the sources that read from a broker share.

mod messages;

use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

pub use self::messages::{BrokerMessage, submission};

/// How long to wait before asking the outbox again what has been settled. Its answer takes longer
/// the larger the backlog is, and must not take the time that draining needs.
pub fn settle_poll_interval(last_query_time: Duration) -> Duration {
    Duration::from_millis(200).max(last_query_time * 10)
}

/// When the broker is told that a message is done with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Acknowledge {
    /// Once its events are in the outbox. For instances whose disk lasts.
    #[default]
    Stored,
    /// Once every sink has delivered its events or shipped their dead letter. An instance and its
    /// disk can then vanish without loss.
    Settled,
}
