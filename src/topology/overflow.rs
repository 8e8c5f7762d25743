//! Drops the new events that a sink's buffer has no room for, under `when_full: drop_newest`.

use crate::outbox::Buffer;

pub const WHY_DROPPED: &str = "the sink's buffer was full";

/// What one change may still add to one sink, and what it has dropped. The default drops nothing.
#[derive(Default)]
pub struct Overflow {
    room: Option<u64>,
    num_dropped: u64,
}

impl Overflow {
    pub fn new(buffer: Option<&Buffer>) -> Self {
        Self { room: buffer.and_then(Buffer::room_before_dropping), num_dropped: 0 }
    }

    /// Counts an event as dropped if no room is left, and says whether it did.
    pub fn drops_next(&mut self) -> bool {
        let is_full = self.room == Some(0);
        self.num_dropped += u64::from(is_full);
        is_full
    }

    pub fn take_room(&mut self, num_bytes: usize) {
        self.room = self.room.map(|room| room.saturating_sub(num_bytes as u64));
    }

    pub fn num_dropped(&self) -> u64 {
        self.num_dropped
    }
}
