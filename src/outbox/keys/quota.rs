//! What each space takes, and the deletion of its oldest entries.

use std::{collections::BTreeMap, ops::ControlFlow, time::Duration};

use jiff::Timestamp;
use rusqlite::{Connection, params};
use serde::Serialize;

use super::{
    KeySpace,
    damage::{Damage, Place},
    log::Log,
    run::Run,
};
use crate::outbox::{database, migrations, sql};

/// Limits one deletion, so that it delays no commit for long.
const MAX_CUT_BYTES: u64 = 1 << 20;
/// Expired entries are left this long, so that they are deleted many at a time.
const EXPIRY_DELAY: Duration = Duration::from_mins(1);

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct KeyUsage {
    pub used_bytes: u64,
    pub max_bytes: Option<u64>,
    /// The entries that were deleted before they expired, to stay within `max_bytes`.
    pub evicted: u64,
    pub last_evicted_at: Option<Timestamp>,
}

/// A space has no quota until it is given one, and keeps it when no config names it any more.
pub fn set_quota(db: &Connection, space: &KeySpace, max_size: u64) -> rusqlite::Result<()> {
    // A restart writes nothing here, so that it works on a full disk.
    let mut upsert = db.prepare_cached(
        "INSERT INTO key_spaces (name, max_size) VALUES (?1, ?2)
         ON CONFLICT DO UPDATE SET max_size = ?2 WHERE max_size IS NOT ?2",
    )?;
    upsert.execute(params![space.name(), max_size.min(i64::MAX as u64)]).map(drop)
}

/// By the name of each space.
pub fn usage(db: &Connection) -> rusqlite::Result<BTreeMap<String, KeyUsage>> {
    if !exists(db)? {
        return Ok(BTreeMap::new());
    }
    let mut select = db.prepare_cached("SELECT * FROM key_spaces")?;
    let rows = select.query_map([], |row| {
        let (name, evicted): (String, _) = (row.get("name")?, row.get("num_evicted")?);
        // `status` must work when a log is damaged.
        let log = Log::find(db, &KeySpace::named(&name)).ok().flatten();
        let usage = KeyUsage {
            used_bytes: log.unwrap_or_default().size(),
            max_bytes: row.get("max_size")?,
            evicted,
            last_evicted_at: sql::get_time(row, "evicted_at").ok(),
        };
        Ok((name, usage))
    })?;
    rows.collect()
}

/// The part of the database that all spaces take together.
pub fn disk_bytes(db: &Connection) -> rusqlite::Result<u64> {
    if !exists(db)? {
        return Ok(0);
    }
    database::pragma(db, "SELECT max(coalesce(sum(disk_bytes), 0), 0) FROM key_spaces")
}

/// Counts the pages again, after the database has been rewritten. This reads all of them.
pub fn recount(db: &Connection) -> rusqlite::Result<()> {
    if exists(db)? {
        // Only the sum is ever read. A table's first page is there even without keys.
        let update = "UPDATE key_spaces SET disk_bytes = iif(id = (SELECT min(id) FROM key_spaces),
                          (SELECT sum(pgsize - ?) FROM dbstat('main', TRUE)
                           WHERE name IN ('key_log', 'key_runs', 'key_buckets')), 0)";
        db.execute(update, [database::PAGE_SIZE])?;
    }
    Ok(())
}

/// Format 1 has no key store.
pub(super) fn exists(db: &Connection) -> rusqlite::Result<bool> {
    Ok(migrations::version(db)? > 1)
}

pub(super) fn spaces(db: &Connection) -> rusqlite::Result<Vec<KeySpace>> {
    let mut select = db.prepare_cached("SELECT name FROM key_spaces")?;
    select.query_map([], |row| Ok(KeySpace::named(row.get_ref(0)?.as_str()?)))?.collect()
}

/// Counts the pages that `write` takes or frees. An estimate would not do: a small error in a large
/// key store could fill a small outbox.
pub(super) fn metered<T>(
    db: &Connection,
    space: u64,
    write: impl FnOnce() -> rusqlite::Result<T>,
) -> rusqlite::Result<T> {
    let before = database::used_bytes(db)?;
    let result = write()?;
    let growth = database::used_bytes(db)? as i64 - before as i64;
    if growth != 0 {
        db.prepare_cached("UPDATE key_spaces SET disk_bytes = disk_bytes + ? WHERE id = ?")?
            .execute(params![growth, space])?;
    }
    Ok(result)
}

/// What one call of [`trim`] did.
#[derive(Default)]
pub(super) struct Trimmed {
    pub num_evicted: u64,
    pub has_more: bool,
}

/// Whether [`trim`] has enough to do to be worth its writes.
pub(super) fn is_trim_due(db: &Connection, log: &Log, now: Timestamp) -> rusqlite::Result<bool> {
    let long_ago = now.checked_sub(EXPIRY_DELAY).unwrap_or(now);
    let oldest = log.block_at(db, log.start)?;
    Ok(is_over(log) || oldest.is_some_and(|it| !it.entries().any(|entry| entry.is_live(long_ago))))
}

pub(super) fn is_over(log: &Log) -> bool {
    log.max_size.is_some_and(|max_size| log.size() > max_size)
}

/// Deletes the oldest blocks, if they have expired or the space is over its quota. It deletes more
/// than the `num_added` bytes that this transaction added, so it keeps up with any load.
pub(super) fn trim(
    db: &Connection,
    log: &mut Log,
    num_added: u64,
    now: Timestamp,
    damage: &mut Damage,
) -> rusqlite::Result<Trimmed> {
    // Makes a little room, so that not every commit has to evict.
    let room = |max_size: u64| (max_size / 32).min(MAX_CUT_BYTES / 4);
    let max_size = log.max_size.filter(|_| is_over(log)).map_or(u64::MAX, |it| it - room(it));
    damage.avoid(Place::LogStart(log.space), |damage| {
        let (mut cut, mut trimmed) = (log.start, Trimmed::default());
        log.scan(db, log.start, |block| {
            let num_live = block.entries().filter(|entry| entry.is_live(now)).count();
            trimmed.has_more = cut - log.start >= num_added + MAX_CUT_BYTES;
            if trimmed.has_more || (num_live > 0 && log.end - cut <= max_size) {
                return ControlFlow::Break(());
            }
            trimmed.num_evicted += num_live as u64;
            cut = block.end();
            ControlFlow::Continue(())
        })?;
        self::cut(db, log, cut, damage)?;
        if trimmed.num_evicted > 0 {
            let count =
                "UPDATE key_spaces SET num_evicted = num_evicted + ?, evicted_at = ? WHERE id = ?";
            let values = params![trimmed.num_evicted, now.as_millisecond(), log.space];
            db.prepare_cached(count)?.execute(values)?;
        }
        Ok(trimmed)
    })
}

/// Deletes the log before `position`, and the runs that index nothing else.
pub(super) fn cut(
    db: &Connection,
    log: &mut Log,
    position: u64,
    damage: &mut Damage,
) -> rusqlite::Result<()> {
    log.cut(db, position)?;
    let runs = Run::list(db, log.space)?;
    runs.iter().filter(|run| run.covers.end <= position).try_for_each(|it| it.delete(db, damage))
}
