//! Claims, from routing to the commit, in virtual time.

use std::time::Duration;

use jiff::Timestamp;

use super::*;
use crate::outbox::{
    Admission, Change, Extras, MemoryStore, NewRecord, Record, commit,
    keys::{KeySpace, KeyStore},
    sightings::{self, DedupeEntry},
};

const NOW: Timestamp = Timestamp::constant(1_797_840_000, 0);
const WEEK: Duration = Duration::from_hours(7 * 24);

fn claim(transform: &str) -> Claim {
    Claim::new(&KeySpace::new("dedupe", transform), [transform.as_bytes()[0]; 16], WEEK)
}

/// Routes until the outbox agrees, as intake does. `route` returns the records that it queues.
fn admit(
    store: &mut MemoryStore,
    now: Timestamp,
    route: impl Fn(&mut Claims) -> Vec<Record>,
) -> Vec<Record> {
    let mut taken = Vec::new();
    loop {
        let mut claims = Claims::new(&taken);
        let records = route(&mut claims);
        let change = Change { dedupe: claims.finish(), ..Change::default() };
        let admissions = commit::commit(
            &mut store.0,
            &mut KeyStore::default(),
            &[&change],
            now,
            &Default::default(),
        );
        match admissions.unwrap().remove(0) {
            Admission::Duplicates(keys) => taken.extend(keys),
            _ => return records,
        }
    }
}

fn queue(claims: &mut Claims) -> Record {
    let (source, id, key, body) = ("web", "e1", "", &[][..]);
    let parts =
        NewRecord { source, id, key, body, received_at: NOW, expires_at: None, replay_count: 0 };
    claims.hold();
    Record::new(parts, Extras::of_claims(claims.as_bytes()))
}

fn post(store: &mut MemoryStore, num_sinks: usize, now: Timestamp) -> Vec<Record> {
    admit(store, now, |claims| {
        let num_records = if claims.enter(claim("once")) { num_sinks } else { 0 };
        (0..num_records).map(|_| queue(claims)).collect()
    })
}

fn fail(store: &mut MemoryStore, record: &Record) {
    let mut change = Change::default();
    change.dedupe.release(record);
    store.commit(&change, NOW);
}

/// How many of the records are queued again.
fn replay(store: &mut MemoryStore, records: &[&Record]) -> usize {
    let route = |claims: &mut Claims| {
        let requeue = |record: &&Record| claims.resume(record).then(|| queue(claims));
        records.iter().filter_map(requeue).collect()
    };
    admit(store, NOW, route).len()
}

#[test]
fn a_key_lasts_for_its_window_and_a_duplicate_does_not_extend_that() {
    let store = &mut MemoryStore::new();
    let passed = [0, 26, 167, 168].map(|it| post(store, 1, NOW + Duration::from_hours(it)).len());
    assert_eq!(passed, [1, 0, 0, 1]);
}

#[test]
fn a_key_of_format_1_is_still_taken() {
    let store = &mut MemoryStore::new();
    let entry = DedupeEntry { key: claim("once").key, expires_at: NOW + WEEK };
    sightings::insert(&store.0, &entry).unwrap();
    assert_eq!([post(store, 1, NOW).len(), post(store, 1, NOW + WEEK).len()], [0, 1]);
}

#[test]
fn a_key_is_free_once_every_sink_has_failed() {
    let store = &mut MemoryStore::new();
    let first = post(store, 2, NOW);
    fail(store, &first[0]);
    assert!(post(store, 2, NOW).is_empty());
    assert_eq!(replay(store, &[&first[0]]), 1);
    fail(store, &first[1]);
    assert!(post(store, 2, NOW).is_empty(), "the replayed record holds it");
    fail(store, &first[0]);
    assert_eq!(post(store, 2, NOW).len(), 2);
    assert_eq!(replay(store, &[&first[0], &first[1]]), 0);
}

#[test]
fn of_two_events_in_one_letter_the_one_that_has_the_key_is_replayed() {
    let store = &mut MemoryStore::new();
    let first = post(store, 1, NOW);
    fail(store, &first[0]);
    let second = post(store, 2, NOW);
    fail(store, &second[0]);
    assert_eq!(replay(store, &[&first[0], &second[0]]), 1);
    fail(store, &second[1]);
    assert!(post(store, 1, NOW).is_empty());
}

#[test]
fn a_record_holds_only_the_keys_on_its_own_path() {
    let store = &mut MemoryStore::new();
    let records = admit(store, NOW, |claims| {
        assert!(claims.enter(claim("all")) && claims.enter(claim("once")));
        let behind_both = queue(claims);
        claims.leave();
        vec![behind_both, queue(claims)]
    });
    fail(store, &records[0]);
    assert_eq!(post(store, 1, NOW).len(), 1);
    let all =
        |claims: &mut Claims| Vec::from_iter(claims.enter(claim("all")).then(|| queue(claims)));
    assert!(admit(store, NOW, all).is_empty());
}
