//! A source's way into the outbox.

use std::sync::Arc;

use async_trait::async_trait;
use jiff::Timestamp;
use tokio::sync::{RwLock, Semaphore};

use super::{
    plan::Document,
    router::{Fault, Origin, Router, Routing, Setback},
};
use crate::{
    outbox::{
        AckToken, Admission, Change, Checkpoint, Counter, DedupeKey, Lane, Outbox, Position, Queue,
        Reason, Store, StoreError,
    },
    sources::{Ack, Ingest, IngestError, OnUnreadable, Rejection, Submission},
};

/// Below this, handing the work to another thread costs more than doing it.
const INLINE_BYTES: usize = 16 << 10;

/// How much input, counted once for each sink, may be between encoding and the disk for each core.
const BUDGET_BYTES_PER_CORE: usize = 1 << 20;

/// What every source's inlet shares.
pub struct IngestState {
    pub outbox: Outbox,
    /// Read from routing to commit, so that once a reload has written, no event follows the old plan.
    pub router: RwLock<Arc<Router>>,
    /// One permit for each core.
    encoders: Arc<Semaphore>,
    budget: Semaphore,
    budget_bytes: usize,
    pub progress: Arc<dyn crate::progress::ProgressDisplay>,
}

impl IngestState {
    pub fn new(outbox: Outbox, router: Arc<Router>) -> Self {
        let num_cores = std::thread::available_parallelism().map_or(1, Into::into);
        let budget_bytes = BUDGET_BYTES_PER_CORE * num_cores.clamp(2, 64);
        let (encoders, budget) =
            (Arc::new(Semaphore::new(num_cores)), Semaphore::new(budget_bytes));
        Self {
            outbox,
            router: RwLock::new(router),
            encoders,
            budget,
            budget_bytes,
            progress: crate::progress::hidden(),
        }
    }
}

pub struct SourceSender {
    pub source: Arc<str>,
    pub ingest: Arc<IngestState>,
}

#[async_trait]
impl Ingest for SourceSender {
    async fn submit(&self, submission: Arc<Submission>) -> Result<Ack, IngestError> {
        let router = self.ingest.router.read().await;
        let num_bytes = submission.inputs.iter().map(|input| input.bytes.len()).sum::<usize>();
        let share = (num_bytes * router.queues.len()).min(self.ingest.budget_bytes);
        let _share = self.ingest.budget.acquire_many(share as u32).await;
        let (source, now) = (Arc::clone(&self.source), Timestamp::now());
        let router = Arc::clone(&router);
        let mut job = Job { router, source, submission, num_bytes, now, seen: Vec::new() };
        // `dedupe` takes each event for new. Where the outbox knows better, routing is done again.
        loop {
            let Routed { change, receipt, setbacks } = if num_bytes < INLINE_BYTES {
                job.route()
            } else {
                self.offload(job.clone()).await
            }?;
            match self.ingest.outbox.admit(change).await? {
                Admission::Stored => {
                    setbacks.iter().for_each(Setback::log);
                    return Ok(receipt);
                }
                Admission::Full => return Err(IngestError::Full),
                Admission::Seen(keys) => job.seen.extend(keys),
            }
        }
    }

    async fn checkpoints(&self) -> Result<Vec<Checkpoint>, IngestError> {
        let source = Arc::clone(&self.source);
        let positions = self.ingest.outbox.call(move |store| store.positions(&source)).await?;
        let checkpoint = |(key, value)| Checkpoint { key, value: Some(value) };
        Ok(positions.into_iter().map(checkpoint).collect())
    }

    async fn unsettled(&self, stamps: Vec<AckToken>) -> Result<Vec<AckToken>, IngestError> {
        let queues = self.queues().await;
        let ask = move |store: &mut Store| {
            store.unsettled(&stamps, &Vec::from_iter(queues.iter().map(|queue| &*queue.sink)))
        };
        Ok(self.ingest.outbox.call(ask).await?)
    }

    async fn flush(&self) {
        self.queues().await.iter().for_each(|queue| queue.hurry());
    }
}

impl SourceSender {
    /// Those of the sinks that the source's events can reach.
    async fn queues(&self) -> Vec<Queue> {
        let Router { plan, queues, .. } = &**self.ingest.router.read().await;
        let targets = plan.sources.get(&*self.source).into_iter();
        targets.flat_map(|it| plan.graph.sinks_behind(it)).map(|at| queues[at].clone()).collect()
    }

    /// Keeps hashing off the threads that serve sockets.
    async fn offload(&self, job: Job) -> Result<Routed, IngestError> {
        let core = Arc::clone(&self.ingest.encoders).acquire_owned().await;
        let route = move || {
            // Encoding goes on when its sender hangs up, and so must keep its core.
            let _core = core;
            job.route()
        };
        let routed = tokio::task::spawn_blocking(route).await;
        routed.map_err(|_| {
            IngestError::Unavailable("a bug in postback stopped the encoding".into())
        })?
    }
}

impl From<StoreError> for IngestError {
    fn from(error: StoreError) -> Self {
        Self::Unavailable(error.to_string())
    }
}

#[derive(Clone)]
struct Job {
    router: Arc<Router>,
    source: Arc<str>,
    submission: Arc<Submission>,
    num_bytes: usize,
    now: Timestamp,
    seen: Vec<DedupeKey>,
}

struct Routed {
    change: Change,
    receipt: Ack,
    setbacks: Vec<Setback>,
}

impl Job {
    fn route(&self) -> Result<Routed, IngestError> {
        let Self { router, source, submission, num_bytes, now, seen } = self;
        let targets = router.plan.sources.get(&**source);
        let targets =
            targets.ok_or_else(|| IngestError::Unavailable("the source is gone".into()))?;
        let mut routing = Routing::new(router, Lane::Fresh, *num_bytes, *now).knowing(seen);
        let stamp = AckToken { at: *now, has_duplicates: !seen.is_empty() };
        let mut receipt = Ack { stamp, ..Ack::default() };
        for input in &submission.inputs {
            let place = &|| submission.on_unreadable.locate(input.place);
            let origin = Origin { source, place, replay_count: 0 };
            let document =
                Document { json: &input.bytes, arrived_at: *now, id: input.id.as_deref() };
            let Some(message) =
                input.fault.clone().or_else(|| routing.route(origin, document, targets).err())
            else {
                receipt.accepted += 1;
                continue;
            };
            if !matches!(submission.on_unreadable, OnUnreadable::HandBack) {
                let (reason, message) = (Reason::Unreadable, message.clone());
                routing.keep(Fault { component: source, reason, message }, origin, document);
            }
            receipt.rejected.push(Rejection { place: input.place, message });
        }
        let setbacks = routing.take_setbacks();
        let mut change = routing.finish();
        let component = &router.destinations[&**source].component;
        change.tally.add(component, Counter::Accepted, receipt.accepted);
        change.tally.add(component, Counter::Rejected, receipt.rejected.len() as u64);
        let skipped = Counter::Skipped { why: "not_a_conversion" };
        change.tally.add(component, skipped, submission.num_skipped);
        change.positions.extend(submission.checkpoints.iter().cloned().map(|checkpoint| {
            Position { source: Arc::clone(source), key: checkpoint.key, value: checkpoint.value }
        }));
        Ok(Routed { change, receipt, setbacks })
    }
}
