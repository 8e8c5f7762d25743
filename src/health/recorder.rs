//! Stores what only the running process can see, with one commit for whatever has changed.

use std::{collections::BTreeMap, sync::Arc};

use jiff::Timestamp;
use tracing::debug;

use super::{
    Expectations,
    observed::{Drops, FailedReload, Observed, WHOLE_PIPELINE},
    outcomes::RecentOutcomes,
    rules::space,
};
use crate::{
    outbox::{Ledger, Outbox, SinkLedger, SourceCounter, StoreError, Tally},
    sources::SourceReporters,
};

pub struct Recorder {
    outbox: Outbox,
    reporters: SourceReporters,
    expected: Arc<Expectations>,
    /// The counters when they were last read, and the number of commits before that.
    counters: Option<(Ledger, u64)>,
    outcomes: BTreeMap<String, RecentOutcomes>,
    last_inputs: BTreeMap<String, Timestamp>,
    short_of_space: BTreeMap<String, Timestamp>,
    drops: BTreeMap<String, Drops>,
    failed_reload: Option<FailedReload>,
    /// The refusals that are not in the ledger yet, by source and code.
    refusals: BTreeMap<(Arc<str>, &'static str), u64>,
    stored: Observed,
}

impl Recorder {
    /// Continues from what the last run stored. No source or sink may have started yet.
    pub async fn open(
        outbox: Outbox,
        reporters: SourceReporters,
        expected: Arc<Expectations>,
    ) -> Self {
        // If this is damaged, it is a problem of its own, and must not keep events from moving.
        let stored = Observed::read(outbox.reader()).await.unwrap_or_default();
        for (source, report) in &stored.sources {
            reporters.of(source).restore(report.clone());
        }
        let mut recorder = Self {
            outbox,
            reporters,
            expected,
            counters: None,
            outcomes: stored.rejecting.clone(),
            last_inputs: stored.last_inputs.clone(),
            short_of_space: stored.short_of_space.clone(),
            drops: stored.drops.clone(),
            failed_reload: None,
            refusals: BTreeMap::new(),
            stored,
        };
        recorder.record().await;
        recorder
    }

    pub fn reloaded(&mut self, expected: Arc<Expectations>) {
        (self.expected, self.failed_reload) = (expected, None);
    }

    pub fn reload_failed(&mut self, cause: String) {
        let since = self.failed_reload.as_ref().map_or_else(Timestamp::now, |it| it.since);
        let in_use = Expectations::clone(&self.expected);
        self.failed_reload = Some(FailedReload { since, cause, in_use });
    }

    /// Does no I/O while nothing happens. What cannot be stored is kept for the next call.
    pub async fn record(&mut self) {
        let now = Timestamp::now();
        let measured = self.sample_space(now).await;
        let (sampled, stored) = (self.sample_counters(now).await, self.store(now).await);
        // Intake and delivery already log a failing disk as an error.
        if let Err(cause) = measured.and(sampled).and(stored) {
            debug!(%cause, "cannot store the pipeline's health");
        }
    }

    /// Like [`Self::record`], but leaves nothing for later.
    pub async fn finish(&mut self) {
        self.stored.last_inputs.clear();
        self.record().await;
    }

    /// Only notes when a shortage began. Whether there is one is always read afresh.
    async fn sample_space(&mut self, now: Timestamp) -> Result<(), StoreError> {
        let num_commits = self.outbox.num_commits();
        let is_idle = self.counters.as_ref().is_some_and(|(_, seen)| *seen == num_commits);
        if is_idle && self.short_of_space.is_empty() {
            return Ok(());
        }
        let problems = space::problems(&self.outbox.reader().space().await?, &self.expected, now);
        let components =
            problems.into_iter().map(|it| it.component.unwrap_or(WHOLE_PIPELINE.into()));
        let since = |it: &String| self.short_of_space.get(it).copied().unwrap_or(now);
        self.short_of_space = components.map(|it| (it.clone(), since(&it))).collect();
        Ok(())
    }

    async fn sample_counters(&mut self, now: Timestamp) -> Result<(), StoreError> {
        let num_commits = self.outbox.num_commits();
        if self.counters.as_ref().is_some_and(|(_, seen)| *seen == num_commits) {
            return Ok(());
        }
        let after = self.outbox.reader().counters().await?;
        if let Some((before, _)) = &self.counters {
            let unused = SinkLedger::default();
            for (name, sink) in &after.sinks {
                let earlier = before.sinks.get(name).unwrap_or(&unused);
                self.outcomes.entry(name.clone()).or_default().add(earlier, sink, now);
                if sink.overflowed > earlier.overflowed {
                    let first = Drops { since: now, last_at: now, num_events: 0 };
                    let drops = self.drops.entry(name.clone()).or_insert(first);
                    drops.num_events += sink.overflowed - earlier.overflowed;
                    drops.last_at = now;
                }
            }
            for (name, last_input) in &mut self.last_inputs {
                let total = |it: &Ledger| it.sources.get(name).map(|it| it.accepted + it.skipped);
                if total(&after).unwrap_or(0) > total(before).unwrap_or(0) {
                    *last_input = now;
                }
            }
        }
        self.counters = Some((after, num_commits));
        Ok(())
    }

    async fn store(&mut self, now: Timestamp) -> Result<(), StoreError> {
        let observed = self.observe(now);
        if observed == self.stored && self.refusals.is_empty() {
            return Ok(());
        }
        let mut tally = Tally::default();
        for (&(ref source, code), &count) in &self.refusals {
            tally.add(source, SourceCounter::RequestsRefused { code }, count);
        }
        self.outbox.observe_and_count(WHOLE_PIPELINE, Some(observed.clone()), tally).await?;
        self.refusals.clear();
        self.stored = observed;
        Ok(())
    }

    fn observe(&mut self, now: Timestamp) -> Observed {
        let Expectations { sources, sinks, .. } = &*self.expected;
        self.outcomes.retain(|sink, _| sinks.contains_key(sink));
        self.drops.retain(|sink, drops| sinks.contains_key(sink) && now < drops.ends_at());
        self.last_inputs.retain(|source, _| sources.get(source).is_some_and(Option::is_some));
        let rejecting = self.outcomes.iter().filter(|(_, recent)| recent.failing.is_some());
        let mut observed = Observed {
            rejecting: rejecting.map(|(sink, recent)| (sink.clone(), recent.clone())).collect(),
            short_of_space: self.short_of_space.clone(),
            drops: self.drops.clone(),
            failed_reload: self.failed_reload.clone(),
            ..Observed::default()
        };
        for (source, expect_every) in sources {
            let reporter = self.reporters.of(source);
            for (code, count) in reporter.take_refusal_counts() {
                *self.refusals.entry((source.as_str().into(), code)).or_default() += count;
            }
            let report = Some(reporter.report()).filter(|report| !report.is_empty());
            observed.sources.extend(report.map(|report| (source.clone(), report)));
            if let Some(every) = expect_every {
                // The stored time is good enough until it could soon raise a false alarm.
                let is_fresh = |at: &Timestamp| now.duration_since(*at).unsigned_abs() < *every / 4;
                let stored = self.stored.last_inputs.get(source).copied().filter(is_fresh);
                let exact = *self.last_inputs.entry(source.clone()).or_insert(now);
                observed.last_inputs.insert(source.clone(), stored.unwrap_or(exact));
            }
        }
        observed
    }
}
