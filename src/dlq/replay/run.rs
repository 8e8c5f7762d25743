//! One run of `dlq replay`: it queues the letters, waits for their delivery and reports.

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use futures_util::{StreamExt, stream};
use jiff::Timestamp;
use tokio_util::sync::CancellationToken;

use super::{
    ReplayOptions, ReplayOutcome, ReplaySummary, Replayer,
    watch::{DeliveryWatch, POLL_INTERVAL},
};
use crate::{
    outbox::{Ledger, LetterCursor, LetterFilter, StoreError, StoredLetter},
    progress::{Extent, Progress, ProgressDisplay},
};

const PAGE_LETTERS: usize = 256;
/// Letters that are moved at once share a sync, and are in memory together.
const CONCURRENT_LETTERS: usize = 8;

pub struct ReplayRequest {
    pub filter: LetterFilter,
    pub options: ReplayOptions,
    /// How long to wait for a sink that makes no progress.
    pub stall_timeout: Duration,
    pub stop: CancellationToken,
    pub display: Arc<dyn ProgressDisplay>,
}

pub struct ReplayRun {
    pub(super) request: ReplayRequest,
    pub(super) replayer: Replayer,
    pub(super) started_at: Timestamp,
    ledger_at_start: Ledger,
    summary: Mutex<ReplaySummary>,
}

impl ReplayRun {
    pub async fn begin(request: ReplayRequest, replayer: Replayer) -> Result<Self, StoreError> {
        let (started_at, summary) = (Timestamp::now(), Mutex::default());
        let ledger_at_start = replayer.outbox.reader().ledger().await?;
        Ok(Self { request, replayer, started_at, ledger_at_start, summary })
    }

    /// Queues the outbox's letters that match.
    pub async fn queue_local(&self) -> Result<(), StoreError> {
        let ReplayRequest { filter, options, stop, display, .. } = &self.request;
        let letters = self.replayer.outbox.reader().dead_letters();
        // Letters that are made from now on, also by this replay, are not for this run.
        let filter = LetterFilter { last_id: Some(letters.last_id().await?), ..filter.clone() };
        let total = letters.groups(&filter).await?.iter().map(|group| group.count.events).sum();
        let progress = display.start("queueing", Extent::Events { total: Some(total) });
        let mut after = 0;
        while !stop.is_cancelled() {
            let page =
                letters.page(&filter, LetterCursor::OldestAfter(after), PAGE_LETTERS).await?;
            let Some(last) = page.last() else { break };
            after = last.id;
            let replay = async |StoredLetter { header, .. }| {
                let outcome = self.replayer.replay(&header.batch_id, options).await?;
                self.count(&header.destination, outcome, &*progress);
                Ok::<_, StoreError>(())
            };
            let page = stream::iter(page).take_while(|_| std::future::ready(!stop.is_cancelled()));
            let results: Vec<_> = page.map(replay).buffered(CONCURRENT_LETTERS).collect().await;
            results.into_iter().collect::<Result<(), _>>()?;
        }
        Ok(())
    }

    /// Waits for all that is being replayed, which includes what an earlier run left.
    pub async fn wait_for_delivery(&self) -> Result<(), StoreError> {
        let ReplayRequest { stop, display, .. } = &self.request;
        let mut watch = self.watch().await?;
        let total = self.summary().replayed.events.max(watch.num_replaying());
        let progress = display.start("sending", Extent::Events { total: Some(total) });
        while watch.is_progressing() && !stop.is_cancelled() {
            progress.set(total.saturating_sub(watch.num_replaying()));
            tokio::time::sleep(POLL_INTERVAL).await;
            watch.poll().await?;
        }
        Ok(())
    }

    pub fn add_error(&self, error: String) {
        self.summary().errors.push(error);
    }

    pub async fn finish(self) -> Result<ReplaySummary, StoreError> {
        let summary = std::mem::take(&mut *self.summary());
        if self.request.options.is_dry_run {
            return Ok(summary);
        }
        let waiting = self.watch().await?.waiting();
        let (before, after) =
            (&self.ledger_at_start, self.replayer.outbox.reader().ledger().await?);
        Ok(ReplaySummary {
            sent: after.num_replays_sent().saturating_sub(before.num_replays_sent()),
            failed_again: after.num_replays_failed().saturating_sub(before.num_replays_failed()),
            waiting,
            ..summary
        })
    }

    pub(super) fn count(&self, destination: &str, outcome: ReplayOutcome, progress: &dyn Progress) {
        let mut summary = self.summary();
        summary.add(destination, outcome);
        progress.set(summary.replayed.events);
    }

    pub(super) async fn watch(&self) -> Result<DeliveryWatch, StoreError> {
        let (reader, sinks) =
            (self.replayer.outbox.reader(), self.replayer.routes.read().await.sinks());
        let mut watch =
            DeliveryWatch::new(reader, sinks, self.started_at, self.request.stall_timeout);
        watch.poll().await?;
        Ok(watch)
    }

    fn summary(&self) -> MutexGuard<'_, ReplaySummary> {
        self.summary.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
