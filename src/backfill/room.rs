//! How much a backfill may queue, so that live events always find room.

/// Keeps delivery busy while the next events are read, and while a daemon has yet to notice them.
const MAX_AHEAD_EVENTS: u64 = 20_000;
const MAX_AHEAD_BYTES: u64 = 32 << 20;

/// The outbox, or the sink's buffer.
#[derive(Clone, Copy)]
pub struct Limit {
    pub used_bytes: u64,
    pub max_bytes: u64,
}

/// The events that wait in the sink's replay lane.
#[derive(Clone, Copy)]
pub struct Ahead {
    pub num_events: u64,
    pub num_bytes: u64,
}

/// The bytes that may be queued now. A backfill takes at most a quarter of each limit, and leaves
/// the last quarter free. It adds nothing until half of its share is sent, to keep commits large.
pub fn room(limits: &[Limit], ahead: Ahead) -> u64 {
    let share = limits.iter().map(|limit| limit.max_bytes / 4).fold(MAX_AHEAD_BYTES, u64::min);
    if ahead.num_events > MAX_AHEAD_EVENTS / 2 || ahead.num_bytes > share / 2 {
        return 0;
    }
    let free = |limit: &Limit| (limit.max_bytes / 4 * 3).saturating_sub(limit.used_bytes);
    limits.iter().map(free).fold(share / 2, u64::min)
}
