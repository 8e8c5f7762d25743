//! Keeps the events of forgotten people out of a replay.

use crate::{
    event::Defaults,
    outbox::{
        Change, DeadLetter, Destination, EventStatus, Receipt, Record, RecordForm, Role,
        SUPPRESSED, SinkCounter, SourceCounter, SuppressionList, TransformCounter,
    },
};

/// The letter without their events, and those events.
pub fn split(
    letter: &DeadLetter,
    list: &SuppressionList,
    defaults: &Defaults,
) -> (DeadLetter, Vec<Record>) {
    let form = RecordForm::in_letter(&letter.header);
    let is_listed = |it: &Record| !list.is_empty() && list.has_record(it, form, defaults);
    let (listed, records) = letter.records.iter().cloned().partition(is_listed);
    (DeadLetter { header: letter.header.clone(), records }, listed)
}

pub fn skip(change: &mut Change, Destination { name, role, .. }: &Destination, records: &[Record]) {
    let (tally, count, why) = (&mut change.tally, records.len() as u64, SUPPRESSED);
    match role {
        Role::Source => tally.add(name, SourceCounter::Skipped { why }, count),
        Role::Transform => {
            tally.add(name, TransformCounter::Received, count);
            tally.add(name, TransformCounter::Skipped { why }, count);
        }
        Role::Sink => {
            tally.add(name, SinkCounter::Received, count);
            tally.add(name, SinkCounter::Skipped { why }, count);
        }
    }
    let receipt = || Receipt::new(name, EventStatus::skipped(why)).with(records);
    change.receipts.extend((count > 0).then(receipt));
}
