//! Reads and erases all the events of a person or an order, a few at a time.

use std::collections::BTreeSet;

use rusqlite::{Connection, params};

use super::{
    KeptEvent, Lookup, blocks,
    entry::{Entry, Position},
    index::{Index, Link},
    settings::{Settings, metered},
};
use crate::outbox::{EventStatus, TraceKey, keys::Keys};

/// An entry of the log, and what has become of its event.
pub struct FoundEvent {
    pub position: Position,
    pub event: KeptEvent,
    /// Each with its component.
    pub outcomes: Vec<(String, EventStatus)>,
}

/// The entries that these people or orders lead to.
pub fn positions(
    db: &Connection,
    keys: &mut Keys<'_>,
    from: &[TraceKey],
) -> rusqlite::Result<BTreeSet<Position>> {
    let (index, mut positions) = (Index::new(), BTreeSet::new());
    if Settings::load(db)?.is_none() {
        return Ok(positions);
    }
    for &key in from {
        for link in index.links(keys, key, usize::MAX)? {
            match link {
                Link::Copy(position) => _ = positions.insert(position),
                Link::Event(event) => {
                    positions.extend(index.summary(keys, event)?.unwrap_or_default().copies);
                }
            }
        }
    }
    Ok(positions)
}

/// Leaves out what has expired or been erased.
pub fn read(
    db: &Connection,
    keys: &mut Keys<'_>,
    positions: &[Position],
) -> rusqlite::Result<Vec<FoundEvent>> {
    let Some(mut history) = Lookup::open(db, keys)? else { return Ok(Vec::new()) };
    let mut found = Vec::new();
    for &position in positions {
        let Some(event) = history.event(position)? else { continue };
        let steps = history.story(TraceKey::event(&event.id))?.into_iter().flat_map(|it| it.steps);
        let outcomes = steps.map(|step| (step.component, step.status)).collect();
        found.push(FoundEvent { position, event, outcomes });
    }
    Ok(found)
}

/// Erases the entries at these positions, which are in order, and what the index has about their
/// events. The totals stay, and so do the links, which now lead nowhere. Call it inside
/// `erasure::erase`.
pub fn erase(
    db: &Connection,
    keys: &mut Keys<'_>,
    mut positions: &[Position],
) -> rusqlite::Result<()> {
    let mut ids = BTreeSet::new();
    while let Some(&first) = positions.first() {
        let Some((block, mut entries)) = blocks::read(db, first)? else {
            positions = &positions[1..];
            continue;
        };
        let in_block;
        (in_block, positions) =
            positions.split_at(positions.partition_point(|it| block.positions.contains(it)));
        for position in in_block {
            let entry = entries.get_mut((position - block.positions.start) as usize);
            if let Some(Entry::Event(event)) = entry.map(|it| std::mem::replace(it, Entry::Erased))
            {
                ids.insert(event.id);
            }
        }
        let entries = Vec::from_iter(entries.iter().flat_map(Entry::encode));
        let data = blocks::encode(&entries, block.open_since.is_none());
        let update = "UPDATE history_blocks SET data = ? WHERE first = ?";
        metered(db, || db.execute(update, params![data, block.positions.start]))?;
    }
    let mut orphans = Vec::new();
    if let Some(mut history) = Lookup::open(db, keys)? {
        for key in ids.iter().map(|id| TraceKey::event(id)) {
            // A copy that is left is someone else's, or has yet to be erased.
            let copies = history.story(key)?.map(|story| story.copies).unwrap_or_default();
            orphans.extend(copies.is_empty().then_some(key));
        }
    }
    orphans.into_iter().try_for_each(|event| Index::new().erase_event(keys, event))
}
