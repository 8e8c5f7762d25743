//! The `history` block of a config.

use std::time::Duration as StdDuration;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::yaml::{ByteSize, Diagnostics, Duration};

const MIN_SIZE: u64 = 1 << 20;

/// Keeps each event in hashed form, its outcome at each sink and the bytes that were sent, for
/// `trace` and `report`.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(default)]
pub struct HistoryConfig {
    /// How long an event is kept after it arrives. Daily totals are kept for 400 days. Default: 90d.
    #[schemars(example = &"90d")]
    pub retention: Duration,
    /// The oldest events are deleted to stay within this size, which does not count towards
    /// `outbox.max_size`. Default: 5GiB.
    #[schemars(example = &"5GiB")]
    pub max_size: ByteSize,
}

impl Default for HistoryConfig {
    fn default() -> Self {
        Self { retention: Duration(StdDuration::from_hours(90 * 24)), max_size: ByteSize(5 << 30) }
    }
}

impl HistoryConfig {
    pub fn check(&self, diagnostics: &mut Diagnostics) {
        if self.retention.0 < StdDuration::from_secs(1) {
            diagnostics.add(&["retention"], "expected at least 1s");
        }
        if self.max_size.0 < MIN_SIZE {
            diagnostics.add(&["max_size"], "expected at least 1MiB");
        }
    }
}
