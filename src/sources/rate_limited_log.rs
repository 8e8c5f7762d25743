//! Logs a lasting fault when it begins, now and then while it lasts, and when it is over.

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

    /// `what` is from a closed set, and `cause` has the details.
    pub fn warn(&self, what: &str, cause: &dyn std::fmt::Display) {
        let mut logged_at = self.logged_at();
        if logged_at.get(what).is_none_or(|at| at.elapsed() >= REPEAT_INTERVAL) {
            logged_at.insert(what.to_owned(), Instant::now());
            warn!(source = self.source, %cause, "{what}");
        }
    }

    /// Says that the fault is over, if it was ever raised.
    pub fn recovered(&self, what: &str, instead: &str) {
        if self.logged_at().remove(what).is_some() {
            info!(source = self.source, "{instead}");
        }
    }

    fn logged_at(&self) -> MutexGuard<'_, HashMap<String, Instant>> {
        self.logged_at.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
