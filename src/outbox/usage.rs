//! How many bytes of events each component has in the outbox.
//!
//! The totals are rows of `counters`, which nearly every commit writes anyway, and they change in
//! the transaction that stores or deletes the bytes. What format 1 stored is measured afterwards,
//! from the newest row down, and `unmeasured` says how far that has come.

use std::{collections::BTreeMap, ops::RangeInclusive};

use rusqlite::{Connection, OptionalExtension, params};

use super::migrations;

/// Limits one transaction, so that it delays no commit for long.
const ROWS_PER_STEP: usize = 1000;
/// Limits a query on an outbox that is not yet migrated.
const MAX_SCANNED_ROWS: usize = 100_000;

#[derive(Clone, Copy)]
pub enum Part {
    Backlog,
    DeadLetters,
}

/// The bytes of one component's events.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct StoredBytes {
    pub backlog: u64,
    pub dead_letters: u64,
}

impl Part {
    const ALL: [Self; 2] = [Self::Backlog, Self::DeadLetters];

    fn name(self) -> &'static str {
        match self {
            Self::Backlog => "backlog",
            Self::DeadLetters => "dead_letters",
        }
    }

    /// Selects the id, the component and the size of the rows in a range of ids, newest first.
    /// `length` reads no record.
    fn query(self) -> &'static str {
        match self {
            Self::Backlog => {
                "SELECT chunk, sink, length(records) FROM chunk_records
                 CROSS JOIN chunks ON chunks.id = chunk CROSS JOIN queues ON queues.id = queue
                 WHERE chunk BETWEEN ? AND ? ORDER BY chunk DESC"
            }
            Self::DeadLetters => {
                "SELECT id, destination, length(records) FROM dead_letter_records
                 CROSS JOIN dead_letters ON id = dead_letter
                 WHERE dead_letter BETWEEN ? AND ? ORDER BY dead_letter DESC"
            }
        }
    }
}

impl StoredBytes {
    pub fn total(self) -> u64 {
        self.backlog + self.dead_letters
    }

    fn part_mut(&mut self, part: Part) -> &mut u64 {
        match part {
            Part::Backlog => &mut self.backlog,
            Part::DeadLetters => &mut self.dead_letters,
        }
    }
}

/// Counts a row that is being stored.
pub fn add(db: &Connection, part: Part, component: &str, num_bytes: usize) -> rusqlite::Result<()> {
    adjust(db, part, component, num_bytes as i64)
}

/// Stops counting the chunk or the letter `id`, which is about to be deleted.
pub fn remove(db: &Connection, part: Part, id: i64) -> rusqlite::Result<()> {
    count_again(db, part, id, -1)
}

fn count_again(db: &Connection, part: Part, id: i64, sign: i64) -> rusqlite::Result<()> {
    if last_unmeasured(db, part)?.is_some_and(|last| id <= last) {
        return Ok(());
    }
    let sizes = measure(db, part, id..=id, 1)?.sizes;
    sizes.iter().try_for_each(|(component, size)| adjust(db, part, component, sign * size))
}

/// Runs `write`, which changes the size of the chunk or the letter `id`.
pub fn resize(
    db: &Connection,
    part: Part,
    id: i64,
    write: impl FnOnce() -> rusqlite::Result<()>,
) -> rusqlite::Result<()> {
    remove(db, part, id)?;
    write()?;
    count_again(db, part, id, 1)
}

/// Measures some of the rows that are not yet counted. Returns whether there may be more.
pub fn measure_some(db: &Connection) -> rusqlite::Result<bool> {
    for part in Part::ALL {
        let Some(last) = last_unmeasured(db, part)? else { continue };
        let Measured { sizes, first_id } = measure(db, part, 0..=last, ROWS_PER_STEP)?;
        sizes.iter().try_for_each(|(component, &size)| adjust(db, part, component, size))?;
        db.execute("DELETE FROM unmeasured WHERE part = ?", [part.name()])?;
        if let Some(first_id) = first_id {
            db.execute("INSERT INTO unmeasured VALUES (?, ?)", params![part.name(), first_id - 1])?;
        }
        return Ok(true);
    }
    Ok(false)
}

/// Forgets the totals, so that every row is measured again. A repair changes rows behind their back.
pub fn reset(db: &Connection) -> rusqlite::Result<()> {
    db.execute_batch(
        "DELETE FROM counters WHERE role = 'size';
         DELETE FROM unmeasured;
         INSERT INTO unmeasured SELECT 'backlog', id FROM chunks ORDER BY id DESC LIMIT 1;
         INSERT INTO unmeasured SELECT 'dead_letters', id FROM dead_letters ORDER BY id DESC LIMIT 1;",
    )
}

/// What has been counted for one component. It is too low until [`measure_some`] has finished.
pub fn counted(db: &Connection, component: &str) -> rusqlite::Result<u64> {
    db.prepare_cached(
        "SELECT coalesce(sum(max(value, 0)), 0) FROM counters WHERE role = 'size' AND component = ?",
    )?
    .query_row([component], |row| row.get(0))
}

/// The sizes by component. It scans what is not yet counted, up to a limit.
pub fn read_all(db: &Connection) -> rusqlite::Result<BTreeMap<String, StoredBytes>> {
    let mut all = BTreeMap::<_, StoredBytes>::new();
    let mut select = db
        .prepare_cached("SELECT component, value FROM counters WHERE role = 'size' AND name = ?")?;
    for part in Part::ALL {
        let mut sizes: Vec<(String, i64)> =
            select.query_map([part.name()], |row| row.try_into())?.collect::<Result<_, _>>()?;
        if let Some(last) = last_unmeasured(db, part)? {
            sizes.extend(measure(db, part, 0..=last, MAX_SCANNED_ROWS)?.sizes);
        }
        for (component, size) in sizes.into_iter().filter(|(_, size)| *size > 0) {
            *all.entry(component).or_default().part_mut(part) += size.unsigned_abs();
        }
    }
    Ok(all)
}

#[derive(Default)]
struct Measured {
    sizes: BTreeMap<String, i64>,
    first_id: Option<i64>,
}

fn measure(
    db: &Connection,
    part: Part,
    ids: RangeInclusive<i64>,
    max_rows: usize,
) -> rusqlite::Result<Measured> {
    let (mut select, mut measured) = (db.prepare_cached(part.query())?, Measured::default());
    for row in select.query_map([ids.start(), ids.end()], |row| row.try_into())?.take(max_rows) {
        let (id, component, size): (i64, String, i64) = row?;
        *measured.sizes.entry(component).or_default() += size;
        measured.first_id = Some(id);
    }
    Ok(measured)
}

/// The rows up to this id are not counted.
fn last_unmeasured(db: &Connection, part: Part) -> rusqlite::Result<Option<i64>> {
    if migrations::version(db)? == 1 {
        return Ok(Some(i64::MAX));
    }
    let mut select = db.prepare_cached("SELECT last_id FROM unmeasured WHERE part = ?")?;
    select.query_row([part.name()], |row| row.get(0)).optional()
}

fn adjust(db: &Connection, part: Part, component: &str, amount: i64) -> rusqlite::Result<()> {
    db.prepare_cached(
        "INSERT INTO counters VALUES ('size', ?, ?, '', '', ?)
         ON CONFLICT DO UPDATE SET value = value + excluded.value",
    )?
    .execute(params![component, part.name(), amount])?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::outbox::backlog;

    #[test]
    fn a_backlog_of_format_1_is_counted_once_while_it_drains() {
        let mut db = Connection::open_in_memory().unwrap();
        db.execute_batch(include_str!("migrations/1.sql")).unwrap();
        db.execute_batch(
            "PRAGMA user_version = 1;
             INSERT INTO queues VALUES (7, 'ads', 'meta', '1000');
             WITH RECURSIVE ids (id) AS (VALUES (1) UNION SELECT id + 1 FROM ids WHERE id < 2500)
             INSERT INTO chunks SELECT id, 7, 0, 0, NULL, 0, 0, 0, 1, x'00' FROM ids;
             INSERT INTO chunk_records SELECT id, zeroblob(100) FROM chunks;",
        )
        .unwrap();
        let sizes = |db: &_| (counted(db, "ads").unwrap(), read_all(db).unwrap()["ads"].backlog);
        assert_eq!(sizes(&db), (0, 250_000));
        migrations::migrate(&mut db).unwrap();
        assert_eq!(sizes(&db), (0, 250_000));

        assert!(measure_some(&db).unwrap());
        assert_eq!(sizes(&db), (100_000, 250_000));
        [1, 1500, 1501, 2500].into_iter().for_each(|id| backlog::delete(&db, id).unwrap());
        assert_eq!(sizes(&db), (99_800, 249_600));
        while measure_some(&db).unwrap() {}
        assert_eq!(sizes(&db), (249_600, 249_600));
    }
}
