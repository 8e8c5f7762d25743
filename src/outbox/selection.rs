//! Chooses dead letters, to list, count or delete them.

use std::{fmt, ops::AddAssign, time::Instant};

use jiff::Timestamp;
use rusqlite::{Connection, Row, params, params_from_iter, types::Value};
use serde::Serialize;

use super::{
    DeadLetter, Entry, Form, LetterId, Reason, Store, StoreError,
    dead_letters::{
        ENTRIES, {self},
    },
    shipping::UNSHIPPED,
    store::{get_time, name_of},
};

/// How many letters one call deletes, so that it holds up no commit for long.
const DELETE_AT_ONCE: usize = 64;

/// What is not set matches all.
#[derive(Clone, Debug, Default)]
pub struct Filter {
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
pub enum Order {
    OldestAfter(LetterId),
    NewestBefore(LetterId),
}

/// A number of dead letters, and of the events in them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Amount {
    pub batches: u64,
    pub events: u64,
}

/// The letters of one destination that have one reason and one error code.
#[derive(Debug)]
pub struct Group {
    pub amount: Amount,
    pub first_failed_at: Timestamp,
    pub latest: Entry,
}

impl Filter {
    /// The same choice as the store makes, for a letter that is elsewhere.
    pub fn matches(&self, letter: &DeadLetter) -> bool {
        self.may_match(&letter.batch_id, &letter.destination, letter.cause.reason)
            && self.since.is_none_or(|since| letter.failed_at >= since)
            && self.until.is_none_or(|until| letter.failed_at < until)
    }

    pub fn may_match(&self, batch_id: &str, destination: &str, reason: Reason) -> bool {
        self.batch_id.as_ref().is_none_or(|it| it == batch_id)
            && self.destination.as_ref().is_none_or(|it| it == destination)
            && self.reason.is_none_or(|it| it == reason)
    }

    /// A condition and its parameters. A `+` keeps SQLite from an index that would cost it a sort.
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

impl Amount {
    pub(super) const COLUMNS: &str = "count(*), coalesce(sum(event_count), 0)";

    pub fn batch_of(num_events: usize) -> Self {
        Self { batches: 1, events: num_events as u64 }
    }

    pub fn is_nothing(self) -> bool {
        self.batches == 0
    }

    pub(super) fn from_row(row: &Row<'_>) -> rusqlite::Result<Self> {
        Ok(Self { batches: row.get(0)?, events: row.get(1)? })
    }
}

impl AddAssign for Amount {
    fn add_assign(&mut self, other: Self) {
        self.batches += other.batches;
        self.events += other.events;
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { batches, events } = *self;
        let events_word = if events == 1 { "event" } else { "events" };
        let batches_word = if batches == 1 { "batch" } else { "batches" };
        write!(formatter, "{events} {events_word} in {batches} {batches_word}")
    }
}

impl Store {
    pub fn dead_letters(
        &self,
        filter: &Filter,
        order: Order,
        limit: usize,
    ) -> Result<Vec<Entry>, StoreError> {
        let (chosen, mut values) = filter.sql();
        let (page, start) = match order {
            Order::OldestAfter(id) => ("id > ? ORDER BY id", id),
            Order::NewestBefore(id) => ("id < ? ORDER BY id DESC", id),
        };
        values.extend([start, i64::try_from(limit).unwrap_or(i64::MAX)].map(Value::from));
        let query = format!("{ENTRIES} WHERE {chosen} AND {page} LIMIT ?");
        let mut select = self.db.prepare_cached(&query)?;
        let entries = select.query_map(params_from_iter(values), dead_letters::entry_from)?;
        Ok(entries.collect::<Result<_, _>>()?)
    }

    /// Reads an index only, so its time depends on the number of letters and not on their size.
    pub fn dead_letter_groups(&self, filter: &Filter) -> Result<Vec<Group>, StoreError> {
        let db = self.db.unchecked_transaction()?;
        let (chosen, values) = filter.sql();
        let mut select = db.prepare(&format!(
            "SELECT {}, min(failed_at) AS first, max(id) AS latest FROM dead_letters
             WHERE {chosen} GROUP BY destination, reason, error_code",
            Amount::COLUMNS
        ))?;
        let mut latest = db.prepare(&format!("{ENTRIES} WHERE id = ?"))?;
        let groups = select.query_map(params_from_iter(values), |row| {
            let id: LetterId = row.get("latest")?;
            Ok(Group {
                amount: Amount::from_row(row)?,
                first_failed_at: get_time(row, "first")?,
                latest: latest.query_row([id], dead_letters::entry_from)?,
            })
        })?;
        Ok(groups.collect::<Result<_, _>>()?)
    }

    /// No letter that is made from now on has this id or a lower one.
    pub fn last_letter_id(&self) -> Result<LetterId, StoreError> {
        let query = "SELECT coalesce(max(id), 0) FROM dead_letters";
        Ok(self.db.query_row(query, [], |row| row.get(0))?)
    }

    /// Deletes the chosen letters and gives their space back.
    pub fn purge_dead_letters(&mut self, filter: &Filter) -> Result<Amount, StoreError> {
        let (mut total, mut after) = (Amount::default(), 0);
        loop {
            let page = self.dead_letters(filter, Order::OldestAfter(after), DELETE_AT_ONCE)?;
            let Some(last) = page.last() else { break };
            after = last.id;
            let batch_ids = page.iter().map(|entry| &entry.letter.batch_id);
            total += then_give_way(|| self.write(|db| remove_all(db, batch_ids)))?;
        }
        while then_give_way(|| self.shrink())? {}
        Ok(total)
    }

    pub fn dead_letter_destinations(&self) -> Result<Vec<String>, StoreError> {
        let mut select = self.db.prepare_cached("SELECT DISTINCT destination FROM dead_letters")?;
        Ok(select.query_map([], |row| row.get(0))?.collect::<Result<_, _>>()?)
    }

    /// Deletes some letters that failed before `before`, but none that has yet to reach AWS.
    /// `form` spares the letters of the other form.
    pub fn expire_dead_letters(
        &mut self,
        destination: &str,
        form: Option<Form>,
        before: Timestamp,
    ) -> Result<Amount, StoreError> {
        let expired: Vec<String> = self
            .db
            .prepare_cached(&format!(
                "SELECT batch_id FROM dead_letters
                 WHERE destination = ? AND form = coalesce(?, form) AND failed_at < ?
                 AND NOT ({UNSHIPPED}) LIMIT ?"
            ))?
            .query_map(
                params![
                    destination,
                    form.and_then(name_of),
                    before.as_millisecond(),
                    DELETE_AT_ONCE
                ],
                |row| row.get(0),
            )?
            .collect::<Result<_, _>>()?;
        if expired.is_empty() {
            return Ok(Amount::default());
        }
        self.write(|db| remove_all(db, expired.iter()))
    }

    /// Deletes some of the oldest letters that have a copy in AWS.
    pub(super) fn evict_shipped(&mut self) -> Result<Amount, StoreError> {
        let shipped: Vec<String> = self
            .db
            .prepare_cached(
                "SELECT batch_id FROM dead_letters WHERE shipping = 'done' ORDER BY id LIMIT ?",
            )?
            .query_map([DELETE_AT_ONCE], |row| row.get(0))?
            .collect::<Result<_, _>>()?;
        self.write(|db| remove_all(db, shipped.iter()))
    }
}

/// SQLite's lock is not fair, so a writer that never paused would keep the daemon from its acks.
fn then_give_way<T>(write: impl FnOnce() -> T) -> T {
    let started = Instant::now();
    let result = write();
    std::thread::sleep(started.elapsed());
    result
}

fn remove_all<'a>(
    db: &Connection,
    batch_ids: impl Iterator<Item = &'a String>,
) -> rusqlite::Result<Amount> {
    let mut total = Amount::default();
    for batch_id in batch_ids {
        total += dead_letters::remove(db, batch_id)?;
    }
    Ok(total)
}
