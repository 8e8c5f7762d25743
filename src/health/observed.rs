//! What only the running process can see, as it is stored.

use std::{collections::BTreeMap, time::Duration};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Expectations, outcomes::RecentOutcomes};
use crate::{
    outbox::{Observation, OutboxReader, StoreError},
    sources::SourceReport,
};

/// It belongs to no one component.
pub const WHOLE_PIPELINE: &str = "";

/// How long dropped events stay a problem. A buffer may have room again before anybody has looked.
const DROPS_LINGER: Duration = Duration::from_hours(1);

/// A healthy pipeline without `expect_every` does not change it, and so does not write it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Observed {
    pub sources: BTreeMap<String, SourceReport>,
    /// For each source with `expect_every`: when input last came, or else when the wait began.
    pub last_inputs: BTreeMap<String, Timestamp>,
    /// The sinks at which most recent events failed.
    pub rejecting: BTreeMap<String, RecentOutcomes>,
    /// When each `outbox_full` began, by its component.
    pub short_of_space: BTreeMap<String, Timestamp>,
    /// The sinks whose buffers have lately dropped events.
    pub drops: BTreeMap<String, Drops>,
    pub failed_reload: Option<FailedReload>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Drops {
    pub since: Timestamp,
    pub last_at: Timestamp,
    pub num_events: u64,
}

impl Drops {
    pub fn ends_at(&self) -> Timestamp {
        self.last_at.checked_add(DROPS_LINGER).unwrap_or(Timestamp::MAX)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FailedReload {
    pub since: Timestamp,
    pub cause: String,
    /// Of the config that keeps running, which `status` can no longer read from the file.
    pub in_use: Expectations,
}

impl Observation for Observed {
    const KIND: &'static str = "pipeline";
}

impl Observed {
    pub async fn read(reader: &OutboxReader) -> Result<Self, StoreError> {
        Ok(reader.observations().await?.remove(WHOLE_PIPELINE).unwrap_or_default())
    }
}
