//! Each sink's state, stored so that it survives a restart and `status` can read it.

use std::{collections::BTreeMap, sync::Arc};

use jiff::Timestamp;
use rusqlite::{Connection, OptionalExtension, Row, params};
use serde::{Deserialize, Serialize};

use super::{
    Queue, sql,
    sql::{get_json, get_time, to_json, variant_name},
};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SinkHealth {
    pub state: SinkState,
    /// When the sink will next try, if it is waiting.
    pub until: Option<Timestamp>,
    pub last_error: Option<LastError>,
}

impl SinkHealth {
    /// A pause ends by itself, though nothing is stored until the next request.
    pub fn state_at(&self, now: Timestamp) -> SinkState {
        let is_over = self.state == SinkState::Throttled && self.until.is_none_or(|it| it <= now);
        if is_over { SinkState::Healthy } else { self.state }
    }

    pub fn paused_until(&self) -> Option<Timestamp> {
        self.until.filter(|_| self.state == SinkState::Throttled)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SinkState {
    #[default]
    Healthy,
    /// The platform asked for a pause.
    Throttled,
    /// The latest request failed, and not because of its events.
    Failing,
    /// Every request fails, so they are sent one at a time.
    Probing,
    /// The credentials or the settings are refused, so events wait.
    Held,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LastError {
    pub at: Timestamp,
    pub message: String,
}

#[derive(Debug)]
pub struct HealthUpdate {
    pub queue: Queue,
    /// What the platform counts the sink's requests against. A pause belongs to it.
    pub quota: Arc<str>,
    pub health: SinkHealth,
}

pub(super) fn save(db: &Connection, update: &HealthUpdate) -> rusqlite::Result<()> {
    let HealthUpdate { queue, quota, health } = update;
    db.prepare_cached("INSERT OR REPLACE INTO health VALUES (?, ?, ?)")?.execute(params![
        queue.sink,
        to_json(health)?,
        queue.id
    ])?;
    let host = variant_name(queue.account.host);
    match health.paused_until() {
        Some(until) => db
            .prepare_cached("INSERT OR REPLACE INTO pauses VALUES (?, ?, ?)")?
            .execute(params![quota, host, until.as_millisecond()])?,
        None => db
            .prepare_cached("DELETE FROM pauses WHERE quota = ? AND host = ?")?
            .execute(params![quota, host])?,
    };
    Ok(())
}

/// Also stores the result if it differs, so that `status` stops showing another account's health.
pub(super) fn restore(
    db: &mut Connection,
    queue: Queue,
    quota: Arc<str>,
) -> rusqlite::Result<SinkHealth> {
    let select = "SELECT * FROM health WHERE sink = ?";
    let read = |row: &Row<'_>| Ok((row.get("queue")?, health_from(row)?));
    let (stored_for, stored): (Option<i64>, _) =
        db.query_row(select, [&queue.sink], read).optional()?.unwrap_or_default();
    let mut health =
        if stored_for == Some(queue.id) { stored.clone() } else { SinkHealth::default() };

    let select = "SELECT until FROM pauses WHERE quota = ? AND host = ?";
    let key = params![quota, variant_name(queue.account.host)];
    let until = db.query_row(select, key, |row| get_time(row, "until")).optional()?;
    if until > health.paused_until() {
        health = SinkHealth { state: SinkState::Throttled, until, ..health };
    }
    if health != stored {
        let update = HealthUpdate { queue, quota, health: health.clone() };
        sql::write(db, |db| save(db, &update))?;
    }
    Ok(health)
}

pub(super) fn load_all(db: &Connection) -> rusqlite::Result<BTreeMap<String, SinkHealth>> {
    db.prepare_cached("SELECT * FROM health")?
        .query_map([], |row| Ok((row.get("sink")?, health_from(row)?)))?
        .collect()
}

fn health_from(row: &Row<'_>) -> rusqlite::Result<SinkHealth> {
    Ok(get_json(row, "health")?.unwrap_or_default())
}
