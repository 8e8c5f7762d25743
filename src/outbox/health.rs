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
    /// When the present run of failures began. Only a request that succeeds ends one. Format 1
    /// did not store it.
    #[serde(default)]
    pub since: Option<Timestamp>,
    pub last_error: Option<LastError>,
}

impl SinkHealth {
    /// A pause ends by itself, though nothing is stored until the next request.
    pub fn state_at(&self, now: Timestamp) -> SinkState {
        let is_over = self.state == SinkState::Throttled && self.until.is_none_or(|it| it <= now);
        match self.since {
            Some(_) if is_over => SinkState::Failing,
            None if is_over => SinkState::Healthy,
            _ => self.state,
        }
    }

    /// [`Self::since`], or the time of the latest error in a row of format 1.
    pub fn failing_since(&self) -> Option<Timestamp> {
        let is_failing = !matches!(self.state, SinkState::Healthy | SinkState::Throttled);
        self.since.or(self.last_error.as_ref().filter(|_| is_failing).map(|error| error.at))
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
    match health.paused_until() {
        Some(until) => db
            .prepare_cached("INSERT OR REPLACE INTO pauses VALUES (?, ?, ?)")?
            .execute(params![queue.id, quota, until.as_millisecond()])?,
        None => db.prepare_cached("DELETE FROM pauses WHERE queue = ?")?.execute([queue.id])?,
    };
    Ok(())
}

/// Also stores the result if it differs, so that `status` stops showing another account's health.
pub(super) fn restore(
    db: &mut Connection,
    queue: Queue,
    quota: Arc<str>,
    now: Timestamp,
) -> rusqlite::Result<SinkHealth> {
    let select = "SELECT health.*, quota FROM health LEFT JOIN pauses USING (queue) WHERE sink = ?";
    let read = |row: &Row<'_>| Ok((row.get("queue")?, row.get("quota")?, health_from(row)?));
    let (stored_queue, paused_quota, stored): (Option<i64>, Option<Arc<str>>, _) =
        db.query_row(select, [&queue.sink], read).optional()?.unwrap_or_default();
    let is_current = stored_queue == Some(queue.id) && paused_quota.is_none_or(|it| it == quota);
    let mut health = if is_current { stored.clone() } else { SinkHealth::default() };

    let select = "SELECT until FROM pauses JOIN queues ON id = queue
                  WHERE quota = ? AND host = ? AND until > ? ORDER BY until DESC";
    let key = params![quota, variant_name(queue.account.host), now.as_millisecond()];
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::outbox::{Change, MemoryStore};

    const NOW: Timestamp = Timestamp::constant(1_797_840_000, 0);
    const IN_AN_HOUR: Timestamp = Timestamp::constant(1_797_843_600, 0);

    fn record(store: &mut MemoryStore, sink: &str, until: Option<Timestamp>) {
        let state = if until.is_some() { SinkState::Throttled } else { SinkState::Healthy };
        let health = SinkHealth { state, until, ..SinkHealth::default() };
        let update = HealthUpdate { queue: store.queue(sink), quota: "acme".into(), health };
        store.commit(&Change { health: Some(update), ..Change::default() }, NOW);
    }

    fn restored_pause(store: &mut MemoryStore, sink: &str, quota: &str) -> Option<Timestamp> {
        let queue = store.queue(sink);
        store.restore_health(&queue, quota, NOW).paused_until()
    }

    #[test]
    fn a_row_of_format_1_has_been_failing_since_its_latest_error() {
        let row = |state| {
            let error = serde_json::json!({"at": NOW, "message": "HTTP 503"});
            let row = serde_json::json!({"state": state, "until": null, "last_error": error});
            serde_json::from_value::<SinkHealth>(row).unwrap()
        };
        assert_eq!(["held", "healthy"].map(|state| row(state).failing_since()), [Some(NOW), None]);
    }

    #[test]
    fn a_pause_ends_when_the_same_queue_gets_another_quota() {
        let mut store = MemoryStore::new();
        record(&mut store, "ads", Some(IN_AN_HOUR));
        assert_eq!(restored_pause(&mut store, "ads", "acme"), Some(IN_AN_HOUR));
        assert_eq!(restored_pause(&mut store, "ads", "other"), None);
        assert_eq!(store.ledger().sinks["ads"].health.state, SinkState::Healthy);
    }

    #[test]
    fn another_sink_with_the_same_quota_inherits_a_pause_and_does_not_end_it() {
        let mut store = MemoryStore::new();
        record(&mut store, "ads", Some(IN_AN_HOUR));
        record(&mut store, "sibling", None);
        assert_eq!(restored_pause(&mut store, "renamed", "acme"), Some(IN_AN_HOUR));
    }
}
