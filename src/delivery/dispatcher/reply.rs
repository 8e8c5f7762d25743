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
        backlog::Line,
        batch::{Batch, Entry},
        circuit::{LONGEST_PROBE_WAIT, SinkFailure},
        failure::{Attempt, Failure},
        fleet::Later,
        moment::Moment,
        retry::Decision,
    },
    outbox::{Cause, Counter, EventStatus, RecordState, SinkState},
    sinks::{EventOutcome, FailureKind, Outcomes, Verdict},
};

/// A held batch waits for the next probe, but is due sooner, so that a reload can try it at once.
const LONGEST_HELD_DUE: Duration = Duration::from_secs(1);

/// A batch, sorted by what the platform made of each event.
#[derive(Default)]
struct Sorted {
    sent: Vec<Entry>,
    to_resend: Option<Batch>,
    failed: Vec<(Failure, Batch)>,
    /// Whether the failure is of the whole request, and names no event.
    is_collective: bool,
}

impl Dispatcher {
    pub fn handle_attempt(&mut self, batch: Batch, attempt: Attempt, now: Moment) {
        let asked_wait = attempt.asked_wait();
        let Attempt { answer, latency, .. } = attempt;
        let (num_bytes, state_before) = (batch.num_bytes(), self.circuit.state(now.tick));
        let (sorted, request_id) = match answer {
            Ok(Verdict { outcomes, request_id, warning }) => {
                if let Some(warning) = warning {
                    warn!(sink = %self.sink.queue.sink, batch = %batch.id, warning, "the platform warns");
                }
                (Sorted::new(batch, outcomes), request_id)
            }
            Err(failure) => (Sorted::collective(batch, failure), None),
        };
        let failures = || sorted.failed.iter().map(|(failure, _)| failure);
        self.settlement.count_request(latency);
        self.concurrency.observe(latency, failures().any(Failure::is_back_pressure), now.tick);
        self.concurrency.finish(num_bytes);
        if let Some(wait) = asked_wait {
            self.pause(wait, now);
        }
        let Sorted { sent, to_resend, failed, is_collective } = sorted;
        let does_sink_work = !sent.is_empty()
            || to_resend.is_some()
            || failed.iter().any(|(failure, _)| !failure.is_of_the_sink());
        if does_sink_work {
            self.circuit.succeed();
        }
        if !sent.is_empty() {
            debug!(sink = %self.sink.queue.sink, events = sent.len(), request_id, "sent");
            self.release(&sent);
            let fate = EventStatus::Sent { request_id, confirmed: self.sink.is_confirming };
            self.settlement.sent(&sent, fate);
        }
        to_resend.into_iter().for_each(|batch| self.resend(batch));
        for (failure, batch) in failed {
            self.fail(batch, &failure, Scope { is_collective, does_sink_work }, now);
        }
        self.log_change_of_state(state_before, now.tick);
    }

    /// Takes back a batch for which the limit that instances share has no room yet.
    pub fn handle_later(&mut self, batch: Batch, later: Later, now: Moment) {
        let state_before = self.circuit.state(now.tick);
        self.handle_unsent(batch);
        match later {
            Later::Paused(wait) => self.pause(wait, now),
            Later::Limited(until) => self.limited_until = until,
        }
        self.log_change_of_state(state_before, now.tick);
    }

    fn pause(&mut self, wait: Duration, now: Moment) {
        let added = self.circuit.pause(wait, now.tick);
        self.settlement.count(Counter::ThrottledMilliseconds, added.as_millis() as u64);
    }

    fn fail(&mut self, mut batch: Batch, failure: &Failure, scope: Scope, now: Moment) {
        if failure.kind == FailureKind::BadToken && self.sink.renews_tokens && !batch.has_new_token
        {
            batch.has_new_token = true;
            return self.resend(batch);
        }
        let policy = &self.sink.settings.retry;
        let decision = policy.decide(failure, batch.num_retries, &mut self.rng);
        let cause = failure.cause(policy.reason(failure), batch.num_retries);
        self.circuit.note_error(&cause, now);
        self.recorded_state = None;
        if !scope.does_sink_work {
            let (batch_id, is_held) = (&batch.id, decision == Decision::Hold);
            let failure = SinkFailure { batch_id, cause: cause.clone(), is_held, policy };
            self.circuit.fail(failure, &mut self.rng, now.tick);
        }
        match decision {
            Decision::Retry { wait } => self.retry(batch, cause, wait, now),
            Decision::Hold => {
                // Where only some events meet bad settings, no outage spaces their attempts.
                let due = if scope.does_sink_work {
                    now.tick + LONGEST_PROBE_WAIT
                } else {
                    self.circuit.opens_at().min(now.tick + LONGEST_HELD_DUE)
                };
                self.postpone(batch, cause, due, now);
            }
            Decision::Split if scope.is_collective && self.may_split(&mut batch) => {
                let second_half = batch.split_off(batch.len() / 2);
                let first_half = batch.split_off(0);
                self.resend(second_half);
                self.resend(first_half);
            }
            Decision::Split => self.give_up(batch, &cause, now),
            Decision::GiveUp(exhausted_retry_condition) => {
                self.give_up(batch, &Cause { exhausted_retry_condition, ..cause }, now);
            }
        }
    }

    fn retry(&mut self, mut batch: Batch, cause: Cause, wait: Duration, now: Moment) {
        let due = self.circuit.paused_until().max(now.tick + wait);
        batch.num_retries += 1;
        let (attempt, why) = (batch.num_retries, cause.failure_reason.clone());
        if let Some(batch) = self.postpone(batch, cause, due, now) {
            self.settlement.count(Counter::Retries, 1);
            let wait = Duration::from_millis((due - now.tick).as_millis() as u64);
            let wait = humantime::format_duration(wait);
            warn!(sink = %self.sink.queue.sink, %batch, cause = why, attempt, %wait, "retrying");
        }
    }

    /// Plans another attempt for the events that will not be too old by then, and names their batch.
    fn postpone(
        &mut self,
        batch: Batch,
        cause: Cause,
        due: Instant,
        now: Moment,
    ) -> Option<String> {
        let due_at = now.wall_at(due);
        let batch = self.without_the_outlived(batch, &cause, due_at, now)?;
        let batch_id = batch.id.clone();
        self.release(&batch.entries);
        self.settlement.postpone(batch, cause, due_at);
        self.backlog.notice_retry(due_at);
        Some(batch_id)
    }

    /// Sends a batch again as soon as the limits allow, without spending a retry.
    pub(super) fn resend(&mut self, batch: Batch) {
        if self.records_before_sending() {
            self.settlement.mark(&batch.entries, RecordState::Waiting);
        }
        self.backlog.put_first(Line::Urgent, batch);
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
        let sink = &self.sink.queue.sink;
        let cause = self.circuit.outage().map(|cause| cause.failure_reason.as_str());
        match self.circuit.state(now) {
            same if same == before => {}
            // Each failure has its own line.
            SinkState::Failing => {}
            SinkState::Healthy if before == SinkState::Failing => {}
            SinkState::Healthy => info!(%sink, "the sink works again"),
            SinkState::Held => warn!(%sink, cause, "holding events until the settings are mended"),
            SinkState::Probing => warn!(%sink, cause, "every request fails; sending one at a time"),
            SinkState::Throttled => {
                let seconds = (self.circuit.paused_until() - now).as_secs_f64().ceil() as u64;
                warn!(%sink, seconds, "pausing, as the platform asks");
            }
        }
    }
}

/// How far a failure reaches.
#[derive(Clone, Copy)]
struct Scope {
    is_collective: bool,
    does_sink_work: bool,
}

impl Sorted {
    fn new(batch: Batch, outcomes: Outcomes) -> Self {
        let is_blameless = |outcome: &EventOutcome| *outcome == EventOutcome::Resend;
        match outcomes {
            Outcomes::Sent => Self { sent: batch.entries, ..Self::default() },
            Outcomes::Failed(fault) => Self::collective(batch, fault.into()),
            // Each round must settle something, or resends would never end.
            Outcomes::PerEvent(each)
                if each.len() != batch.len() || each.iter().all(is_blameless) =>
            {
                let message = "the reply does not say what became of each event";
                Self::collective(batch, Failure::unanswered("unclear_reply", message))
            }
            Outcomes::PerEvent(each) => Self::by_event(batch, each),
        }
    }

    fn collective(batch: Batch, failure: Failure) -> Self {
        Self { failed: vec![(failure, batch)], is_collective: true, ..Self::default() }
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
                EventOutcome::Failed(fault) => {
                    let failure = Failure::from(fault);
                    let known = sorted.failed.iter().position(|(it, _)| go_together(it, &failure));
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
fn go_together(a: &Failure, b: &Failure) -> bool {
    let is_refusal = matches!(a.kind, FailureKind::BadData | FailureKind::Rejected);
    a.kind == b.kind && a.code == b.code && (!is_refusal || a.message == b.message)
}
