//! What the dispatcher does about the outcome of a request.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
    },
    time::{Duration, Instant},
};

use tracing::{debug, info, warn};

use super::Dispatcher;
use crate::{
    delivery::{
        ResendPolicy,
        backlog::BatchQueue,
        batch::{Batch, BatchEntry},
        circuit::{LONGEST_PROBE_WAIT, SinkFailure},
        failure::{Attempt, Failure},
        moment::Moment,
        retry::RetryDecision,
        shared_limit::Throttled,
    },
    outbox::{Cause, EventStatus, SinkCounter, SinkState},
    sinks::{EventOutcome, FailureKind, Outcomes, Verdict},
};

/// A held batch waits for the next probe, but is due sooner, so that a reload can try it at once.
const LONGEST_HELD_DUE: Duration = Duration::from_secs(1);

/// A batch, sorted by the outcome of each event.
#[derive(Default)]
struct SortedBatch {
    sent: Vec<BatchEntry>,
    to_resend: Option<Batch>,
    failed: Vec<(Failure, Batch)>,
    /// Whether the failure is of the whole request, and names no event.
    is_whole_request: bool,
}

impl Dispatcher {
    pub fn handle_attempt(&mut self, batch: Batch, attempt: Attempt, now: Moment) {
        let requested_pause = attempt.requested_pause();
        let Attempt { answer, latency, .. } = attempt;
        let (num_bytes, state_before) = (batch.num_bytes(), self.circuit.state(now.tick));
        let (sorted, request_id) = match answer {
            Ok(Verdict { outcomes, request_id, warning }) => {
                if let Some(warning) = warning {
                    warn!(batch = %batch.id, warning, "the platform returned a warning");
                }
                (SortedBatch::new(batch, outcomes), request_id)
            }
            Err(failure) => (SortedBatch::whole_request(batch, failure), None),
        };
        let failures = || sorted.failed.iter().map(|(failure, _)| failure);
        self.settlement.count_request(latency);
        self.concurrency.observe(latency, failures().any(Failure::is_back_pressure), now.tick);
        self.concurrency.finish(num_bytes);
        if let Some(wait) = requested_pause {
            self.pause(wait, now);
        }
        let SortedBatch { sent, to_resend, failed, is_whole_request } = sorted;
        let is_sink_working = !sent.is_empty()
            || to_resend.is_some()
            || failed.iter().any(|(failure, _)| !failure.affects_whole_sink());
        if is_sink_working {
            // During a pause the state stays the same, so the end of the failures would be missed.
            self.recorded_state.take_if(|_| self.circuit.is_failing());
            self.circuit.succeed();
        }
        if !sent.is_empty() {
            debug!(events = sent.len(), request_id, "sent");
            if let ResendPolicy::Within(_) = self.policy().resend {
                self.lease.record_success(now.tick);
            }
            self.release(&sent);
            let status = EventStatus::Sent { request_id, confirmed: self.sink.confirms_delivery };
            self.settlement.sent(&sent, status);
        }
        to_resend.into_iter().for_each(|batch| self.resend(batch));
        let sent_at = now.wall.checked_sub(latency).unwrap_or(now.wall);
        for (failure, mut batch) in failed {
            if failure.is_outcome_unknown {
                batch.entries.iter_mut().for_each(|it| _ = it.unknown_since.get_or_insert(sent_at));
            }
            self.fail(batch, &failure, FailureScope { is_whole_request, is_sink_working }, now);
        }
        self.log_change_of_state(state_before, now.tick);
    }

    /// Takes back a batch that the shared rate limit does not allow yet.
    pub fn handle_throttled(&mut self, batch: Batch, throttled: Throttled, now: Moment) {
        let state_before = self.circuit.state(now.tick);
        self.handle_unsent(batch);
        match throttled {
            Throttled::Paused(wait) => self.pause(wait, now),
            Throttled::Limited(until) => self.limited_until = until,
        }
        self.log_change_of_state(state_before, now.tick);
    }

    fn pause(&mut self, wait: Duration, now: Moment) {
        let added = self.circuit.pause(wait, now.tick);
        self.settlement.count(SinkCounter::ThrottledMilliseconds, added.as_millis() as u64);
    }

    fn fail(&mut self, mut batch: Batch, failure: &Failure, scope: FailureScope, now: Moment) {
        if failure.kind == FailureKind::BadToken && self.sink.renews_tokens && !batch.has_new_token
        {
            batch.has_new_token = true;
            return self.resend(batch);
        }
        let policy = &self.sink.settings.retry;
        let decision = policy.decide(failure, batch.num_retries, &mut self.rng);
        let cause = failure.cause(policy.reason(failure), batch.num_retries);
        self.circuit.record_error(&cause, now);
        self.recorded_state = None;
        if !scope.is_sink_working {
            let (batch_id, is_held) = (&batch.id, decision == RetryDecision::Hold);
            let failure = SinkFailure { batch_id, cause: cause.clone(), is_held, policy };
            self.circuit.fail(failure, &mut self.rng, now);
        }
        match decision {
            RetryDecision::Retry { wait } => self.retry(batch, cause, wait, now),
            RetryDecision::Hold => {
                // If only some events fail, no outage spaces their attempts, so wait here.
                let due = if scope.is_sink_working {
                    now.tick + LONGEST_PROBE_WAIT
                } else {
                    self.circuit.opens_at().min(now.tick + LONGEST_HELD_DUE)
                };
                self.postpone(batch, cause, due, now);
            }
            RetryDecision::Split if scope.is_whole_request && self.may_split(&mut batch) => {
                let second_half = batch.split_off(batch.len() / 2);
                let first_half = batch.split_off(0);
                self.resend(second_half);
                self.resend(first_half);
            }
            RetryDecision::Split => self.dead_letter(batch, &cause, now),
            RetryDecision::DeadLetter(exhausted_retry_condition) => {
                self.dead_letter(batch, &Cause { exhausted_retry_condition, ..cause }, now);
            }
        }
    }

    fn retry(&mut self, mut batch: Batch, cause: Cause, wait: Duration, now: Moment) {
        let due = self.circuit.paused_until().max(now.tick + wait);
        batch.num_retries += 1;
        let (attempt, why) = (batch.num_retries, cause.failure_reason.clone());
        if let Some(batch) = self.postpone(batch, cause, due, now) {
            self.settlement.count(SinkCounter::Retries, 1);
            let wait = Duration::from_millis((due - now.tick).as_millis() as u64);
            let wait = humantime::format_duration(wait);
            warn!(%batch, cause = why, attempt, %wait, "retrying");
        }
    }

    /// Schedules another attempt for the events that will not be too old by then, and returns
    /// the id of their batch.
    fn postpone(
        &mut self,
        batch: Batch,
        cause: Cause,
        due: Instant,
        now: Moment,
    ) -> Option<String> {
        let due_at = now.wall_at(due);
        let batch = self.drop_past_max_age(batch, &cause, due_at, now)?;
        let batch_id = batch.id.clone();
        self.release(&batch.entries);
        self.settlement.postpone(batch, cause, due_at);
        self.backlog.schedule_retry(due_at);
        Some(batch_id)
    }

    /// Sends a batch again as soon as the limits allow, without spending a retry.
    pub(super) fn resend(&mut self, batch: Batch) {
        if self.policy().resend.state_in_flight().is_some() {
            for run in batch.entries.chunk_by(|a, b| a.state() == b.state()) {
                self.settlement.set_state(run, run[0].state());
            }
        }
        self.backlog.put_first(BatchQueue::Urgent, batch);
    }

    /// Spends two requests of the batch's budget, if it can be halved.
    fn may_split(&self, batch: &mut Batch) -> bool {
        let can_be_halved = batch.len() > 1;
        let whole_budget = || Arc::new(AtomicU32::new(self.policy().max_split_requests));
        let budget = batch.split_budget.get_or_insert_with(whole_budget);
        let spend = |left: u32| left.checked_sub(2);
        can_be_halved && budget.fetch_update(Ordering::Relaxed, Ordering::Relaxed, spend).is_ok()
    }

    fn log_change_of_state(&self, before: SinkState, now: Instant) {
        let cause = self.circuit.outage().map(|cause| cause.failure_reason.as_str());
        match self.circuit.state(now) {
            same if same == before => {}
            // Each failure is already logged.
            SinkState::Failing => {}
            SinkState::Healthy if before == SinkState::Failing => {}
            SinkState::Healthy => info!("the sink has recovered"),
            SinkState::Held => warn!(cause, "holding events until the settings are fixed"),
            SinkState::Probing => warn!(cause, "every request fails; sending one at a time"),
            SinkState::Throttled => {
                let seconds = (self.circuit.paused_until() - now).as_secs_f64().ceil() as u64;
                warn!(seconds, "rate limited by the platform; pausing");
            }
        }
    }
}

/// How much a failure affects.
#[derive(Clone, Copy)]
struct FailureScope {
    is_whole_request: bool,
    is_sink_working: bool,
}

impl SortedBatch {
    fn new(batch: Batch, outcomes: Outcomes) -> Self {
        let is_resend = |outcome: &EventOutcome| *outcome == EventOutcome::Resend;
        match outcomes {
            Outcomes::Sent => Self { sent: batch.entries, ..Self::default() },
            Outcomes::Failed(error) => Self::whole_request(batch, error.into()),
            // Each round must settle something, or resends would never end.
            Outcomes::PerEvent(each) if each.len() != batch.len() || each.iter().all(is_resend) => {
                let message = "the reply does not say what happened to each event";
                Self::whole_request(batch, Failure::unanswered("unclear_reply", message))
            }
            Outcomes::PerEvent(each) => Self::by_event(batch, each),
        }
    }

    fn whole_request(batch: Batch, failure: Failure) -> Self {
        Self { failed: vec![(failure, batch)], is_whole_request: true, ..Self::default() }
    }

    fn by_event(mut batch: Batch, outcomes: Vec<EventOutcome>) -> Self {
        let mut sorted = Self::default();
        for (entry, outcome) in std::mem::take(&mut batch.entries).into_iter().zip(outcomes) {
            let new_part = || batch.part(Vec::new());
            match outcome {
                EventOutcome::Sent => sorted.sent.push(entry),
                EventOutcome::Resend => {
                    sorted.to_resend.get_or_insert_with(new_part).entries.push(entry)
                }
                EventOutcome::Failed(error) => {
                    let failure = Failure::from(error);
                    let known =
                        sorted.failed.iter().position(|(it, _)| share_a_batch(it, &failure));
                    let at = known.unwrap_or_else(|| {
                        sorted.failed.push((failure, new_part()));
                        sorted.failed.len() - 1
                    });
                    sorted.failed[at].1.entries.push(entry);
                }
            }
        }
        if let ([(_, whole)], true, None) =
            (&mut sorted.failed[..], sorted.sent.is_empty(), &sorted.to_resend)
        {
            whole.id = batch.id;
        }
        sorted
    }
}

/// A refused event keeps its own reason. Events that are retried stay in one batch.
fn share_a_batch(a: &Failure, b: &Failure) -> bool {
    let is_refusal = matches!(a.kind, FailureKind::BadData | FailureKind::Rejected);
    a.kind == b.kind && a.code == b.code && (!is_refusal || a.message == b.message)
}
