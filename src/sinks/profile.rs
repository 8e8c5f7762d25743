//! The limits that delivery must keep to at a platform.

use std::time::Duration;

/// A platform's limits and defaults.
#[derive(Clone, Copy, Debug)]
pub struct Profile {
    /// The `type` that selects it in a config.
    pub kind: &'static str,
    pub default_batch_events: usize,
    /// The most events that the platform accepts in one request.
    pub max_batch_events: Option<usize>,
    /// The most bytes of keys and bodies in one request, leaving room for the envelope.
    pub max_batch_bytes: Option<usize>,
    /// The published quota, which applies when the sink has no `rate_limit`.
    pub rate: Option<RateCeiling>,
    /// Whether a duplicate is harmless. If not, nothing is resent when the outcome is unknown.
    pub idempotent: bool,
    /// The platform's deduplication window, if it publishes one.
    pub dedup_window: Option<Duration>,
}

/// The most that may be sent in any window of length `per`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RateCeiling {
    pub requests: Option<u32>,
    pub events: Option<u32>,
    pub per: Duration,
}
