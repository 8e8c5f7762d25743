//! The stored list, and how far the process that delivers has applied it.

use jiff::Timestamp;
use rusqlite::{Connection, OptionalExtension, Params, params};
use tracing::error;

use super::{Identifier, SuppressionList};
use crate::outbox::{
    TraceKey,
    error::is_damage,
    migrations,
    sql::{get_variant, variant_name},
};

/// The first format that has the list.
const SINCE_FORMAT: u32 = 2;

#[derive(Clone, Copy, Default)]
pub struct Versions {
    pub stored: i64,
    /// The one by which every new event is now routed.
    pub routed: i64,
}

pub fn versions(db: &Connection) -> rusqlite::Result<Versions> {
    let mut select = db.prepare_cached("SELECT stored, routed FROM suppression_versions")?;
    match select.query_row([], |row| Ok(Versions { stored: row.get(0)?, routed: row.get(1)? })) {
        Err(error) if is_damage(&error) => Ok(Versions::default()),
        versions => Ok(versions.optional()?.unwrap_or_default()),
    }
}

/// Damage costs the rows behind it, and does not stop delivery for everybody else.
pub fn load(db: &Connection) -> rusqlite::Result<SuppressionList> {
    let mut list = SuppressionList { version: versions(db)?.stored, ..Default::default() };
    match read_into(&mut list, db, "TRUE", []) {
        Err(cause) if is_damage(&cause) => {
            error!(%cause, "the suppression list is damaged; forgotten people may be sent again");
        }
        result => result?,
    }
    Ok(list)
}

/// All that is listed for the people who have this identifier.
pub fn load_person(db: &Connection, of: Identifier) -> rusqlite::Result<SuppressionList> {
    let mut list = SuppressionList::default();
    if migrations::version(db)? >= SINCE_FORMAT {
        read_into(&mut list, db, OF_PERSON, params![of.key.0, variant_name(of.kind)])?;
    }
    Ok(list)
}

const OF_PERSON: &str = "person IN (SELECT person FROM suppressions WHERE key = ? AND kind = ?)";

fn read_into(
    list: &mut SuppressionList,
    db: &Connection,
    condition: &str,
    params: impl Params,
) -> rusqlite::Result<()> {
    let mut select = db.prepare(&format!("SELECT * FROM suppressions WHERE {condition}"))?;
    let mut rows = select.query(params)?;
    while let Some(row) = rows.next()? {
        let (kind, key) = (get_variant(row, "kind")?, TraceKey(row.get("key")?));
        *list.identifiers.entry(Identifier { kind, key }).or_default() |=
            row.get::<_, bool>("is_given")?;
    }
    Ok(())
}

/// The rows of a person's list, with what was given first.
pub fn rows(list: &SuppressionList) -> Vec<(Identifier, bool)> {
    let mut rows = Vec::from_iter(list.identifiers.iter().map(|(&it, &is_given)| (it, is_given)));
    rows.sort_by_key(|&(identifier, is_given)| (!is_given, identifier));
    rows
}

/// They take effect with [`publish`], or at the next start.
pub fn insert(
    db: &Connection,
    person: TraceKey,
    rows: &[(Identifier, bool)],
) -> rusqlite::Result<()> {
    let mut insert = db.prepare_cached(
        "INSERT INTO suppressions VALUES (?, ?, ?, ?)
         ON CONFLICT DO UPDATE SET is_given = max(is_given, excluded.is_given)",
    )?;
    rows.iter().try_for_each(|(Identifier { kind, key }, is_given)| {
        insert.execute(params![key.0, variant_name(kind), person.0, is_given]).map(drop)
    })
}

/// Takes the people who have this identifier off the list.
pub fn remove(db: &Connection, of: Identifier) -> rusqlite::Result<()> {
    let delete = format!("DELETE FROM suppressions WHERE {OF_PERSON}");
    db.execute(&delete, params![of.key.0, variant_name(of.kind)]).map(drop)
}

/// Gives the list a new version. It is about the time, so that it also grows across a repair.
pub fn publish(db: &Connection, now: Timestamp) -> rusqlite::Result<i64> {
    db.query_row(
        "INSERT INTO suppression_versions VALUES (1, ?, 0)
         ON CONFLICT DO UPDATE SET stored = max(stored + 1, excluded.stored) RETURNING stored",
        [now.as_millisecond()],
        |row| row.get(0),
    )
}

pub fn mark_routed(db: &Connection, version: i64) -> rusqlite::Result<()> {
    db.execute("UPDATE suppression_versions SET routed = ?1 WHERE routed < ?1", [version]).map(drop)
}

/// The version that the sink's backlog was last cleared by.
pub fn cleared_by(db: &Connection, sink: &str) -> rusqlite::Result<i64> {
    let select = "SELECT coalesce(max(version), 0) FROM cleared_backlogs WHERE sink = ?";
    db.query_row(select, [sink], |row| row.get(0))
}

pub fn mark_cleared(db: &Connection, sink: &str, version: i64) -> rusqlite::Result<()> {
    db.execute("REPLACE INTO cleared_backlogs VALUES (?, ?)", params![sink, version]).map(drop)
}

/// Whether no event that this version suppresses is in a backlog, or can still enter one.
pub fn is_applied(db: &Connection, version: i64) -> rusqlite::Result<bool> {
    let mut uncleared = db.prepare_cached(
        "SELECT 1 FROM queues WHERE EXISTS (SELECT 1 FROM chunks WHERE queue = queues.id)
         AND sink NOT IN (SELECT sink FROM cleared_backlogs WHERE version >= ?)",
    )?;
    Ok(versions(db)?.routed >= version && !uncleared.exists([version])?)
}
