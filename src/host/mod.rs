//! The process around a pipeline: its API, signals, reloads and the service manager.

mod backfill;
mod daemon;
mod instance;
mod replay;
mod sandbox_overrides;
mod sender;
mod signals;
mod watch;

pub use backfill::backfill;
pub use daemon::{RunEnd, RunOptions, run};
pub use replay::replay;
pub use signals::{StopSignals, catch_hang_ups_early, ignore_hang_ups};
