//! Finds the good events of a batch that failed as a whole.
//!
//! Halving a batch in which nothing is good costs two requests an event, for nothing. So one of its
//! events, the sample, is first sent alone. Once a sample is accepted, the rest is halved until
//! each bad event has failed alone. While none is, the batch stays whole and follows the policy.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
    },
    time::Duration,
};

use super::{Dispatcher, outcome::FailureScope};
use crate::{
    delivery::{
        batch::{Batch, BatchEntry},
        failure::Failure,
        moment::Moment,
    },
    outbox::{Cause, Exhausted, Reason, SinkCounter, new_batch_id},
    sinks::FailureKind,
};

/// When this many events have failed alone in a row, the fault is unlikely to be theirs.
const MAX_LONE_FAILURES: u32 = 32;
/// A 500 is more often an outage than a bad event, so it gets only this many samples in a row.
const MAX_ERROR_SAMPLES: u32 = 3;
/// A batch that gets a 500 is searched after this many retries, or after its last.
const RETRIES_BEFORE_SEARCH: u32 = 3;
const PAUSE_AFTER_BUDGET: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Searches {
    /// By the batch id of the sample that each waits for.
    waiting: HashMap<String, Search>,
    /// Since the sink last sent an event.
    num_failed_samples: u32,
    /// The 500s for single events since the sink last sent one.
    num_lone_errors: u32,
}

/// A batch that waits for the outcome of its sample.
pub struct Search {
    untried: Batch,
    /// Earlier samples that failed for a reason which may not be their own.
    tried: Vec<BatchEntry>,
    original_len: usize,
    failure: Failure,
}

impl Searches {
    pub fn take(&mut self, sample_id: &str) -> Option<Search> {
        self.waiting.remove(sample_id)
    }

    pub fn record_success(&mut self) {
        (self.num_failed_samples, self.num_lone_errors) = (0, 0);
    }

    pub fn record_failure(&mut self, batch: &Batch, failure: &Failure) {
        if batch.len() == 1 && failure.is_internal_error() {
            self.num_lone_errors = self.num_lone_errors.saturating_add(1);
        }
    }
}

impl Search {
    fn len(&self) -> usize {
        self.untried.len() + self.tried.len()
    }

    /// The batch as it was, without the samples that are settled.
    fn end(self) -> (Batch, Failure) {
        let Self { untried: mut batch, tried, original_len, failure } = self;
        batch.entries.extend(tried);
        batch.entries.sort_by_key(|entry| (entry.chunk, entry.index));
        if batch.len() < original_len {
            batch.id = new_batch_id();
        }
        (batch, failure)
    }
}

impl Dispatcher {
    /// Whether a 500 is known to come from an event: the platform took others of the same batch,
    /// and has not begun to fail on every event since.
    pub(super) fn is_poisoned(&self, batch: &Batch, failure: &Failure) -> bool {
        batch.hints.is_from_mixed_batch
            && self.policy().splits_on_error(failure)
            && self.searches.num_lone_errors < MAX_LONE_FAILURES
    }

    /// Whether it is time to look for an event that causes a 500.
    pub(super) fn may_be_poisoned(&self, batch: &Batch, failure: &Failure) -> bool {
        let is_due = batch.num_retries >= RETRIES_BEFORE_SEARCH
            || !self.policy().has_retry_after(batch.num_retries)
            || self.circuit.outage().is_some();
        let may_sample = self.policy().splits_on_error(failure)
            && self.searches.num_failed_samples < MAX_ERROR_SAMPLES;
        self.is_poisoned(batch, failure) || is_due && may_sample
    }

    /// Takes a batch of several events that failed as a whole.
    pub(super) fn search(&mut self, batch: Batch, failure: &Failure, now: Moment) {
        let is_refused = failure.kind == FailureKind::BadData;
        if self.policy().max_split_requests < 2 {
            self.retry_whole(batch, failure, now);
        } else if is_refused && batch.hints.is_from_mixed_batch || self.is_poisoned(&batch, failure)
        {
            self.halve(batch, failure, now);
        } else {
            let (original_len, failure) = (batch.len(), failure.clone());
            let search = Search { untried: batch, tried: Vec::new(), original_len, failure };
            self.mark_not_in_flight(&search.untried.entries);
            self.send_sample(search, now);
        }
    }

    pub(super) fn accept_sample(&mut self, search: Search, now: Moment) {
        let (mut batch, failure) = search.end();
        batch.hints.is_from_mixed_batch = true;
        if batch.len() == 1 { self.resend(batch) } else { self.halve(batch, &failure, now) }
    }

    pub(super) fn fail_sample(
        &mut self,
        mut search: Search,
        sample: Batch,
        failure: &Failure,
        scope: FailureScope,
        now: Moment,
    ) {
        let is_refused = failure.kind == FailureKind::BadData;
        let may_be_outage = failure.is_back_pressure() && !self.policy().is_ambiguous(failure);
        if may_be_outage {
            self.mark_not_in_flight(&sample.entries);
            search.tried.extend(sample.entries);
        } else {
            self.fail(sample, failure, scope, now);
        }
        // The batch's own failure may have been the sample's doing, so the rest gets a new start.
        if !(is_refused || may_be_outage) || search.len() == 1 {
            return self.resend(search.end().0);
        }
        let max_samples = match failure {
            _ if is_refused => MAX_LONE_FAILURES,
            _ if failure.is_internal_error() => MAX_ERROR_SAMPLES,
            _ => 0,
        };
        self.searches.num_failed_samples = self.searches.num_failed_samples.saturating_add(1);
        if self.searches.num_failed_samples < max_samples {
            self.send_sample(search, now);
        } else {
            self.give_up(search, now);
        }
    }

    /// If this batch is a sample, it will get no reply, so the rest stops waiting for one.
    pub(super) fn abandon_search(&mut self, batch_id: &str) {
        if let Some(search) = self.searches.take(batch_id) {
            self.resend(search.end().0);
        }
    }

    fn send_sample(&mut self, mut search: Search, now: Moment) {
        if search.untried.entries.is_empty() || !self.spend_requests(&mut search.untried, 1) {
            return self.give_up(search, now);
        }
        // At random, because bad events often lie together.
        let entry = search.untried.entries.remove(self.rng.usize(..search.untried.len()));
        let sample = search.untried.part(vec![entry]);
        self.searches.waiting.insert(sample.id.clone(), search);
        self.resend(sample);
    }

    fn halve(&mut self, mut batch: Batch, failure: &Failure, now: Moment) {
        if self.spend_requests(&mut batch, 2) {
            let second_half = batch.split_off(batch.len() / 2);
            let first_half = batch.split_off(0);
            self.resend(second_half);
            self.resend(first_half);
        } else {
            // It comes back with a new budget. Each round halves it, so the rounds end.
            let cause = failure.cause(Reason::RetriesExhausted, batch.num_retries);
            self.resend_at(batch, cause, now.tick + PAUSE_AFTER_BUDGET, now);
        }
    }

    fn give_up(&mut self, search: Search, now: Moment) {
        let (batch, failure) = search.end();
        self.retry_whole(batch, &failure, now);
    }

    /// None of these events has failed alone, so none is called rejected.
    fn retry_whole(&mut self, batch: Batch, failure: &Failure, now: Moment) {
        // The platform answers, so the sink is not failing, and only this count shows the trouble.
        if failure.kind == FailureKind::BadData {
            self.settlement.count(SinkCounter::Refused, batch.len() as u64);
        }
        let cause = failure.cause(Reason::RetriesExhausted, batch.num_retries);
        let policy = &self.sink.settings.retry;
        if policy.has_retry_after(batch.num_retries) {
            let wait = policy.delay(batch.num_retries, &mut self.rng);
            self.retry(batch, failure, cause, wait, now);
        } else {
            let exhausted_retry_condition = Some(Exhausted::MaximumRetryAttempts);
            self.dead_letter(batch, &Cause { exhausted_retry_condition, ..cause }, now);
        }
    }

    /// Takes from the budget that all parts of a batch share, if it has that much left.
    fn spend_requests(&self, batch: &mut Batch, num_requests: u32) -> bool {
        let whole_budget = || Arc::new(AtomicU32::new(self.policy().max_split_requests));
        let budget = batch.split_budget.get_or_insert_with(whole_budget);
        let spend = |left: u32| left.checked_sub(num_requests);
        budget.fetch_update(Ordering::Relaxed, Ordering::Relaxed, spend).is_ok()
    }
}
