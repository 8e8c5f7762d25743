//! How shipping affects when a letter settles, expires and is evicted.

use jiff::Timestamp;
use rusqlite::Connection;

use super::{cleanup, search, shipping};
use crate::outbox::*;

const RECEIVED_AT: Timestamp = Timestamp::constant(1_797_840_000, 0);

fn with_letter(form: LetterForm, shipping_sink: &str) -> Connection {
    let mut store = MemoryStore::new();
    shipping::set_sinks(&store.0, &[shipping_sink.to_owned()].into()).unwrap();
    let at = Destination::sink(&store.queue("meta"), true);
    let (source, id, key, body, received_at) = ("web", "o-1", "", b"{}", RECEIVED_AT);
    let record =
        NewRecord { source, id, key, body, received_at, expires_at: None, replay_count: 0 };
    let (cause, records) = (Cause::local(Reason::Auth, "401", "no"), vec![record.into()]);
    let mut change = Change::default();
    let failed = FailedRecords { batch_id: "b".into(), cause, form, records, now: RECEIVED_AT };
    change.add_dead_letter(&at, failed);
    store.commit(&change, RECEIVED_AT);
    store.0
}

fn unsettled(db: &Connection, tokens: &[AckToken], sink: &str) -> Vec<AckToken> {
    backlog::unsettled(db, tokens.to_vec(), &[sink.into()]).unwrap()
}

fn is_settled(db: &Connection) -> bool {
    unsettled(db, &[AckToken { at: RECEIVED_AT, has_duplicates: false }], "meta").is_empty()
}

fn expires(db: &Connection) -> bool {
    !cleanup::expired(db, "meta", None, Timestamp::MAX).unwrap().is_empty()
}

#[test]
fn a_letter_neither_settles_nor_expires_until_it_is_shipped() {
    let db = with_letter(LetterForm::Encoded, "meta");
    assert!(!is_settled(&db) && !expires(&db));
    let (id, _) = shipping::due(&db, "meta", 0, 8).unwrap().remove(0);
    shipping::finish(&db, id, Some("s3://bucket/key")).unwrap();
    assert_eq!(shipping::due(&db, "meta", 0, 8).unwrap(), []);
    assert!(is_settled(&db) && expires(&db));
}

#[test]
fn a_replay_of_a_letter_that_was_deleted_meanwhile_stores_nothing() {
    let mut db = with_letter(LetterForm::Encoded, "tiktok");
    let mut replay = |must_exist| {
        let replayed = Some(ReplayedLetter { batch_id: "b".into(), must_exist });
        let mut change = Change { replayed, ..Change::default() };
        change.tally.add(&"meta".into(), SinkCounter::Received, 1);
        commit::commit(
            &mut db,
            &mut Default::default(),
            &[&change],
            RECEIVED_AT,
            &Default::default(),
        )
        .unwrap()
        .remove(0)
    };
    let admissions = [true, true, false].map(&mut replay);
    assert_eq!(admissions, [Admission::Stored, Admission::LetterGone, Admission::Stored]);
    assert_eq!(ledger::read(&db).unwrap().sinks["meta"].received, 2);
}

#[test]
fn only_a_shipped_letter_is_evicted() {
    let db = with_letter(LetterForm::Encoded, "meta");
    assert!(cleanup::shipped(&db).unwrap().is_empty());
    shipping::finish(&db, search::last_id(&db).unwrap(), Some("s3://bucket/key")).unwrap();
    assert_eq!(cleanup::shipped(&db).unwrap(), ["b"]);
}

#[test]
fn a_later_submission_waits_for_an_older_one_only_if_it_had_duplicates() {
    let db = with_letter(LetterForm::Encoded, "meta");
    let later = [false, true].map(|has_duplicates| AckToken { at: Timestamp::MAX, has_duplicates });
    assert_eq!(unsettled(&db, &later, "meta"), later[1..]);
}

#[test]
fn a_submission_does_not_wait_for_a_sink_that_it_cannot_reach() {
    let token = AckToken { at: RECEIVED_AT, has_duplicates: true };
    assert_eq!(unsettled(&with_letter(LetterForm::Encoded, "meta"), &[token], "tiktok"), []);
}

#[test]
fn a_letter_that_is_never_shipped_is_settled_at_once() {
    for (form, shipping_sink) in [(LetterForm::Original, "meta"), (LetterForm::Encoded, "tiktok")] {
        let db = with_letter(form, shipping_sink);
        assert_eq!(shipping::due(&db, shipping_sink, 0, 8).unwrap(), []);
        assert!(is_settled(&db) && expires(&db));
    }
}

#[test]
fn expiring_original_input_keeps_encoded_letters() {
    for (form, num_expired) in [(LetterForm::Original, 1), (LetterForm::Encoded, 0)] {
        let db = with_letter(form, "tiktok");
        let expired = cleanup::expired(&db, "meta", Some(LetterForm::Original), Timestamp::MAX);
        assert_eq!(expired.unwrap().len(), num_expired);
    }
}

#[test]
fn an_oversized_letter_is_kept_and_tried_again_at_the_next_start() {
    let db = with_letter(LetterForm::Encoded, "meta");
    shipping::finish(&db, search::last_id(&db).unwrap(), None).unwrap();
    assert_eq!(shipping::due(&db, "meta", 0, 8).unwrap(), []);
    assert_eq!(shipping::count_unshipped(&db, "meta").unwrap(), LetterCount::batch_of(1));
    assert!(is_settled(&db) && !expires(&db));
    shipping::set_sinks(&db, &["meta".to_owned()].into()).unwrap();
    assert_eq!(shipping::due(&db, "meta", 0, 8).unwrap().len(), 1);
}
