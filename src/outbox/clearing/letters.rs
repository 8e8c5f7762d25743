//! Takes some events out of a dead letter, and leaves it the others.

use jiff::Timestamp;
use rusqlite::{Connection, params};

use crate::outbox::{
    EventStatus, Receipt, Record, Records, StoredLetter,
    dead_letters::{cleanup, table},
    erasure::{self, Depth},
    history::Recorder,
    keys::Keys,
    usage::{self, Part},
};

const FORGOTTEN: &str = "lost it to `forget`";

/// Erases the records that `is_unwanted`, and the letter if that was all of them.
pub fn erase_records(
    db: &Connection,
    keys: &mut Keys<'_>,
    batch_id: &str,
    is_unwanted: impl Fn(&Record) -> bool,
    now: Timestamp,
) -> rusqlite::Result<()> {
    let Some((letter, records)) = table::get(db, batch_id)? else { return Ok(()) };
    let (erased, kept): (Vec<_>, Vec<_>) = records.into_iter().partition(is_unwanted);
    if kept.is_empty() {
        cleanup::erase(db, &[batch_id])?;
    } else {
        erasure::erase(db, Depth::WholeFile, || replace(db, &letter, &Records::from_iter(&kept)))?;
    }
    let status = EventStatus::Purged { batch_id: batch_id.into(), why: FORGOTTEN.into() };
    let receipt = Receipt::new(&letter.header.destination.into(), status).with(&erased);
    let mut recorder = Recorder::new(db, now);
    recorder.record(keys, &[], &[receipt])?;
    recorder.finish(keys)
}

fn replace(db: &Connection, letter: &StoredLetter, records: &Records) -> rusqlite::Result<()> {
    let (id, bytes) = (letter.id, records.as_bytes());
    usage::resize(db, Part::DeadLetters, id, || {
        db.execute(
            "UPDATE dead_letters SET event_count = ? WHERE id = ?",
            params![records.len(), id],
        )?;
        let update = "UPDATE dead_letter_records SET records = ? WHERE dead_letter = ?";
        db.execute(update, params![bytes, id]).map(drop)
    })
}
