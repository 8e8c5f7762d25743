//! Deletes dead letters: on request, when they expire, and when the outbox needs their space.

use std::time::Instant;

use jiff::Timestamp;
use rusqlite::{Connection, Params, params};

use super::{
    LetterCount, LetterCursor, LetterFilter, LetterForm, search, shipping::UNSHIPPED, table,
};
use crate::outbox::{
    sql::{self, variant_name},
    vacuum,
};

/// Limits one transaction, so that it delays no commit for long.
const MAX_DELETED: usize = 64;

pub fn purge(db: &mut Connection, filter: &LetterFilter) -> rusqlite::Result<LetterCount> {
    let (mut total, mut after) = (LetterCount::default(), 0);
    loop {
        let page = search::page(db, filter, LetterCursor::OldestAfter(after), MAX_DELETED)?;
        let Some(last) = page.last() else { break };
        after = last.id;
        let batch_ids = page.into_iter().map(|letter| letter.header.batch_id);
        total += then_yield(|| sql::write(db, |db| delete_all(db, batch_ids)))?;
    }
    while then_yield(|| vacuum::shrink(db))? {}
    Ok(total)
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
    delete_all(db, batch_ids?)
}

fn delete_all(
    db: &Connection,
    batch_ids: impl IntoIterator<Item = String>,
) -> rusqlite::Result<LetterCount> {
    let mut total = LetterCount::default();
    for batch_id in batch_ids {
        total += table::delete(db, &batch_id)?;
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
