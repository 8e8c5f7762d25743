//! Finds one event among the receipts, the dead letters and the backlog.

use jiff::Timestamp;
use rusqlite::{Connection, Row};
use serde::Serialize;

use super::{
    EventStatus, Record, backlog,
    dead_letters::table::header_from,
    receipts::digest,
    sql::{get_json, get_time},
};

/// Bounds the answer for an id that was sent many times.
const MAX_STEPS: usize = 200;

/// One thing that happened to an event.
#[derive(Debug, PartialEq, Serialize)]
pub struct TraceStep {
    /// A sink, or the source or transform where the event ended.
    pub component: String,
    pub at: Timestamp,
    #[serde(flatten)]
    pub status: EventStatus,
}

pub(super) fn find(db: &Connection, event_id: &str) -> rusqlite::Result<Vec<TraceStep>> {
    let mut steps = Vec::new();
    let mut search = |query: &str, needle: &[u8], read: &dyn Fn(&Row<'_>) -> _| {
        let mut select = db.prepare(query)?;
        let found = select.query_map([needle], read)?.filter_map(Result::transpose);
        found.take(MAX_STEPS).try_for_each(|step| step.map(|step| steps.push(step)))
    };
    search(
        "SELECT * FROM receipts WHERE instr(event_ids, ?) ORDER BY total_bytes DESC",
        &digest(event_id),
        &receipt_step,
    )?;
    search(
        "SELECT * FROM dead_letters JOIN dead_letter_records ON dead_letter = id
             WHERE instr(records, ?)",
        event_id.as_bytes(),
        &|row| dead_letter_step(row, event_id),
    )?;
    search(
        "SELECT chunks.*, sink FROM chunks JOIN queues ON queues.id = queue
             JOIN chunk_records ON chunk = chunks.id WHERE instr(records, ?)",
        event_id.as_bytes(),
        &|row| pending_step(db, row, event_id),
    )?;
    steps.sort_by_key(|step| step.at);
    Ok(steps)
}

fn pending_step(
    db: &Connection,
    row: &Row<'_>,
    event_id: &str,
) -> rusqlite::Result<Option<TraceStep>> {
    let chunk = backlog::chunk_from(db, row)?;
    let mut records = chunk.pending().filter_map(|pending| pending.record.ok());
    let Some(record) = records.find(|record| record.id() == event_id) else { return Ok(None) };
    let (due_at, last_error) =
        chunk.schedule.clone().map(|it| (it.due_at, it.retry.cause.failure_reason)).unzip();
    let status = EventStatus::Pending { due_at, last_error };
    Ok(Some(TraceStep { component: row.get("sink")?, at: record.received_at(), status }))
}

fn receipt_step(row: &Row<'_>) -> rusqlite::Result<Option<TraceStep>> {
    let (component, at) = (row.get("component")?, get_time(row, "at")?);
    Ok(get_json(row, "fate")?.map(|status| TraceStep { component, at, status }))
}

fn dead_letter_step(row: &Row<'_>, event_id: &str) -> rusqlite::Result<Option<TraceStep>> {
    let letter = header_from(row)?;
    let records = Record::read_all(row.get::<_, Vec<u8>>("records")?.into(), letter.event_count);
    let has_event = records.iter().flatten().any(|record| record.id() == event_id);
    let (reason, why) = (letter.cause.reason, letter.cause.failure_reason);
    let status = EventStatus::DeadLettered { batch_id: letter.batch_id, reason, why };
    Ok(has_event.then_some(TraceStep {
        component: letter.destination,
        at: letter.failed_at,
        status,
    }))
}
