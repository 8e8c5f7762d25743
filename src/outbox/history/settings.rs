//! The limits that history was last given. They are stored, so that they also bind another
//! process, and so that what is kept still expires once the config has no `history`.

use std::time::Duration;

use jiff::Timestamp;
use rusqlite::{Connection, OptionalExtension, params};

use super::HistoryConfig;
use crate::outbox::{database, migrations, sql::get_time};

/// The first format that has history.
const SINCE_FORMAT: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Settings {
    /// While it is off, only the outcomes of events that it already has are recorded.
    pub is_on: bool,
    pub retention: Duration,
    pub max_size: u64,
    /// When it was first switched on.
    pub started_at: Timestamp,
    /// The pages that the log and the totals take.
    pub disk_bytes: u64,
    /// Any blocks before this position are damaged and cannot be deleted.
    pub log_start: u64,
}

impl Settings {
    /// `None` if history has never been on.
    pub fn load(db: &Connection) -> rusqlite::Result<Option<Self>> {
        let mut select = match db.prepare_cached("SELECT * FROM history_settings") {
            Err(_) if migrations::version(db)? < SINCE_FORMAT => return Ok(None),
            select => select?,
        };
        let settings = select.query_row([], |row| {
            Ok(Self {
                is_on: row.get("is_on")?,
                retention: Duration::from_millis(row.get("retention")?),
                max_size: row.get("max_size")?,
                started_at: get_time(row, "started_at")?,
                disk_bytes: row.get("disk_bytes")?,
                log_start: row.get("log_start")?,
            })
        });
        settings.optional()
    }

    /// What was recorded before this has expired.
    pub fn oldest_kept(&self, now: Timestamp) -> Timestamp {
        now.checked_sub(self.retention).unwrap_or(Timestamp::MIN)
    }
}

/// Switches history on, and leaves any limits that it has. Nothing is deleted because of this.
pub fn start(db: &Connection, config: &HistoryConfig, now: Timestamp) -> rusqlite::Result<()> {
    let (retention, max_size) = limits(config);
    db.execute(
        "INSERT INTO history_settings VALUES (1, TRUE, ?, ?, ?, 0, 0)
         ON CONFLICT DO UPDATE SET is_on = TRUE WHERE NOT is_on",
        params![retention, max_size, now.as_millisecond()],
    )?;
    Ok(())
}

/// Writes nothing if nothing changes, so that a restart works on a full disk.
pub fn update(db: &Connection, config: Option<&HistoryConfig>) -> rusqlite::Result<()> {
    match config.map(limits) {
        Some(limits) => db.execute(
            "UPDATE history_settings SET retention = ?1, max_size = ?2
             WHERE (retention, max_size) != (?1, ?2)",
            limits,
        )?,
        None => db.execute("UPDATE history_settings SET is_on = FALSE WHERE is_on", [])?,
    };
    Ok(())
}

/// Counts the pages that `write` takes or frees, which do not count against `outbox.max_size`.
pub fn metered<T>(
    db: &Connection,
    write: impl FnOnce() -> rusqlite::Result<T>,
) -> rusqlite::Result<T> {
    let before = database::used_bytes(db)?;
    let result = write()?;
    let growth = database::used_bytes(db)? as i64 - before as i64;
    if growth != 0 {
        db.prepare_cached("UPDATE history_settings SET disk_bytes = max(disk_bytes + ?, 0)")?
            .execute([growth])?;
    }
    Ok(result)
}

fn limits(config: &HistoryConfig) -> (i64, i64) {
    let retention = config.retention.0.as_millis().try_into().unwrap_or(i64::MAX);
    (retention, config.max_size.0.try_into().unwrap_or(i64::MAX))
}
