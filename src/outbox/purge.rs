//! Deletes dead letters on request, when they expire and when the outbox needs their space, and
//! records that for `trace`.

use std::time::Instant;

use jiff::Timestamp;
use rusqlite::{Connection, ErrorCode};

use super::{
    EventStatus, LetterCount, LetterCursor, LetterFilter, Receipt,
    database::BUSY_TIMEOUT,
    dead_letters::{cleanup, search, table},
    erasure::{self, Depth, Progress},
    history::Recorder,
    keys::KeyStore,
    sql,
};

/// Limits one transaction, so that it delays no commit for long.
const MAX_RECORDED_EVENTS: u64 = 2_000;

pub const ON_REQUEST: &str = "was deleted by `dlq purge`";
pub const EXPIRED: &str = "expired";
pub const SHIPPED: &str = "was deleted to make room, and has a copy in AWS";

pub fn purge(db: &mut Connection, filter: &LetterFilter) -> rusqlite::Result<LetterCount> {
    let (mut total, mut after, mut keys) = (LetterCount::default(), 0, KeyStore::default());
    loop {
        let page =
            search::page(db, filter, LetterCursor::OldestAfter(after), cleanup::MAX_DELETED)?;
        let Some(last) = page.last() else { return Ok(total) };
        after = last.id;
        let mut batch_ids = Vec::from_iter(page.into_iter().map(|letter| letter.header.batch_id));
        while !batch_ids.is_empty() {
            total += then_yield(|| delete_some(db, &mut keys, &mut batch_ids, ON_REQUEST))?;
        }
    }
}

/// Deletes at least the first of these letters, and takes those that it deleted off the list.
pub fn delete_some(
    db: &mut Connection,
    keys: &mut KeyStore,
    batch_ids: &mut Vec<String>,
    why: &str,
) -> rusqlite::Result<LetterCount> {
    if batch_ids.is_empty() {
        return Ok(LetterCount::default());
    }
    let now = Timestamp::now();
    let recorded = keys.write(db, now, |db, keys| {
        let (receipts, num_letters) = receipts(db, batch_ids, why)?;
        let deleted = cleanup::erase(db, &batch_ids[..num_letters])?;
        let mut recorder = Recorder::new(db, now);
        recorder.record(keys, &[], &receipts)?;
        recorder.finish(keys).map(|()| (deleted, num_letters))
    });
    // Trace data must not keep a letter from being deleted.
    let (deleted, num_letters) =
        recorded.or_else(|_| delete_unrecorded(db, batch_ids).map(|it| (it, batch_ids.len())))?;
    batch_ids.drain(..num_letters);
    Ok(deleted)
}

/// The receipts of the first letters, and how many letters that is.
fn receipts(
    db: &Connection,
    batch_ids: &[String],
    why: &str,
) -> rusqlite::Result<(Vec<Receipt>, usize)> {
    let mut receipts = Vec::new();
    for (index, batch_id) in batch_ids.iter().enumerate() {
        if receipts.iter().map(Receipt::num_events).sum::<u64>() >= MAX_RECORDED_EVENTS {
            return Ok((receipts, index));
        }
        let Some((letter, records)) = table::get(db, batch_id)? else { continue };
        let status = EventStatus::Purged { batch_id: batch_id.clone(), why: why.into() };
        receipts.push(Receipt::new(&letter.header.destination.into(), status).with(&records));
    }
    Ok((receipts, batch_ids.len()))
}

fn delete_unrecorded(db: &mut Connection, batch_ids: &[String]) -> rusqlite::Result<LetterCount> {
    match sql::write(db, |db| cleanup::erase(db, batch_ids)) {
        // Overwriting needs room in the log, and a purge is how a full disk is emptied.
        Err(error) if error.sqlite_error_code() == Some(ErrorCode::DiskFull) => {
            sql::write(db, |db| {
                erasure::request(db, Depth::WholeFile)?;
                cleanup::delete_all(db, batch_ids)
            })
        }
        result => result,
    }
}

/// Cleans the files of what was deleted. Returns false if a long query kept it from finishing.
pub fn clean_files(db: &mut Connection) -> rusqlite::Result<bool> {
    let mut blocked_since = None;
    loop {
        match then_yield(|| erasure::step(db))? {
            Progress::Done => return Ok(true),
            Progress::More => {}
            Progress::Blocked => {
                if blocked_since.get_or_insert_with(Instant::now).elapsed() > BUSY_TIMEOUT {
                    return Ok(false);
                }
            }
        }
    }
}

/// Sleeps for as long as `write` took. SQLite's lock is not fair, so a writer that never paused
/// would block the daemon's acknowledgements.
fn then_yield<T>(write: impl FnOnce() -> T) -> T {
    let started = Instant::now();
    let result = write();
    std::thread::sleep(started.elapsed());
    result
}
