//! Sends dead letters again.
//!
//! A replay sends nothing itself. It moves a letter's events to the replay lane of their sink, in
//! the transaction that removes the letter, and delivery treats them like any others, but last.
//! So it shares the sink's rate limit and credentials, and a crash leaves each event in exactly
//! one of the two places.
//!
//! The [`Replayer`] moves one letter unless there is a `hold` on it. A [`Session`] does so for
//! all that an operator chose, from the outbox or from a `queue`, and follows their `progress`.

mod hold;
mod progress;
mod queue;
mod session;
mod summary;

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use sha2::{Digest, Sha256};

use self::hold::Candidate;
pub use self::{
    hold::{Hold, Rules},
    queue::Pace,
    session::{Session, Source},
    summary::Summary,
};
use super::{
    inlet::IngestState,
    plan::Document,
    router::{Fault, Origin, Router, Routing},
};
use crate::{
    dlq::Letter,
    outbox::{
        Admission, Amount, Change, Component, Counter, DeadLetter, DedupeEntry, DedupeKey, Filter,
        Form, Lane, NewChunk, NewRecord, Order, Reason, Record, Records, StoreError,
    },
    transforms::Targets,
};

/// How long a replayed letter is recognised if it has a copy in SQS, which keeps one for 14 days.
const SHIPPED_MEMORY: Duration = Duration::from_hours(15 * 24);
/// Otherwise only a replay that runs at the same time can hold a copy.
const LOCAL_MEMORY: Duration = Duration::from_hours(1);

#[derive(Clone)]
pub struct Replayer {
    ingest: Arc<IngestState>,
}

#[derive(Debug, PartialEq)]
pub enum Outcome {
    /// Its events are on disk and on their way, or would be but for a dry run.
    Replayed(Amount),
    /// It has been replayed or purged before.
    Gone,
    /// It stays where it is.
    Held(Hold),
}

/// One letter on its way back.
struct Job<'a> {
    candidate: Candidate<'a>,
    /// What the outbox knows it by, so that it takes it only once.
    name: String,
    /// Whether the outbox's own copy goes in exchange.
    replaces_copy: bool,
    /// Whether the outbox has no copy, and so must have room.
    needs_room: bool,
}

impl Replayer {
    pub(super) fn new(ingest: Arc<IngestState>) -> Self {
        Self { ingest }
    }

    /// Replays a letter of this machine's outbox.
    pub async fn replay(&self, batch_id: &str, rules: Rules) -> Result<Outcome, StoreError> {
        let wanted = batch_id.to_owned();
        let found = self.ingest.outbox.call(move |store| store.dead_letter(&wanted)).await?;
        let Some((entry, records)) = found else { return Ok(Outcome::Gone) };
        let candidate = Candidate {
            letter: &entry.letter,
            records: &records,
            is_from_queue: false,
            is_shipped: entry.shipped_to.is_some() || entry.awaits_shipping,
        };
        let name = batch_id.to_owned();
        self.take(Job { candidate, name, replaces_copy: true, needs_room: false }, rules).await
    }

    /// Replays a letter that came from a queue.
    async fn replay_shipped(&self, letter: &Letter, rules: Rules) -> Result<Outcome, StoreError> {
        let Letter { about, part, records } = letter;
        if self.knows(&about.batch_id).await? || self.knows(&letter.name()).await? {
            return Ok(Outcome::Gone);
        }
        // The copy here may be all that there is of the other parts, until they are shipped.
        let has_shipped = self.has_shipped(&about.batch_id).await?;
        let (replaces_copy, needs_room) = (part.is_none() || has_shipped, !has_shipped);
        let candidate = Candidate { letter: about, records, is_from_queue: true, is_shipped: true };
        self.take(Job { candidate, name: letter.name(), replaces_copy, needs_room }, rules).await
    }

    /// Whether this outbox has taken the letter of this name before.
    async fn knows(&self, name: &str) -> Result<bool, StoreError> {
        let key = sighting_key(name);
        self.ingest.outbox.call(move |store| store.has_seen(key, Timestamp::now())).await
    }

    async fn has_shipped(&self, batch_id: &str) -> Result<bool, StoreError> {
        let filter = Filter { batch_id: Some(batch_id.to_owned()), ..Filter::default() };
        let outbox = &self.ingest.outbox;
        let found = outbox.call(move |store| store.dead_letters(&filter, Order::OldestAfter(0), 1));
        Ok(found.await?.iter().any(|entry| entry.shipped_to.is_some()))
    }

    async fn take(&self, job: Job<'_>, rules: Rules) -> Result<Outcome, StoreError> {
        let Job { candidate, name, replaces_copy, needs_room } = job;
        let Candidate { letter, records, .. } = candidate;
        // Held until the commit, so that a reload cannot retire the queue in between.
        let router = self.ingest.router.read().await;
        let (outbox, now, key) = (&self.ingest.outbox, Timestamp::now(), sighting_key(&name));
        let targets = match candidate.way_back(&router, rules, now) {
            Ok(targets) => targets,
            Err(hold) => return Ok(Outcome::Held(hold)),
        };
        let replayed = Outcome::Replayed(Amount::batch_of(records.len()));
        let memory = if candidate.is_shipped { SHIPPED_MEMORY } else { LOCAL_MEMORY };
        let mut duplicates = Vec::new();
        loop {
            let mut change = match letter.form {
                Form::Encoded => requeue(&router, &targets, records, now),
                Form::Original => reroute(&router, &targets, &candidate, &duplicates, now),
            };
            if let Some(hold) = futility(&change, letter) {
                return Ok(Outcome::Held(hold));
            }
            if rules.is_dry_run {
                return Ok(replayed);
            }
            change.replayed = replaces_copy.then(|| letter.batch_id.clone());
            change.sightings.push(DedupeEntry { key, expires_at: now + memory });
            let admission = if needs_room {
                outbox.admit(change).await?
            } else {
                outbox.readmit(change).await?
            };
            match admission {
                Admission::Stored => return Ok(replayed),
                Admission::Full => return Ok(Outcome::Held(Hold::OutboxFull)),
                Admission::Seen(keys) if keys.contains(&key) => return Ok(Outcome::Gone),
                Admission::Seen(keys) => duplicates.extend(keys),
            }
        }
    }
}

/// Puts encoded events back byte for byte. They are received anew, so they get all their retries.
fn requeue(router: &Router, targets: &Targets, records: &[Record], now: Timestamp) -> Change {
    let mut change = Change::default();
    for queue in targets.sinks.iter().map(|&sink| &router.queues[sink]) {
        let mut run = Records::with_capacity(records.iter().map(Record::num_bytes).sum());
        for record in records {
            run.push(NewRecord {
                source: record.source(),
                id: record.id(),
                key: record.key(),
                body: record.body(),
                received_at: now,
                expires_at: record.expires_at(),
                replay_count: record.replay_count().saturating_add(1),
            });
        }
        let sink = Component::Sink(Arc::clone(&queue.sink));
        change.tally.add(&sink, Counter::Received, records.len() as u64);
        change.chunks.push(NewChunk::new(queue, Lane::Replay, run));
    }
    change
}

/// Takes input that was kept as it came through its component again, with its id and its time.
fn reroute(
    router: &Router,
    targets: &Targets,
    Candidate { letter, records, .. }: &Candidate<'_>,
    duplicates: &[DedupeKey],
    now: Timestamp,
) -> Change {
    let num_bytes = records.iter().map(Record::num_bytes).sum();
    let mut routing = Routing::new(router, Lane::Replay, num_bytes, now).knowing(duplicates);
    let (component, mut num_refused) = (&router.destinations[&letter.destination].component, 0);
    for record in *records {
        let place = || Some(record.key().to_owned()).filter(|place| !place.is_empty());
        let origin = Origin {
            source: record.source(),
            place: &place,
            replay_count: record.replay_count().saturating_add(1),
        };
        let id = Some(record.id()).filter(|id| !id.is_empty());
        let document = Document { json: record.body(), arrived_at: record.received_at(), id };
        if let Err(message) = routing.route(origin, document, targets) {
            let fault = Fault { component: component.name(), reason: letter.cause.reason, message };
            routing.keep(fault, origin, document);
            num_refused += 1;
        }
    }
    let mut change = routing.finish();
    match component {
        Component::Source(_) => {
            change.tally.add(component, Counter::Accepted, records.len() as u64 - num_refused);
            change.tally.add(component, Counter::Rejected, num_refused);
        }
        Component::Sink(_) => change.tally.add(component, Counter::Received, num_refused),
        Component::Transform(_) => {}
    }
    change
}

/// A hold, if the change would only file the same events under the same component again.
fn futility(change: &Change, letter: &DeadLetter) -> Option<Hold> {
    let again = || change.dead_letters().filter(|new| new.destination == letter.destination);
    let num_failed: usize = again().map(|new| new.event_count).sum();
    // A source's own words say more than "not JSON" would.
    let is_at_source =
        letter.cause.reason == Reason::Unreadable && letter.source_id == letter.destination;
    let cause = if is_at_source { &letter.cause } else { &again().next()?.cause };
    (num_failed >= letter.event_count).then(|| Hold::StillFails(cause.error_message.clone()))
}

fn sighting_key(name: &str) -> DedupeKey {
    let digest = Sha256::new_with_prefix("replayed dead letter\0").chain_update(name).finalize();
    std::array::from_fn(|at| digest[at])
}
