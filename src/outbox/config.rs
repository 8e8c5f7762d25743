//! The `outbox` block of a config, and a sink's `buffer`.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::yaml::{ByteSize, Diagnostics};

const MIN_SIZE: u64 = 1 << 20;
const MIN_BUFFER_SIZE: u64 = 1 << 10;

/// The store in `data_dir` that holds events until they are settled.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(default)]
pub struct OutboxConfig {
    /// Sources refuse new events while pending events and dead letters take this much. Default: 10GiB.
    pub max_size: ByteSize,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
pub struct BufferConfig {
    /// The most that the sink's pending events and local dead letters may take together.
    pub max_size: ByteSize,
    /// What happens to new events for the sink while its buffer is full. Default: `block`.
    #[serde(default)]
    pub when_full: WhenFull,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum WhenFull {
    /// Their source refuses them or pauses, so no other sink gets them either until there is room.
    #[default]
    Block,
    /// This sink loses them and counts them as `dropped`. The other sinks get them.
    DropNewest,
}

impl Default for OutboxConfig {
    fn default() -> Self {
        Self { max_size: ByteSize(10 << 30) }
    }
}

impl BufferConfig {
    pub fn check(&self, diagnostics: &mut Diagnostics) {
        if self.max_size.0 < MIN_BUFFER_SIZE {
            diagnostics.add(&["max_size"], "expected at least 1KiB");
        }
    }
}

impl OutboxConfig {
    /// The most that one HTTP request may add. All of that is in memory until it is committed.
    pub fn max_request_bytes(&self) -> u64 {
        self.max_size.0.clamp(32 << 20, 512 << 20)
    }

    pub fn check(&self, diagnostics: &mut Diagnostics) {
        if self.max_size.0 < MIN_SIZE {
            diagnostics.add(&["max_size"], "expected at least 1MiB");
        }
    }
}
