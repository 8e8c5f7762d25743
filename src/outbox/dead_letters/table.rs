//! Reads, writes and deletes the rows of one dead letter.

use rusqlite::{Connection, OptionalExtension, Row, params};
use tracing::warn;

use super::{Cause, DeadLetter, LetterCount, LetterForm, LetterHeader, LetterId, StoredLetter};
use crate::outbox::{
    Record, Records,
    sql::{get_added, get_time, get_variant, variant_name},
    usage::{self, Part},
};

/// The start of a query for [`letter_from`].
pub const SELECT_LETTERS: &str =
    "SELECT *, destination IN shipping_sinks AS ships FROM dead_letters";
/// The first columns of a query for [`count_from`].
pub const COUNT_COLUMNS: &str = "count(*), coalesce(sum(event_count), 0)";

pub fn find(db: &Connection, batch_id: &str) -> rusqlite::Result<Option<StoredLetter>> {
    let mut select = db.prepare_cached(&format!("{SELECT_LETTERS} WHERE batch_id = ?"))?;
    select.query_row([batch_id], letter_from).optional()
}

pub fn get(
    db: &Connection,
    batch_id: &str,
) -> rusqlite::Result<Option<(StoredLetter, Vec<Record>)>> {
    let Some(letter) = find(db, batch_id)? else { return Ok(None) };
    let bytes: Option<Vec<u8>> = db
        .prepare_cached("SELECT records FROM dead_letter_records WHERE dead_letter = ?")?
        .query_row([letter.id], |row| row.get(0))
        .optional()?;
    let num_events = letter.header.event_count;
    let records = Record::read_all(bytes.unwrap_or_default().into(), num_events);
    let records: Vec<_> = records.into_iter().flatten().collect();
    if records.len() < num_events {
        let events = num_events - records.len();
        warn!(batch = batch_id, events, "events of a dead letter are damaged on the disk");
    }
    Ok(Some((letter, records)))
}

pub fn count_from(row: &Row<'_>) -> rusqlite::Result<LetterCount> {
    Ok(LetterCount { batches: row.get(0)?, events: row.get(1)? })
}

pub fn letter_from(row: &Row<'_>) -> rusqlite::Result<StoredLetter> {
    let (header, shipped_to) = (header_from(row)?, row.get::<_, Option<String>>("shipped_to")?);
    let is_shippable = row.get("ships")? && header.form == LetterForm::Encoded;
    let awaits_shipping = is_shippable && shipped_to.is_none();
    Ok(StoredLetter { id: row.get("id")?, header, shipped_to, awaits_shipping })
}

/// Returns the count of what was deleted.
pub fn delete(db: &Connection, batch_id: &str) -> rusqlite::Result<LetterCount> {
    let deleted: Option<(LetterId, usize)> = db
        .prepare_cached("SELECT id, event_count FROM dead_letters WHERE batch_id = ?")?
        .query_row([batch_id], |row| row.try_into())
        .optional()?;
    let Some((id, num_events)) = deleted else { return Ok(LetterCount::default()) };
    usage::remove(db, Part::DeadLetters, id)?;
    db.prepare_cached("DELETE FROM dead_letters WHERE id = ?")?.execute([id])?;
    db.prepare_cached("DELETE FROM dead_letter_records WHERE dead_letter = ?")?.execute([id])?;
    Ok(LetterCount::batch_of(num_events))
}

pub fn header_from(row: &Row<'_>) -> rusqlite::Result<LetterHeader> {
    Ok(LetterHeader {
        batch_id: row.get("batch_id")?,
        destination: row.get("destination")?,
        destination_type: row.get("destination_type")?,
        source_id: row.get("source")?,
        failed_at: get_time(row, "failed_at")?,
        cause: Cause {
            reason: get_variant(row, "reason")?,
            failure_reason: row.get("failure_reason")?,
            error_code: row.get("error_code")?,
            error_message: row.get("error_message")?,
            exhausted_retry_condition: get_variant(row, "exhausted")?,
            retry_attempts: row.get("retry_attempts")?,
            http_status: get_added(row, "http_status")?,
            failure_kind: get_variant(row, "failure_kind")?,
        },
        replay_count: row.get("replay_count")?,
        event_count: row.get("event_count")?,
        form: get_variant(row, "form")?,
        account: row.get("account")?,
        host: get_variant(row, "host")?,
    })
}

pub fn insert(db: &Connection, letter: &DeadLetter) -> rusqlite::Result<()> {
    let (header, cause) = (&letter.header, &letter.header.cause);
    let records = Records::from_iter(&letter.records);
    let (oldest_intake, newest_intake) = records.intake_range();
    let id = db
        .prepare_cached(
            "INSERT INTO dead_letters
             VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, NULL, ?, ?, ?)",
        )?
        .insert(params![
            header.batch_id,
            header.destination,
            header.destination_type,
            header.source_id,
            header.failed_at.as_millisecond(),
            variant_name(cause.reason),
            cause.failure_reason,
            cause.error_code,
            cause.error_message,
            variant_name(cause.exhausted_retry_condition),
            cause.retry_attempts,
            header.replay_count,
            header.event_count,
            variant_name(header.form),
            header.account,
            oldest_intake.as_millisecond(),
            newest_intake.as_millisecond(),
            if header.form == LetterForm::Encoded { "due" } else { "never" },
            variant_name(header.host),
            cause.http_status,
            variant_name(cause.failure_kind),
        ])?;
    db.prepare_cached("INSERT INTO dead_letter_records VALUES (?, ?)")?
        .execute(params![id, records.as_bytes()])?;
    usage::add(db, Part::DeadLetters, &header.destination, records.as_bytes().len())
}
