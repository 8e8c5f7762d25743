//! `outbox_full`: the outbox, a sink's buffer or the disk has little or no room.

use std::cmp::Reverse;

use bytesize::ByteSize;
use jiff::Timestamp;

use super::words::RELOAD;
use crate::{
    health::{
        Expectations,
        expectations::BufferLimit,
        problem::{Code, Problem},
    },
    outbox::{Space, StoredBytes},
};

/// A disk is nearly full with less than this free, unless that is over a tenth of it. The
/// write-ahead log alone may take half as much.
const MIN_FREE_BYTES: u64 = 128 << 20;
const MAX_NAMED_PARTS: usize = 3;

/// Each starts at `now`, because the space does not say for how long it has been short.
pub fn problems(space: &Space, expected: &Expectations, now: Timestamp) -> Vec<Problem> {
    let buffers = expected
        .sinks
        .iter()
        .filter_map(|(name, sink)| buffer(name, *space.by_component.get(name)?, sink.buffer?, now));
    let whole = [disk(space, now), outbox(space, expected.max_outbox_size, now)];
    whole.into_iter().flatten().chain(buffers).collect()
}

fn disk(space: &Space, now: Timestamp) -> Option<Problem> {
    let (disk, free) = (space.disk, ByteSize(space.disk.available_bytes));
    let state = if disk.is_refusing_writes {
        format!("refuses writes, with {free} free, so sources refuse new events")
    } else if disk.available_bytes < MIN_FREE_BYTES.min(disk.total_bytes / 10) {
        format!("has only {free} free")
    } else {
        return None;
    };
    let (used, parts) = (ByteSize(space.counted_bytes), parts_of(space));
    let message =
        format!("The disk of `data_dir` {state}. The outbox takes {used}.{}", list(&parts));
    let action = "Free or add space now, and check any disk quota. Keep `outbox.max_size` below \
                  what the disk can hold.";
    Some(Problem::new(Code::OutboxFull, None, now, message, action))
}

fn outbox(space: &Space, max_size: u64, now: Timestamp) -> Option<Problem> {
    let state = state(space.counted_bytes, max_size, "sources refuse new events")?;
    let parts = parts_of(space);
    let (component, action) = (parts.first().map(|it| it.component), action(&parts, "outbox"));
    let message = format!("The outbox {state}.{}", list(&parts));
    Some(Problem::new(Code::OutboxFull, component, now, message, action))
}

fn buffer(sink: &str, stored: StoredBytes, limit: BufferLimit, now: Timestamp) -> Option<Problem> {
    let effect = if limit.drops_newest {
        "its new events are dropped"
    } else {
        "the sources that feed it refuse its new events"
    };
    let (state, parts) = (state(stored.total(), limit.max_size, effect)?, parts([(sink, stored)]));
    let message = format!("The buffer of `{sink}` {state}.{}", list(&parts));
    Some(Problem::new(Code::OutboxFull, Some(sink), now, message, action(&parts, "buffer")))
}

/// `None` while more than a fifth is free.
fn state(used: u64, max_size: u64, effect: &str) -> Option<String> {
    let figures = format!("{} of {}", ByteSize(used), ByteSize(max_size));
    if used >= max_size {
        return Some(format!("is full ({figures}), so {effect}"));
    }
    (used >= max_size / 5 * 4).then(|| format!("is nearly full ({figures}); once it is, {effect}"))
}

/// A component's backlog, or its dead letters.
struct Part<'a> {
    component: &'a str,
    is_backlog: bool,
    num_bytes: u64,
}

fn parts_of(space: &Space) -> Vec<Part<'_>> {
    parts(space.by_component.iter().map(|(name, stored)| (name.as_str(), *stored)))
}

/// The largest first.
fn parts<'a>(components: impl IntoIterator<Item = (&'a str, StoredBytes)>) -> Vec<Part<'a>> {
    let split =
        |(component, stored): (_, StoredBytes)| {
            [(true, stored.backlog), (false, stored.dead_letters)]
                .map(|(is_backlog, num_bytes)| Part { component, is_backlog, num_bytes })
        };
    let mut parts = Vec::from_iter(components.into_iter().flat_map(split));
    parts.retain(|part| part.num_bytes > 0);
    parts.sort_by_key(|part| Reverse(part.num_bytes));
    parts
}

fn list(parts: &[Part<'_>]) -> String {
    let describe = |&Part { component, is_backlog, num_bytes }: &Part<'_>| {
        let (what, verb) = if is_backlog { ("backlog", "takes") } else { ("dead letters", "take") };
        format!(" The {what} of `{component}` {verb} {}.", ByteSize(num_bytes))
    };
    parts.iter().take(MAX_NAMED_PARTS).map(describe).collect()
}

/// `block` is the one whose `max_size` is reached.
fn action(parts: &[Part<'_>], block: &str) -> String {
    let raise = format!("`{block}.max_size` and {RELOAD}");
    match parts.first() {
        Some(Part { component, is_backlog: true, .. }) => {
            format!("Find out now why `{component}` is not keeping up, or raise {raise}.")
        }
        Some(Part { component, .. }) => format!(
            "Replay or purge the letters now (`postback dlq list --sink {component}`), or raise \
             {raise}."
        ),
        None => format!("Raise {raise}."),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::outbox::Disk;

    const MIB: u64 = 1 << 20;

    fn messages(counted_mib: u64, disk: Disk) -> Vec<String> {
        let stored =
            |backlog, letters| StoredBytes { backlog: backlog * MIB, dead_letters: letters * MIB };
        let by_component = [("ads".into(), stored(20, 0)), ("crm".into(), stored(1, 50))].into();
        let space = Space { counted_bytes: counted_mib * MIB, by_component, disk };
        let expected = Expectations { max_outbox_size: 100 * MIB, ..Expectations::default() };
        problems(&space, &expected, Timestamp::MIN).into_iter().map(|it| it.message).collect()
    }

    #[test]
    fn the_outbox_is_nearly_full_at_four_fifths_and_its_largest_part_is_named_first() {
        assert_eq!(messages(79, Disk::default()), [""; 0]);
        let message = messages(80, Disk::default()).remove(0);
        let start = "The outbox is nearly full (80.0 MiB of 100.0 MiB); once it is, sources refuse \
                     new events. The dead letters of `crm` take 50.0 MiB. The backlog of `ads`";
        assert!(message.starts_with(start), "{message}");
    }

    #[test]
    fn a_small_disk_is_judged_by_its_share_and_a_large_one_by_its_bytes() {
        for (total, free, num_problems) in
            [(100, 9, 1), (100, 11, 0), (9000, 127, 1), (9000, 129, 0)]
        {
            let (total_bytes, available_bytes) = (total * MIB, free * MIB);
            let disk = Disk { total_bytes, available_bytes, is_refusing_writes: false };
            assert_eq!(messages(75, disk).len(), num_problems, "{free} of {total}");
        }
    }
}
