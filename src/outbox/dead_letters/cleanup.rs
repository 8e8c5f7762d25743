//! Deletes dead letters: on request, when they expire, and when the outbox needs their space.

use std::time::Instant;

use jiff::Timestamp;
use rusqlite::{Connection, ErrorCode, Params, params};

use super::{
    LetterCount, LetterCursor, LetterFilter, LetterForm, search, shipping::UNSHIPPED, table,
};
use crate::outbox::{
    database::BUSY_TIMEOUT,
    erasure::{self, Depth, Progress},
    sql::{self, variant_name},
};

/// Limits one transaction, so that it delays no commit for long.
const MAX_DELETED: usize = 64;

pub fn purge(db: &mut Connection, filter: &LetterFilter) -> rusqlite::Result<LetterCount> {
    let (mut total, mut after) = (LetterCount::default(), 0);
    loop {
        let page = search::page(db, filter, LetterCursor::OldestAfter(after), MAX_DELETED)?;
        let Some(last) = page.last() else { break };
        after = last.id;
        let batch_ids = Vec::from_iter(page.iter().map(|letter| &letter.header.batch_id));
        total += then_yield(|| match sql::write(db, |db| erase(db, &batch_ids)) {
            // Overwriting needs room in the log, and a purge is how a full disk is emptied.
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::DiskFull) => {
                sql::write(db, |db| {
                    erasure::request(db, Depth::WholeFile)?;
                    delete_all(db, &batch_ids)
                })
            }
            result => result,
        })?;
    }
    Ok(total)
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

/// Deletes letters so that they leave the files too, and counts those that existed.
pub fn erase(db: &Connection, batch_ids: &[impl AsRef<str>]) -> rusqlite::Result<LetterCount> {
    if batch_ids.is_empty() {
        return Ok(LetterCount::default());
    }
    erasure::erase(db, Depth::WholeFile, || delete_all(db, batch_ids))
}

pub fn delete_expired(
    db: &Connection,
    destination: &str,
    form: Option<LetterForm>,
    before: Timestamp,
) -> rusqlite::Result<LetterCount> {
    let condition = format!(
        "destination = ? AND form = coalesce(?, form) AND failed_at < ? AND NOT ({UNSHIPPED})"
    );
    delete_some(db, &condition, params![destination, variant_name(form), before.as_millisecond()])
}

/// Deletes some of the oldest letters that have a copy in AWS.
pub fn delete_shipped(db: &Connection) -> rusqlite::Result<LetterCount> {
    delete_some(db, "shipping = 'done' ORDER BY id", [])
}

fn delete_some(
    db: &Connection,
    condition: &str,
    params: impl Params,
) -> rusqlite::Result<LetterCount> {
    let query = format!("SELECT batch_id FROM dead_letters WHERE {condition} LIMIT {MAX_DELETED}");
    let batch_ids: rusqlite::Result<Vec<String>> =
        db.prepare_cached(&query)?.query_map(params, |row| row.get(0))?.collect();
    erase(db, &batch_ids?)
}

fn delete_all(db: &Connection, batch_ids: &[impl AsRef<str>]) -> rusqlite::Result<LetterCount> {
    let mut total = LetterCount::default();
    for batch_id in batch_ids {
        total += table::delete(db, batch_id.as_ref())?;
    }
    Ok(total)
}

/// Sleeps for as long as `write` took. SQLite's lock is not fair, so a writer that never paused
/// would block the daemon's acknowledgements.
fn then_yield<T>(write: impl FnOnce() -> T) -> T {
    let started = Instant::now();
    let result = write();
    std::thread::sleep(started.elapsed());
    result
}
