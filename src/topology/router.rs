//! Turns input into one change of the outbox: records, dead letters and their counts.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
    time::Duration,
};

use jiff::Timestamp;
use tracing::warn;

use super::plan::{AtSink, AtTransform, Document, Listener, Plan, Scratch};
use crate::{
    config::Config,
    event::{Event, Note},
    outbox::{
        Cause, Change, Component, Counter, DedupeEntry, DedupeKey, Destination, EventStatus,
        Failed, Form, Lane, NewChunk, NewRecord, Outbox, Queue, Reason, Receipt, Record, Records,
        new_batch_id,
    },
    sinks::MatchKeys,
    transforms::Targets,
};

/// A chunk is read whole, so this bounds what a sink holds in memory.
const CHUNK_BYTES: usize = 1 << 20;
/// Room for a record's header, names and id, and for a somewhat longer body.
const RECORD_ALLOWANCE: usize = 96;

/// A plan, and the places in the outbox for what comes of it.
pub struct Router {
    pub plan: Plan,
    /// One for each of the plan's sinks.
    pub queues: Vec<Queue>,
    /// Every component, by name.
    pub destinations: BTreeMap<String, Destination>,
}

impl Router {
    pub async fn new(plan: Plan, config: &Config, outbox: &Outbox) -> anyhow::Result<Self> {
        let mut queues = Vec::new();
        for sink in &plan.sinks {
            let (kind, account) = (sink.platform.profile().kind, sink.platform.account().name);
            queues.push(outbox.queue(&sink.name, kind, &account).await?);
        }
        let upstream = |component, kind: &str| Destination {
            component,
            kind: kind.into(),
            account: String::new(),
            keeps_events: true,
        };
        let sources = (config.sources.iter())
            .map(|(name, source)| upstream(Component::Source(name.as_str().into()), source.kind()));
        let transforms = config.transforms.iter().map(|(name, node)| {
            upstream(Component::Transform(name.as_str().into()), node.transform.kind())
        });
        let sinks = (queues.iter().zip(config.sinks.values()))
            .map(|(queue, node)| Destination::sink(queue, node.dlq.keeps_events()));
        let all = sources.chain(transforms).chain(sinks);
        let destinations = all.map(|it| (it.component.name().to_owned(), it)).collect();
        Ok(Self { plan, queues, destinations })
    }
}

/// Where a document came from.
#[derive(Clone, Copy)]
pub struct Origin<'a> {
    pub source: &'a str,
    /// Words its place, such as a file and a line. Only a dead letter needs that.
    pub place: &'a dyn Fn() -> Option<String>,
    pub replay_count: u32,
}

/// A change in the making.
pub struct Routing<'a> {
    router: &'a Router,
    lane: Lane,
    now: Timestamp,
    /// What `dedupe` is known to have seen, and what this change has shown it.
    seen: HashSet<DedupeKey>,
    num_bytes: usize,
    outputs: Vec<SinkOutput>,
    flows: Vec<Flow>,
    /// By component, reason, message and source.
    failures: BTreeMap<(&'a str, Reason, String, String), Vec<Record>>,
    /// By component.
    setbacks: BTreeMap<&'a str, Setback>,
    scratch: Scratch,
    change: Change,
}

/// What one transform has done.
#[derive(Default)]
struct Flow {
    num_passed: u64,
    num_discarded: u64,
    /// The discarded events that had an id to be traced by.
    receipt: Option<Receipt>,
}

#[derive(Default)]
struct SinkOutput {
    records: Records,
    num_received: u64,
    skipped: BTreeMap<&'static str, Receipt>,
    notes: BTreeMap<Note, u64>,
    /// Few combinations occur, so each is counted whole and taken apart at the end.
    match_keys: Vec<(MatchKeys, u64)>,
}

impl<'a> Routing<'a> {
    /// `num_bytes` is about how much input will come.
    pub fn new(router: &'a Router, lane: Lane, num_bytes: usize, now: Timestamp) -> Self {
        Self {
            router,
            lane,
            now,
            seen: HashSet::new(),
            num_bytes,
            outputs: router.queues.iter().map(|_| SinkOutput::default()).collect(),
            flows: router.plan.transforms.iter().map(|_| Flow::default()).collect(),
            failures: BTreeMap::new(),
            setbacks: BTreeMap::new(),
            scratch: Scratch::default(),
            change: Change::default(),
        }
    }

    /// Treats these as duplicates, because the outbox has said that they are.
    pub fn knowing(self, seen: &[DedupeKey]) -> Self {
        Self { seen: seen.iter().copied().collect(), ..self }
    }

    /// The error says why the document is not an event, and then nothing was added.
    pub fn route(
        &mut self,
        origin: Origin<'_>,
        document: Document<'_>,
        targets: &Targets,
    ) -> Result<(), String> {
        let (plan, mut scratch) = (&self.router.plan, std::mem::take(&mut self.scratch));
        let mut listener = Filing { routing: self, origin, document };
        let result = plan.walk(document, targets, &mut scratch, &mut listener);
        self.scratch = scratch;
        result
    }

    /// Keeps a document as it came, in a dead letter of `component`.
    pub fn keep(&mut self, at: Fault<'a>, origin: Origin<'_>, document: Document<'_>) {
        let place = (origin.place)();
        let record = Record::from(NewRecord {
            source: origin.source,
            id: document.id.unwrap_or_default(),
            key: place.as_deref().unwrap_or_default(),
            body: document.json,
            received_at: document.arrived_at,
            expires_at: None,
            replay_count: origin.replay_count,
        });
        let setback = self.setbacks.entry(at.component).or_insert_with(|| Setback {
            component: at.component.to_owned(),
            keeps_events: self.router.destinations[at.component].keeps_events,
            reason: at.reason,
            num_events: 0,
            first_place: place,
            first_cause: at.message.clone(),
        });
        setback.num_events += 1;
        let group = (at.component, at.reason, at.message, origin.source.to_owned());
        self.failures.entry(group).or_default().push(record);
    }

    pub fn take_setbacks(&mut self) -> Vec<Setback> {
        std::mem::take(&mut self.setbacks).into_values().collect()
    }

    pub fn finish(self) -> Change {
        let Self { router, lane, now, outputs, flows, failures, mut change, .. } = self;
        for (queue, output) in router.queues.iter().zip(outputs) {
            output.finish(queue, lane, &mut change);
        }
        for (name, flow) in router.plan.transforms.iter().zip(flows) {
            let Flow { num_passed, num_discarded, receipt } = flow;
            change.receipts.extend(receipt);
            let transform = &router.destinations[name].component;
            change.tally.add(transform, Counter::Received, num_passed + num_discarded);
            change.tally.add(transform, Counter::Sent, num_passed);
            change.tally.add(transform, Counter::Skipped { why: "discarded" }, num_discarded);
        }
        for ((component, reason, message, _), records) in failures {
            let at = &router.destinations[component];
            if let Component::Transform(_) = at.component {
                change.tally.add(&at.component, Counter::Received, records.len() as u64);
            }
            let mut cause = Cause::local(reason, &reason.to_string(), message);
            if let Some(place) = Some(records[0].key()).filter(|place| !place.is_empty()) {
                cause.failure_reason = format!("{place}: {}", cause.error_message);
            }
            let (batch_id, form) = (new_batch_id(), Form::Original);
            change.add_dead_letter(at, Failed { batch_id, cause, form, records: &records, now });
        }
        change
    }
}

/// Who could not handle a document, and why.
pub struct Fault<'a> {
    pub component: &'a str,
    pub reason: Reason,
    pub message: String,
}

/// All that one component could not handle in one change, to be logged once that is stored.
pub struct Setback {
    component: String,
    keeps_events: bool,
    reason: Reason,
    num_events: usize,
    first_place: Option<String>,
    first_cause: String,
}

impl Setback {
    pub fn log(&self) {
        let fate = if self.keeps_events { "dead-lettered" } else { "dropped" };
        warn!(
            component = self.component,
            events = self.num_events,
            reason = %self.reason,
            first = self.first_place,
            cause = self.first_cause,
            "{fate}"
        );
    }
}

impl SinkOutput {
    fn finish(self, queue: &Queue, lane: Lane, change: &mut Change) {
        let sink = Component::Sink(Arc::clone(&queue.sink));
        change.tally.add(&sink, Counter::Received, self.num_received);
        for (why, receipt) in self.skipped {
            change.tally.add(&sink, Counter::Skipped { why }, receipt.num_events());
            change.receipts.push(receipt);
        }
        for (Note { field, why }, count) in self.notes {
            change.tally.add(&sink, Counter::Noted { field, why }, count);
        }
        for (keys, count) in self.match_keys {
            change.tally.add(&sink, Counter::Encoded, count);
            keys.iter().for_each(|key| change.tally.add(&sink, Counter::MatchKey { key }, count));
        }
        if !self.records.is_empty() {
            change.chunks.push(NewChunk::new(queue, lane, self.records));
        }
    }
}

/// Files what becomes of one document.
struct Filing<'r, 'a> {
    routing: &'r mut Routing<'a>,
    origin: Origin<'r>,
    document: Document<'r>,
}

impl Listener for Filing<'_, '_> {
    fn at_sink(&mut self, sink: usize, id: &str, outcome: AtSink<'_>) {
        let Routing { router, lane, now, num_bytes, outputs, change, .. } = self.routing;
        let (router, queue, output) = (*router, &router.queues[sink], &mut outputs[sink]);
        output.num_received += 1;
        match outcome {
            AtSink::Encoded { body, encoded, notes } => {
                if output.records.as_bytes().len() + body.len() >= CHUNK_BYTES {
                    let full = std::mem::take(&mut output.records);
                    change
                        .chunks
                        .extend((!full.is_empty()).then(|| NewChunk::new(queue, *lane, full)));
                }
                if output.records.is_empty() {
                    // The documents to come are taken to be like this one.
                    let num_documents = num_bytes.div_ceil(self.document.json.len().max(1));
                    let capacity = num_documents * (body.len() + RECORD_ALLOWANCE);
                    output.records = Records::with_capacity(capacity.min(CHUNK_BYTES));
                }
                output.records.push(NewRecord {
                    source: self.origin.source,
                    id,
                    key: &encoded.batch_key,
                    body,
                    received_at: *now,
                    expires_at: encoded.expires_at,
                    replay_count: self.origin.replay_count,
                });
                notes.iter().for_each(|&note| *output.notes.entry(note).or_default() += 1);
                match output.match_keys.iter_mut().find(|(keys, _)| *keys == encoded.match_keys) {
                    Some((_, count)) => *count += 1,
                    None => output.match_keys.push((encoded.match_keys, 1)),
                }
            }
            AtSink::Skipped { why } => {
                let sink = Component::Sink(Arc::clone(&queue.sink));
                let receipt = || Receipt::new(&sink, EventStatus::Skipped { why: why.into() }, []);
                output.skipped.entry(why).or_insert_with(receipt).push(id);
            }
            AtSink::Invalid { json, message } => {
                let component = &router.plan.sinks[sink].name;
                let fault = Fault { component, reason: Reason::Invalid, message };
                let document = Document { json, id: Some(id), ..self.document };
                self.routing.keep(fault, self.origin, document);
            }
        }
    }

    fn at_transform(&mut self, transform: usize, outcome: AtTransform<'_>) {
        let (router, flow) = (self.routing.router, &mut self.routing.flows[transform]);
        let component = &router.plan.transforms[transform];
        match outcome {
            AtTransform::Passed => flow.num_passed += 1,
            AtTransform::Discarded { json } => {
                flow.num_discarded += 1;
                if let Some(id) = Event::stated_id(json) {
                    let fate = || EventStatus::Skipped { why: "discarded".into() };
                    let new =
                        || Receipt::new(&router.destinations[component].component, fate(), []);
                    flow.receipt.get_or_insert_with(new).push(&id);
                }
            }
            AtTransform::Failed { json, message } => {
                let fault = Fault { component, reason: Reason::Unreadable, message };
                let stated_id = Event::stated_id(json);
                let id = stated_id.as_deref().or(self.document.id);
                self.routing.keep(fault, self.origin, Document { json, id, ..self.document });
            }
        }
    }

    fn first_sighting(&mut self, key: DedupeKey, window: Duration) -> bool {
        let is_new = self.routing.seen.insert(key);
        if is_new {
            let expires_at = self.routing.now.checked_add(window).unwrap_or(Timestamp::MAX);
            self.routing.change.sightings.push(DedupeEntry { key, expires_at });
        }
        is_new
    }
}
