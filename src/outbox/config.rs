//! The `outbox` block of a config.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::yaml::{ByteSize, Diagnostics};

const MIN_SIZE: u64 = 1 << 20;

/// The store in `data_dir` that holds events until they are settled.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(default)]
pub struct OutboxConfig {
    /// Sources refuse new events while pending events and dead letters take this much. Default: 10GiB.
    pub max_size: ByteSize,
}

impl Default for OutboxConfig {
    fn default() -> Self {
        Self { max_size: ByteSize(10 << 30) }
    }
}

impl OutboxConfig {
    pub fn check(&self, diagnostics: &mut Diagnostics) {
        if self.max_size.0 < MIN_SIZE {
            diagnostics.add(&["max_size"], "expected at least 1MiB");
        }
    }
}
