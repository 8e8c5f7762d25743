//! Filters, lists and groups dead letters.

use jiff::Timestamp;
use rusqlite::{Connection, params_from_iter, types::Value};

use super::{
    LetterCount, LetterHeader, LetterId, Reason, StoredLetter,
    table::{self, COUNT_COLUMNS, SELECT_LETTERS},
};
use crate::outbox::sql::get_time;

/// A field that is not set matches every letter.
#[derive(Clone, Debug, Default)]
pub struct LetterFilter {
    pub batch_id: Option<String>,
    pub destination: Option<String>,
    pub reason: Option<Reason>,
    pub since: Option<Timestamp>,
    /// Not inclusive.
    pub until: Option<Timestamp>,
    /// Leaves out the letters that were made after this one.
    pub last_id: Option<LetterId>,
}

/// Where a page of letters starts, and which way it runs.
#[derive(Clone, Copy)]
pub enum LetterCursor {
    OldestAfter(LetterId),
    NewestBefore(LetterId),
}

/// The letters of one destination that have one reason and one error code.
#[derive(Debug)]
pub struct LetterGroup {
    pub count: LetterCount,
    pub first_failed_at: Timestamp,
    pub latest: StoredLetter,
}

impl LetterFilter {
    /// Applies the filter to a letter that is not in the store.
    pub fn matches(&self, letter: &LetterHeader) -> bool {
        self.may_match(&letter.batch_id, &letter.destination, letter.cause.reason)
            && self.since.is_none_or(|since| letter.failed_at >= since)
            && self.until.is_none_or(|until| letter.failed_at < until)
    }

    pub fn may_match(&self, batch_id: &str, destination: &str, reason: Reason) -> bool {
        self.batch_id.as_ref().is_none_or(|it| it == batch_id)
            && self.destination.as_ref().is_none_or(|it| it == destination)
            && self.reason.is_none_or(|it| it == reason)
    }

    /// A condition and its parameters. A `+` stops SQLite from using an index that needs a sort.
    fn sql(&self) -> (String, Vec<Value>) {
        let time = |time: Timestamp| Value::from(time.as_millisecond());
        let clauses = [
            (" AND batch_id = ?", self.batch_id.clone().map(Value::from)),
            (" AND +destination = ?", self.destination.clone().map(Value::from)),
            (" AND +reason = ?", self.reason.map(|reason| reason.to_string().into())),
            (" AND +failed_at >= ?", self.since.map(time)),
            (" AND +failed_at < ?", self.until.map(time)),
            (" AND +id <= ?", self.last_id.map(Value::from)),
        ];
        let set = clauses.into_iter().filter_map(|(clause, value)| Some((clause, value?)));
        let (clauses, values): (String, _) = set.unzip();
        (format!("TRUE{clauses}"), values)
    }
}

pub fn page(
    db: &Connection,
    filter: &LetterFilter,
    cursor: LetterCursor,
    limit: usize,
) -> rusqlite::Result<Vec<StoredLetter>> {
    let (condition, mut values) = filter.sql();
    let (range, start) = match cursor {
        LetterCursor::OldestAfter(id) => ("id > ? ORDER BY id", id),
        LetterCursor::NewestBefore(id) => ("id < ? ORDER BY id DESC", id),
    };
    values.extend([start, i64::try_from(limit).unwrap_or(i64::MAX)].map(Value::from));
    db.prepare_cached(&format!("{SELECT_LETTERS} WHERE {condition} AND {range} LIMIT ?"))?
        .query_map(params_from_iter(values), table::letter_from)?
        .collect()
}

pub fn groups(db: &Connection, filter: &LetterFilter) -> rusqlite::Result<Vec<LetterGroup>> {
    let (condition, values) = filter.sql();
    let mut select = db.prepare(&format!(
        "SELECT {COUNT_COLUMNS}, min(failed_at) AS first, max(id) AS latest FROM dead_letters
         WHERE {condition} GROUP BY destination, reason, error_code"
    ))?;
    let mut by_id = db.prepare(&format!("{SELECT_LETTERS} WHERE id = ?"))?;
    let groups = select.query_map(params_from_iter(values), |row| {
        let latest: LetterId = row.get("latest")?;
        Ok(LetterGroup {
            count: table::count_from(row)?,
            first_failed_at: get_time(row, "first")?,
            latest: by_id.query_row([latest], table::letter_from)?,
        })
    });
    groups?.collect()
}

pub fn destinations(db: &Connection) -> rusqlite::Result<Vec<String>> {
    db.prepare_cached("SELECT DISTINCT destination FROM dead_letters")?
        .query_map([], |row| row.get(0))?
        .collect()
}

pub fn last_id(db: &Connection) -> rusqlite::Result<LetterId> {
    db.query_row("SELECT coalesce(max(id), 0) FROM dead_letters", [], |row| row.get(0))
}
