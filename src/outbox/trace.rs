//! Finds one event among the receipts, the dead letters and the backlog.

use jiff::Timestamp;
use rusqlite::Row;
use serde::Serialize;

use super::{
    EventStatus, Record, Store, StoreError,
    dead_letters::letter_from,
    receipts::digest,
    store::{get_json, get_time},
};

/// An id that is sent over and over must not make an answer of any size.
const MAX_STEPS: usize = 200;

/// One thing that happened to an event.
#[derive(Debug, PartialEq, Serialize)]
pub struct Step {
    /// A sink, or the source or transform where the event ended.
    pub component: String,
    pub at: Timestamp,
    #[serde(flatten)]
    pub fate: EventStatus,
}

impl Store {
    /// Oldest first. This reads the whole store, so it belongs on a connection of its own.
    pub fn trace(&self, event_id: &str) -> Result<Vec<Step>, StoreError> {
        let _snapshot = self.db.unchecked_transaction()?;
        let mut steps = Vec::new();
        let mut search = |query: &str, needle: &[u8], read: &dyn Fn(&Row<'_>) -> _| {
            let mut select = self.db.prepare(query)?;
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
            &|row| self.pending_step(row, event_id),
        )?;
        steps.sort_by_key(|step| step.at);
        Ok(steps)
    }

    fn pending_step(&self, row: &Row<'_>, event_id: &str) -> rusqlite::Result<Option<Step>> {
        let chunk = self.chunk_from(row)?;
        let mut records = chunk.pending().filter_map(|(.., record)| record.ok());
        let Some(record) = records.find(|record| record.id() == event_id) else { return Ok(None) };
        let (due_at, last_error) =
            chunk.schedule.clone().map(|it| (it.due_at, it.history.cause.failure_reason)).unzip();
        let fate = EventStatus::Pending { due_at, last_error };
        Ok(Some(Step { component: row.get("sink")?, at: record.received_at(), fate }))
    }
}

fn receipt_step(row: &Row<'_>) -> rusqlite::Result<Option<Step>> {
    let (component, at) = (row.get("component")?, get_time(row, "at")?);
    Ok(get_json(row, "fate")?.map(|fate| Step { component, at, fate }))
}

fn dead_letter_step(row: &Row<'_>, event_id: &str) -> rusqlite::Result<Option<Step>> {
    let letter = letter_from(row)?;
    let records = Record::read_all(row.get::<_, Vec<u8>>("records")?.into(), letter.event_count);
    let holds_it = records.iter().flatten().any(|record| record.id() == event_id);
    let (reason, why) = (letter.cause.reason, letter.cause.failure_reason);
    let fate = EventStatus::DeadLettered { batch_id: letter.batch_id, reason, why };
    Ok(holds_it.then_some(Step { component: letter.destination, at: letter.failed_at, fate }))
}
