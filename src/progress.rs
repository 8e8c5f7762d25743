//! How long-running work reports its progress, without knowing how that is shown.

use std::sync::Arc;

/// Shows the progress of tasks. The command line draws bars.
pub trait ProgressDisplay: Send + Sync {
    /// The task is shown until the result is dropped.
    fn start(&self, label: &str, extent: Extent) -> Box<dyn Progress>;
}

/// The progress of one task.
pub trait Progress: Send + Sync {
    fn set(&self, num_done: u64);
}

/// How much work a task has.
#[derive(Clone, Copy)]
pub enum Extent {
    Bytes { done: u64, total: u64 },
    Events { total: Option<u64> },
}

/// A display that shows nothing.
pub fn hidden() -> Arc<dyn ProgressDisplay> {
    Arc::new(Hidden)
}

struct Hidden;

impl ProgressDisplay for Hidden {
    fn start(&self, _: &str, _: Extent) -> Box<dyn Progress> {
        Box::new(Self)
    }
}

impl Progress for Hidden {
    fn set(&self, _: u64) {}
}
