//! The wording and the spans of time that several rules share.

use std::time::Duration;

use jiff::Timestamp;

pub const RELOAD: &str = "reload with SIGHUP or `systemctl reload`";

/// How long a problem lasts after it was last seen, if nothing shows that it has ended.
pub const LINGER: Duration = Duration::from_hours(24);

pub fn later(time: Timestamp, wait: Duration) -> Timestamp {
    time.checked_add(wait).unwrap_or(Timestamp::MAX)
}

/// Such as `1 event` or `2 events`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
