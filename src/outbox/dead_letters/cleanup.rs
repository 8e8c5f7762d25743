//! Selects the dead letters that may go, and deletes their rows.

use jiff::Timestamp;
use rusqlite::{Connection, Params, params};

use super::{LetterCount, LetterForm, shipping::UNSHIPPED, table};
use crate::outbox::{
    erasure::{self, Depth},
    sql::variant_name,
};

/// Limits one transaction, so that it delays no commit for long.
pub const MAX_DELETED: usize = 64;

/// Deletes letters so that they leave the files too, and counts those that existed.
pub fn erase(db: &Connection, batch_ids: &[impl AsRef<str>]) -> rusqlite::Result<LetterCount> {
    if batch_ids.is_empty() {
        return Ok(LetterCount::default());
    }
    erasure::erase(db, Depth::WholeFile, || delete_all(db, batch_ids))
}

/// The batch ids of some letters that have expired.
pub fn expired(
    db: &Connection,
    destination: &str,
    form: Option<LetterForm>,
    before: Timestamp,
) -> rusqlite::Result<Vec<String>> {
    let condition = format!(
        "destination = ? AND form = coalesce(?, form) AND failed_at < ? AND NOT ({UNSHIPPED})"
    );
    select_some(db, &condition, params![destination, variant_name(form), before.as_millisecond()])
}

/// The batch ids of some of the oldest letters that have a copy in AWS.
pub fn shipped(db: &Connection) -> rusqlite::Result<Vec<String>> {
    select_some(db, "shipping = 'done' ORDER BY id", [])
}

/// The same for one sink's letters.
pub fn shipped_of(db: &Connection, sink: &str) -> rusqlite::Result<Vec<String>> {
    select_some(db, "shipping = 'done' AND destination = ? ORDER BY id", [sink])
}

fn select_some(
    db: &Connection,
    condition: &str,
    params: impl Params,
) -> rusqlite::Result<Vec<String>> {
    let query = format!("SELECT batch_id FROM dead_letters WHERE {condition} LIMIT {MAX_DELETED}");
    db.prepare_cached(&query)?.query_map(params, |row| row.get(0))?.collect()
}

pub fn delete_all(db: &Connection, batch_ids: &[impl AsRef<str>]) -> rusqlite::Result<LetterCount> {
    let mut total = LetterCount::default();
    for batch_id in batch_ids {
        total += table::delete(db, batch_id.as_ref())?;
    }
    Ok(total)
}
