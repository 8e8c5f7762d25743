//! Which dead letters are still to be copied to AWS.
//!
//! Every encoded letter is `due`, whatever its sink's settings, and `shipping_sinks` lists the
//! sinks that ship. So a sink that starts to ship also ships the letters that it already has.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use rusqlite::{Connection, params};

use super::{
    LetterCount, LetterId,
    table::{self, COUNT_COLUMNS},
};
use crate::outbox::sql::get_time;

/// The condition for a letter that a shipper will take.
pub const DUE: &str = "shipping = 'due' AND destination IN shipping_sinks";
/// The condition for a letter that should be in AWS and is not.
pub const UNSHIPPED: &str = "shipping IN ('due', 'too_large') AND destination IN shipping_sinks";

pub fn set_sinks(db: &Connection, sinks: &BTreeSet<String>) -> rusqlite::Result<()> {
    let stored: BTreeSet<String> = db
        .prepare("SELECT sink FROM shipping_sinks")?
        .query_map([], |row| row.get(0))?
        .collect::<Result<_, _>>()?;
    // A restart writes nothing here, so that it works on a full disk.
    if stored != *sinks {
        db.execute("DELETE FROM shipping_sinks", [])?;
        for sink in sinks {
            db.execute("INSERT INTO shipping_sinks VALUES (?)", [sink])?;
        }
    }
    db.execute("UPDATE dead_letters SET shipping = 'due' WHERE shipping = 'too_large'", [])?;
    Ok(())
}

pub fn due(
    db: &Connection,
    sink: &str,
    after: LetterId,
    limit: usize,
) -> rusqlite::Result<Vec<(LetterId, String)>> {
    db.prepare_cached(
        "SELECT id, batch_id FROM dead_letters
         WHERE shipping = 'due' AND destination = ? AND id > ? ORDER BY id LIMIT ?",
    )?
    .query_map(params![sink, after, limit], |row| row.try_into())?
    .collect()
}

pub fn finish(db: &Connection, id: LetterId, shipped_to: Option<&str>) -> rusqlite::Result<()> {
    let state = if shipped_to.is_some() { "done" } else { "too_large" };
    db.prepare_cached("UPDATE dead_letters SET shipping = ?, shipped_to = ? WHERE id = ?")?
        .execute(params![state, shipped_to, id])?;
    Ok(())
}

pub fn unshipped(db: &Connection) -> rusqlite::Result<BTreeMap<String, (LetterCount, Timestamp)>> {
    db.prepare_cached(&format!(
        "SELECT {COUNT_COLUMNS}, destination, min(failed_at) AS oldest FROM dead_letters
         WHERE {UNSHIPPED} GROUP BY destination"
    ))?
    .query_map([], |row| {
        Ok((row.get("destination")?, (table::count_from(row)?, get_time(row, "oldest")?)))
    })?
    .collect()
}

pub fn count_unshipped(db: &Connection, sink: &str) -> rusqlite::Result<LetterCount> {
    let query =
        format!("SELECT {COUNT_COLUMNS} FROM dead_letters WHERE {UNSHIPPED} AND destination = ?");
    db.prepare_cached(&query)?.query_row([sink], table::count_from)
}
