//! Logs a recurring error when it starts, at intervals while it lasts, and when it ends.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use tracing::{info, warn};

const REPEAT_INTERVAL: Duration = Duration::from_secs(30);

pub struct RateLimitedLog {
    source: String,
    logged_at: Mutex<HashMap<String, Instant>>,
}

impl RateLimitedLog {
    pub fn new(source: &str) -> Self {
        Self { source: source.to_owned(), logged_at: Mutex::default() }
    }

    /// Logs `message` unless it was logged recently. It is the key of the rate limit, so it must be
    /// a constant; details belong in `cause`.
    pub fn warn(&self, message: &str, cause: &dyn std::fmt::Display) {
        let mut logged_at = self.logged_at();
        if logged_at.get(message).is_none_or(|at| at.elapsed() >= REPEAT_INTERVAL) {
            logged_at.insert(message.to_owned(), Instant::now());
            warn!(source = self.source, %cause, "{message}");
        }
    }

    /// Logs `recovery` if `message` has been logged since the last recovery.
    pub fn recovered(&self, message: &str, recovery: &str) {
        if self.logged_at().remove(message).is_some() {
            info!(source = self.source, "{recovery}");
        }
    }

    fn logged_at(&self) -> MutexGuard<'_, HashMap<String, Instant>> {
        self.logged_at.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
