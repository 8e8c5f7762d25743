//! Decides what one sink reads, sends and records. It does no I/O and reads no clock.
//!
//! Its caller repeats these steps:
//! 1. carry out [`Dispatcher::poll_read`] and pass the page to [`Dispatcher::handle_page`];
//! 2. start a request for each [`Dispatcher::poll_send`];
//! 3. commit [`Dispatcher::take_change`];
//! 4. wait for a reply, new events or [`Dispatcher::next_wake`].
//!
//! Commits may lag, but must have caught up before a read of the retry lane, and before a request
//! where the dispatcher [`records_before_sending`](Dispatcher::records_before_sending).

mod reply;

use std::time::Instant;

use super::{
    Settings,
    backlog::{Backlog, Loaded},
    batch::{Batch, Entry},
    circuit::Circuit,
    concurrency::Concurrency,
    moment::Moment,
    rate::Limiter,
    retry::Policy,
    settlement::Settlement,
};
use crate::{
    outbox::{
        Cause, Change, Exhausted, Health, Lane, Page, Queue, Read, Reason, Record, RecordState,
        SinkState,
    },
    sinks::Sink,
};

/// What a dispatcher is for.
#[derive(Clone)]
pub struct SinkContext {
    pub queue: Queue,
    pub settings: Settings,
    pub keeps_dead_letters: bool,
    /// Whether a refused token is worth one resend, because a new one can be had.
    pub renews_tokens: bool,
    /// Whether the platform's answer says that it took the events.
    pub is_confirming: bool,
}

impl SinkContext {
    pub fn new(queue: &Queue, settings: Settings, platform: &Sink, keeps: bool) -> Self {
        Self {
            queue: queue.clone(),
            settings,
            keeps_dead_letters: keeps,
            renews_tokens: platform.grant().is_some(),
            is_confirming: platform.confirms(),
        }
    }
}

pub struct Dispatcher {
    sink: SinkContext,
    backlog: Backlog,
    limiter: Option<Limiter>,
    /// When the limiter said to ask again.
    limited_until: Instant,
    concurrency: Concurrency,
    circuit: Circuit,
    settlement: Settlement,
    /// The state in the outbox, or `None` if the health there is out of date in another way.
    recorded_state: Option<SinkState>,
    rng: fastrand::Rng,
}

impl Dispatcher {
    /// `limiter` is that of the dispatcher before, so that a reload opens no second window.
    pub fn new(
        sink: SinkContext,
        stored: &Health,
        limiter: Option<Limiter>,
        rng: fastrand::Rng,
        now: Moment,
    ) -> Self {
        let Settings { batch, rate, concurrency, .. } = sink.settings;
        let limiter =
            rate.map(|rate| Limiter::new(rate, batch.max_events, now.tick).after(limiter));
        Self {
            backlog: Backlog::new(batch),
            limiter,
            limited_until: now.tick,
            concurrency: Concurrency::new(concurrency),
            circuit: Circuit::new(stored, now),
            settlement: Settlement::new(sink.queue.clone(), sink.keeps_dead_letters),
            recorded_state: Some(stored.state),
            rng,
            sink,
        }
    }

    pub fn into_limiter(self) -> Option<Limiter> {
        self.limiter
    }

    pub fn handle_growth(&mut self, lane: Lane) {
        self.backlog.notice_growth(lane);
    }

    /// No more events will come, so none is waited for.
    pub fn flush(&mut self) {
        self.backlog.flush();
    }

    /// The batches that are filling now go as they are.
    pub fn hurry(&mut self) {
        self.backlog.close_open_batches();
    }

    pub fn poll_read(&self, now: Moment) -> Option<Read> {
        self.backlog.wanted_read(now.wall)
    }

    pub fn handle_page(&mut self, lane: Lane, page: Page, now: Moment) {
        for chunk in page.chunks {
            let entries = self.settlement.admit(&chunk, now.wall);
            let from = Loaded { lane, chunk: chunk.id, schedule: chunk.schedule };
            self.backlog.load(from, entries, now);
        }
        self.backlog.end_page(lane, page.next_due);
    }

    /// A batch to send at once. It must come back through `handle_attempt` or `handle_unsent`.
    pub fn poll_send(&mut self, now: Moment) -> Option<Batch> {
        self.expire_during_outage(now);
        if self.opens_at().is_none_or(|opens_at| now.tick < opens_at) {
            return None;
        }
        loop {
            let (line, batch) = self.backlog.pop(now.tick)?;
            let Some(batch) = self.without_the_old(batch, now) else { continue };
            let permit = self.limiter.as_mut().map(|it| it.acquire(batch.len(), now.tick));
            if let Some(Err(until)) = permit {
                self.limited_until = until;
                self.backlog.put_first(line, batch);
                return None;
            }
            self.backlog.end_turn(line);
            self.concurrency.start(batch.num_bytes());
            if self.records_before_sending() {
                self.settlement.mark(&batch.entries, RecordState::InFlight);
            }
            return Some(batch);
        }
    }

    /// Whether a crash must leave a trace of each request, because none may be repeated.
    pub fn records_before_sending(&self) -> bool {
        !self.policy().resends_on_doubt
    }

    /// Takes back a batch whose request was called off before it began.
    pub fn handle_unsent(&mut self, batch: Batch) {
        self.concurrency.finish(batch.num_bytes());
        self.resend(batch);
    }

    /// What has been decided since the last call.
    pub fn take_change(&mut self, now: Moment) -> Option<Change> {
        let mut change = std::mem::take(&mut self.settlement.change);
        let state = self.circuit.state(now.tick);
        if self.recorded_state.replace(state) != Some(state) {
            change.health = Some((self.sink.queue.sink.clone(), self.circuit.health(now)));
        }
        (!change.is_empty()).then_some(change)
    }

    /// When there is something to do, unless a reply or an event comes first.
    pub fn next_wake(&self, now: Moment) -> Option<Instant> {
        if self.poll_read(now).is_some() {
            return Some(now.tick);
        }
        let read = self.backlog.next_read().map(|due_at| now.tick_at(due_at));
        let send = self.opens_at().zip(self.backlog.ready_at(now.tick)).map(|(a, b)| a.max(b));
        let pause_end = Some(self.circuit.paused_until()).filter(|&end| end > now.tick);
        [read, send, pause_end].into_iter().flatten().min()
    }

    /// Whether every event is settled.
    pub fn is_drained(&self) -> bool {
        self.backlog.is_empty() && self.concurrency.is_idle()
    }

    fn policy(&self) -> &Policy {
        &self.sink.settings.retry
    }

    /// When a request may start, or `None` if not before another has ended.
    fn opens_at(&self) -> Option<Instant> {
        let is_probing = self.circuit.outage().is_some();
        let has_room =
            if is_probing { self.concurrency.is_idle() } else { self.concurrency.has_room() };
        has_room.then(|| self.circuit.opens_at().max(self.limited_until))
    }

    /// One probe at a time would never get through a backlog, so its age needs no request.
    fn expire_during_outage(&mut self, now: Moment) {
        while let Some(outage) = self.circuit.outage() {
            let policy = &self.sink.settings.retry;
            let is_old = |entry: &Entry| policy.has_outlived(entry.record.received_at(), now.wall);
            let Some(batch) = self.backlog.pop_if(|batch| batch.entries.iter().all(is_old)) else {
                return;
            };
            let untried = || Cause::local(outage.reason, &outage.error_code, &outage.error_message);
            let cause = batch.last_failure.clone().unwrap_or_else(untried);
            self.give_up(batch, &too_long(cause), now);
        }
    }

    /// Gives up what the platform would refuse for its age, and retries that come too late.
    fn without_the_old(&mut self, batch: Batch, now: Moment) -> Option<Batch> {
        let has_expired = |record: &Record| record.expires_at().is_some_and(|at| at <= now.wall);
        let [expired, rest] = batch.partition(has_expired);
        if let Some(expired) = expired {
            let message = "the event is older than the platform accepts";
            self.give_up(expired, &Cause::local(Reason::TooOld, "too_old", message), now);
        }
        let batch = rest?;
        match batch.last_failure.clone() {
            Some(cause) => self.without_the_outlived(batch, &cause, now.wall, now),
            None => Some(batch),
        }
    }

    /// Gives up the events that are past `max_event_age` at `time`.
    fn without_the_outlived(
        &mut self,
        batch: Batch,
        cause: &Cause,
        time: jiff::Timestamp,
        now: Moment,
    ) -> Option<Batch> {
        let [old, rest] = batch.partition(|it| self.policy().has_outlived(it.received_at(), time));
        if let Some(old) = old {
            self.give_up(old, &too_long(cause.clone()), now);
        }
        rest
    }

    fn give_up(&mut self, batch: Batch, cause: &Cause, now: Moment) {
        self.release(&batch.entries);
        self.settlement.give_up(batch, cause, now.wall);
    }

    fn release(&mut self, entries: &[Entry]) {
        for run in entries.chunk_by(|a, b| a.chunk == b.chunk) {
            self.backlog.release(run[0].chunk, run.len());
        }
    }
}

fn too_long(cause: Cause) -> Cause {
    Cause { exhausted_retry_condition: Some(Exhausted::MaximumEventAgeInSeconds), ..cause }
}
