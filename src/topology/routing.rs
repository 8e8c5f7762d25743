//! Turns input into one change of the outbox: records, dead letters and their counts.

use std::{collections::BTreeMap, sync::Arc};

use jiff::Timestamp;
use tracing::warn;

use super::{
    SinkObserver,
    overflow::Overflow,
    plan::{EncodeBuffers, InputEvent, SinkOutcome},
    recording::Recording,
    router::Router,
    screening::Screening,
    tapping,
};
use crate::{
    adjustments::{Completed, Orders},
    event::{Event, Note},
    outbox::{
        Buffer, Cause, Change, Claim, Claims, DUPLICATE, Extras, FailedRecords, KeyDraft,
        KeySource, Lane, LetterForm, NewChunk, NewRecord, Queue, Reason, Record, Records, Role,
        SUPPRESSED, SinkCounter, StoredOrders, TakenKey, TransformCounter, new_batch_id,
    },
    sinks::MatchKeys,
    tap::Capture,
    transforms::{Identity, Joined, Observer, Targets, TransformOutcome},
};

/// A chunk is read whole, so this bounds what a sink holds in memory.
const CHUNK_BYTES: usize = 1 << 20;
/// Room for a record's header, names and id, and for a somewhat longer body.
const RECORD_ALLOWANCE: usize = 128;
const DISCARDED: &str = "discarded";

/// Where an input came from.
#[derive(Clone, Copy)]
pub struct InputOrigin<'a> {
    pub source: &'a str,
    /// Describes its location, such as a file and a line. Only a dead letter needs that.
    pub place: &'a dyn Fn() -> Option<String>,
    pub replay_count: u32,
}

/// Builds one change from many inputs.
pub struct Routing<'a> {
    router: &'a Router,
    lane: Lane,
    now: Timestamp,
    pub claims: Claims,
    pub screening: Screening<'a>,
    /// What `identity` has read and learned.
    pub keys: KeyDraft<'a>,
    orders: Orders,
    /// For the next record, if that is of an adjustment.
    position: Vec<u8>,
    num_bytes: usize,
    /// The size of the records and dead letters so far.
    num_stored_bytes: usize,
    outputs: Vec<SinkOutput>,
    transform_outputs: Vec<TransformOutput>,
    /// By component, reason, message and source.
    failures: BTreeMap<(&'a str, Reason, String, String), Vec<Record>>,
    /// By component.
    failure_summaries: BTreeMap<&'a str, FailureSummary>,
    buffers: EncodeBuffers,
    recording: Recording<'a>,
    change: Change,
}

#[derive(Default)]
struct TransformOutput {
    num_passed: u64,
    num_discarded: u64,
    num_suppressed: u64,
    num_filled: u64,
    num_gained_click: u64,
}

#[derive(Default)]
struct SinkOutput {
    records: Records,
    overflow: Overflow,
    num_received: u64,
    skipped: BTreeMap<&'static str, u64>,
    notes: BTreeMap<Note, u64>,
    /// Few combinations occur, so each is counted as a set and split at the end.
    match_keys: Vec<(MatchKeys, u64)>,
}

impl<'a> Routing<'a> {
    /// `num_bytes` is about how much input will come.
    pub fn new(router: &'a Router, lane: Lane, num_bytes: usize, now: Timestamp) -> Self {
        // A replay only moves what the outbox already holds.
        let output = |buffer: &Option<Arc<Buffer>>| SinkOutput {
            overflow: Overflow::new(buffer.as_deref().filter(|_| lane == Lane::Fresh)),
            ..SinkOutput::default()
        };
        Self {
            router,
            lane,
            now,
            claims: Claims::default(),
            screening: Screening::new(&router.plan, router.suppressions.in_use()),
            keys: KeyDraft::default(),
            orders: Orders::default(),
            position: Vec::new(),
            num_bytes,
            num_stored_bytes: 0,
            outputs: router.buffers.iter().map(output).collect(),
            transform_outputs: router
                .plan
                .transforms
                .iter()
                .map(|_| TransformOutput::default())
                .collect(),
            failures: BTreeMap::new(),
            failure_summaries: BTreeMap::new(),
            buffers: EncodeBuffers::default(),
            recording: Recording::new(router, now),
            change: Change::default(),
        }
    }

    /// Treats these keys as seen, because the outbox has reported them as duplicates.
    pub fn with_duplicates(self, taken: &[TakenKey]) -> Self {
        Self { claims: Claims::new(taken), ..self }
    }

    /// Lets `identity` read what earlier changes have stored.
    pub fn with_keys(self, stored: Option<&'a dyn KeySource>) -> Self {
        Self { keys: KeyDraft::new(stored), ..self }
    }

    /// Knows these orders. The change asks for any other that it adjusts.
    pub fn with_orders(self, read: &StoredOrders) -> Self {
        Self { orders: Orders::new(read), ..self }
    }

    /// Records each step, if someone watches the tap.
    pub fn with_tap(mut self) -> Self {
        self.change.capture = self.router.tap.capture();
        self
    }

    pub fn capture(&mut self) -> Option<&mut Capture> {
        self.change.capture.as_deref_mut()
    }

    /// An error says why the input is not an event, and then nothing was added.
    pub fn route(
        &mut self,
        origin: InputOrigin<'_>,
        input: InputEvent<'_>,
        targets: &Targets,
    ) -> Result<(), String> {
        let (plan, mut buffers) = (&self.router.plan, std::mem::take(&mut self.buffers));
        self.recording.start_input(origin.source, targets);
        self.screening.start_input(input, origin.source, targets);
        let mut observer = InputRecorder { routing: self, origin, input };
        let result = plan.walk(input, targets, &mut buffers, &mut observer);
        self.buffers = buffers;
        result
    }

    /// Adds what one sink makes of an event from history.
    pub fn add_backfilled(
        &mut self,
        source: &str,
        event: &Event<'_>,
        sink: usize,
        outcome: SinkOutcome<'_>,
    ) {
        // It counts as replayed, so that it also yields to the live events of other instances.
        let origin = InputOrigin { source, place: &|| None, replay_count: 1 };
        let input = InputEvent { json: &[], arrived_at: self.now, id: None };
        self.recording.start_event(event);
        InputRecorder { routing: self, origin, input }.at_sink(sink, &event.id, outcome);
        self.recording.finish_backfilled(event, source);
    }

    /// Keeps the original input in a dead letter.
    pub fn dead_letter(
        &mut self,
        error: RoutingError<'a>,
        origin: InputOrigin<'_>,
        input: InputEvent<'_>,
    ) {
        self.recording.start_unparsed(input.json);
        self.keep_original(error, origin, input);
    }

    /// The input must be the current one of `recording`.
    fn keep_original(
        &mut self,
        error: RoutingError<'a>,
        origin: InputOrigin<'_>,
        input: InputEvent<'_>,
    ) {
        let place = (origin.place)();
        let parts = NewRecord {
            source: origin.source,
            id: input.id.unwrap_or_default(),
            key: place.as_deref().unwrap_or_default(),
            body: input.json,
            received_at: input.arrived_at,
            expires_at: None,
            replay_count: origin.replay_count,
        };
        let record = Record::new(
            parts,
            Extras { label: self.recording.label(), claims: self.claims.as_bytes(), position: &[] },
        );
        self.num_stored_bytes += record.num_bytes();
        let summary =
            self.failure_summaries.entry(error.component).or_insert_with(|| FailureSummary {
                component: error.component.to_owned(),
                verb: self.router.destinations[error.component].failure_verb(),
                reason: error.reason,
                num_events: 0,
                first_place: place,
                first_cause: error.message.clone(),
            });
        summary.num_events += 1;
        let group = (error.component, error.reason, error.message, origin.source.to_owned());
        self.failures.entry(group).or_default().push(record);
    }

    pub fn num_stored_bytes(&self) -> u64 {
        self.num_stored_bytes as u64
    }

    /// Each buffer that had no room for some events, and for how many.
    pub fn overflows(&self) -> Vec<(Arc<Buffer>, u64)> {
        let counts = self.outputs.iter().map(|output| output.overflow.num_dropped());
        let overflowed = self.router.buffers.iter().zip(counts).filter(|(_, count)| *count > 0);
        overflowed.filter_map(|(buffer, count)| Some((buffer.clone()?, count))).collect()
    }

    pub fn take_failure_summaries(&mut self) -> Vec<FailureSummary> {
        std::mem::take(&mut self.failure_summaries).into_values().collect()
    }

    pub fn finish(self) -> Change {
        let Self { router, lane, now, outputs, transform_outputs, failures, mut change, .. } = self;
        self.recording.finish(&mut change);
        change.dedupe = self.claims.finish();
        change.keys.extend(self.keys.into_writes());
        change.orders = self.orders.finish();
        for (queue, output) in router.queues.iter().zip(outputs) {
            output.finish(queue, lane, &mut change);
        }
        for (name, output) in router.plan.transforms.iter().zip(transform_outputs) {
            let TransformOutput {
                num_passed,
                num_discarded,
                num_suppressed,
                num_filled,
                num_gained_click,
            } = output;
            let (name, tally) = (&router.destinations[name].name, &mut change.tally);
            tally.add(
                name,
                TransformCounter::Received,
                num_passed + num_discarded + num_suppressed,
            );
            tally.add(name, TransformCounter::Skipped { why: SUPPRESSED }, num_suppressed);
            tally.add(name, TransformCounter::Sent, num_passed);
            tally.add(name, TransformCounter::Skipped { why: DISCARDED }, num_discarded);
            tally.add(name, TransformCounter::Filled, num_filled);
            tally.add(name, TransformCounter::GainedClickId, num_gained_click);
        }
        for ((component, reason, message, _), records) in failures {
            let at = &router.destinations[component];
            if at.role == Role::Transform {
                change.tally.add(&at.name, TransformCounter::Received, records.len() as u64);
            }
            let mut cause = Cause::local(reason, &reason.to_string(), message);
            if let Some(place) = Some(records[0].key()).filter(|place| !place.is_empty()) {
                cause.failure_reason = format!("{place}: {}", cause.error_message);
            }
            let (batch_id, form) = (new_batch_id(), LetterForm::Original);
            change.add_dead_letter(at, FailedRecords { batch_id, cause, form, records, now });
        }
        change
    }
}

/// The component that could not handle an input, and why.
pub struct RoutingError<'a> {
    pub component: &'a str,
    pub reason: Reason,
    pub message: String,
}

/// All that one component could not handle in one change, to be logged once that is stored.
pub struct FailureSummary {
    component: String,
    verb: &'static str,
    reason: Reason,
    num_events: usize,
    first_place: Option<String>,
    first_cause: String,
}

impl FailureSummary {
    pub fn log(&self) {
        warn!(
            component = self.component,
            events = self.num_events,
            reason = %self.reason,
            first = self.first_place,
            cause = self.first_cause,
            "{}", self.verb
        );
    }
}

impl SinkOutput {
    fn finish(self, queue: &Queue, lane: Lane, change: &mut Change) {
        let sink = &queue.sink;
        change.tally.add(sink, SinkCounter::Received, self.num_received);
        change.tally.add(sink, SinkCounter::Dropped, self.overflow.num_dropped());
        change.tally.add(sink, SinkCounter::Overflowed, self.overflow.num_dropped());
        for (why, count) in self.skipped {
            change.tally.add(sink, SinkCounter::Skipped { why }, count);
        }
        for (Note { field, why }, count) in self.notes {
            change.tally.add(sink, SinkCounter::Noted { field, why }, count);
        }
        for (keys, count) in self.match_keys {
            change.tally.add(sink, SinkCounter::Encoded, count);
            keys.iter()
                .for_each(|key| change.tally.add(sink, SinkCounter::MatchKey { key }, count));
        }
        if !self.records.is_empty() {
            change.chunks.push(NewChunk::new(queue, lane, self.records));
        }
    }
}

/// Adds the outcomes of one input to the change.
struct InputRecorder<'r, 'a> {
    routing: &'r mut Routing<'a>,
    origin: InputOrigin<'r>,
    input: InputEvent<'r>,
}

impl InputRecorder<'_, '_> {
    /// Whether this form of the input must not be kept in a dead letter.
    fn mentions_forgotten(&mut self, json: &[u8]) -> bool {
        self.routing
            .screening
            .mentions_listed(InputEvent { json, ..self.input }, self.origin.source)
    }
}

impl SinkObserver for InputRecorder<'_, '_> {
    fn suppresses(&mut self, event: &Event<'_>) -> bool {
        let is_listed = self.routing.screening.is_listed_event(event, self.origin.source);
        if is_listed {
            self.routing.recording.start_suppressed(event);
        }
        is_listed
    }

    fn before_sinks(&mut self, event: &Event<'_>) {
        self.routing.recording.start_event(event);
    }

    fn after_sinks(&mut self, event: &Event<'_>) {
        self.routing.recording.finish_event(event, self.origin.source);
    }

    fn orders(&mut self) -> &mut Orders {
        &mut self.routing.orders
    }

    fn completed(&mut self, event: &Event<'_>, completed: Completed) {
        self.routing.position =
            completed.position.map(|position| position.encode()).unwrap_or_default();
        self.routing.recording.completed(event, completed);
    }

    fn at_sink(&mut self, sink: usize, id: &str, outcome: SinkOutcome<'_>) {
        if let SinkOutcome::Invalid { json, .. } = outcome
            && self.mentions_forgotten(json)
        {
            let stated_id = self.routing.recording.invalid(json, self.input.arrived_at);
            return self.at_sink(sink, stated_id.as_deref().unwrap_or(id), SinkOutcome::SUPPRESSED);
        }
        let position = &std::mem::take(&mut self.routing.position);
        let num_bytes_before = self.routing.num_stored_bytes;
        let Routing {
            router,
            lane,
            now,
            num_bytes,
            num_stored_bytes,
            outputs,
            recording,
            change,
            claims,
            ..
        } = self.routing;
        let (router, queue, output) = (*router, &router.queues[sink], &mut outputs[sink]);
        output.num_received += 1;
        let is_backfilled = claims.is_backfilled(&queue.sink, id, recording.label());
        let outcome = if is_backfilled {
            SinkOutcome::Skipped { why: DUPLICATE, notes: &[] }
        } else {
            outcome
        };
        let is_dropped =
            !matches!(outcome, SinkOutcome::Skipped { .. }) && output.overflow.drops_next();
        if let Some(capture) = &mut change.capture {
            tapping::at_sink(capture, &router.plan, sink, id, &outcome);
            if is_dropped {
                tapping::overflowed(capture, &queue.sink, id);
            }
        }
        outcome.notes().iter().for_each(|&note| *output.notes.entry(note).or_default() += 1);
        if let SinkOutcome::Encoded { encoded, .. } = &outcome {
            match output.match_keys.iter_mut().find(|(keys, _)| *keys == encoded.match_keys) {
                Some((_, count)) => *count += 1,
                None => output.match_keys.push((encoded.match_keys, 1)),
            }
        }
        match outcome {
            SinkOutcome::Invalid { json, .. } if is_dropped => {
                let stated_id = recording.invalid(json, self.input.arrived_at);
                recording.dropped(sink, stated_id.as_deref().unwrap_or(id));
            }
            _ if is_dropped => recording.dropped(sink, id),
            SinkOutcome::Encoded { event, body, encoded, .. } => {
                if output.records.as_bytes().len() + body.len() >= CHUNK_BYTES {
                    let full = std::mem::take(&mut output.records);
                    change
                        .chunks
                        .extend((!full.is_empty()).then(|| NewChunk::new(queue, *lane, full)));
                }
                if output.records.is_empty() {
                    // Assumes that the remaining inputs are the size of this one.
                    let num_inputs = num_bytes.div_ceil(self.input.json.len().max(1));
                    let capacity =
                        num_inputs * (body.len() + claims.as_bytes().len() + RECORD_ALLOWANCE);
                    output.records = Records::with_capacity(capacity.min(CHUNK_BYTES));
                }
                let start = output.records.as_bytes().len();
                let parts = NewRecord {
                    source: self.origin.source,
                    id,
                    key: &encoded.batch_key,
                    body,
                    received_at: *now,
                    expires_at: encoded.expires_at,
                    replay_count: self.origin.replay_count,
                };
                output.records.push_with(
                    parts,
                    Extras { label: recording.label(), claims: claims.as_bytes(), position },
                );
                claims.hold();
                recording.queued(sink, event, body);
                *num_stored_bytes += output.records.as_bytes().len() - start;
            }
            SinkOutcome::Skipped { why, .. } => {
                *output.skipped.entry(why).or_default() += 1;
                recording.skipped(sink, id, why);
            }
            SinkOutcome::Invalid { json, message, .. } => {
                let component = &router.plan.sinks[sink].name;
                let error = RoutingError { component, reason: Reason::Invalid, message };
                let stated_id = recording.invalid(json, self.input.arrived_at);
                let input =
                    InputEvent { json, id: stated_id.as_deref().or(Some(id)), ..self.input };
                self.routing.keep_original(error, self.origin, input);
            }
        }
        let num_added = self.routing.num_stored_bytes - num_bytes_before;
        self.routing.outputs[sink].overflow.take_room(num_added);
    }
}

impl Observer for InputRecorder<'_, '_> {
    fn at_transform(&mut self, transform: usize, outcome: TransformOutcome<'_>) {
        if let TransformOutcome::Failed { json, .. } = outcome
            && self.mentions_forgotten(json)
        {
            self.routing.transform_outputs[transform].num_suppressed += 1;
            return self.routing.recording.discarded(transform, json, SUPPRESSED);
        }
        let (router, output) =
            (self.routing.router, &mut self.routing.transform_outputs[transform]);
        let component = &router.plan.transforms[transform];
        if let Some(capture) = &mut self.routing.change.capture {
            tapping::at_transform(capture, component, &outcome);
        }
        match outcome {
            TransformOutcome::Passed => output.num_passed += 1,
            TransformOutcome::Discarded { json } => {
                output.num_discarded += 1;
                self.routing.recording.discarded(transform, json, DISCARDED);
            }
            TransformOutcome::Failed { json, message } => {
                let error = RoutingError { component, reason: Reason::Unreadable, message };
                let stated_id = self.routing.recording.start_unparsed(json);
                let id = stated_id.as_deref().or(self.input.id);
                self.routing.keep_original(
                    error,
                    self.origin,
                    InputEvent { json, id, ..self.input },
                );
            }
        }
    }

    fn at_output(&mut self, transform: usize, output: usize, json: &[u8]) {
        if let Some(capture) = &mut self.routing.change.capture {
            tapping::at_output(capture, &self.routing.router.plan, transform, output, json);
        }
        self.routing.recording.path.push((transform, output));
    }

    fn after_output(&mut self) {
        self.routing.recording.path.pop();
    }

    fn enter_claim(&mut self, claim: Claim) -> bool {
        self.routing.claims.enter(claim)
    }

    fn join(&mut self, transform: usize, identity: &Identity, json: &[u8]) -> Joined {
        let input = InputEvent { json, ..self.input };
        if self.routing.screening.is_listed_json(input, self.origin.source) {
            return Joined::default();
        }
        let Routing { router, keys, transform_outputs, recording, .. } = self.routing;
        let joined = identity.join(json, router.plan.arrival(self.input.arrived_at), keys);
        transform_outputs[transform].num_filled += u64::from(!joined.filled.is_empty());
        transform_outputs[transform].num_gained_click += u64::from(joined.has_gained_click);
        recording.filled(transform, &joined.filled);
        joined
    }

    fn leave_claim(&mut self) {
        self.routing.claims.leave();
    }
}
