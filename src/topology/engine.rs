//! Everything behind the sources: the outbox, and a task for each sink.

use std::{
    collections::BTreeMap, panic::AssertUnwindSafe, path::Path, sync::Arc, thread, time::Duration,
};

use anyhow::Context;
use futures_util::FutureExt;
use tokio::task::JoinHandle;
use tokio_util::{
    sync::CancellationToken,
    task::{AbortOnDropHandle, TaskTracker},
};
use tracing::{debug, error};

use super::{inlet::IngestState, plan::Plan, router::Router};
use crate::{
    clock::JumpWatch,
    config::Config,
    delivery::{
        Driver, Handover, Settings, Signals, SinkContext, Transport, {self},
    },
    dlq::{DlqConfig, Keeper, Unshipped},
    outbox::{DataDir, Outbox, Queue, Store},
};

const HOUSEKEEPING_INTERVAL: Duration = Duration::from_secs(1);
const PAUSE_AFTER_PANIC: Duration = Duration::from_secs(5);

pub struct Engine {
    pub ingest: Arc<IngestState>,
    client: reqwest::Client,
    /// The latest task of each sink. It begins by waiting for the one before.
    sinks: BTreeMap<Arc<str>, JoinHandle<Handover>>,
    tasks: TaskTracker,
    /// `stop` belongs to the tasks of the current config.
    signals: Signals,
    keeper: Option<Keeper>,
    housekeeping: AbortOnDropHandle<()>,
    writer: thread::JoinHandle<()>,
    data_dir: DataDir,
}

impl Engine {
    /// Takes the data directory. Nothing is sent before [`Self::deliver`].
    pub async fn open(config: &Config, client: reqwest::Client) -> anyhow::Result<Self> {
        let plan = Plan::build(config)?;
        let data_dir = DataDir::lock(&config.data_dir()?)?;
        let (outbox, writer) = Outbox::start(Store::create(&data_dir)?, config.outbox.max_size.0)?;
        let router = Arc::new(Router::new(plan, config, &outbox).await?);
        Ok(Self {
            housekeeping: AbortOnDropHandle::new(tokio::spawn(keep_house(outbox.clone()))),
            ingest: Arc::new(IngestState::new(outbox, router)),
            client,
            sinks: BTreeMap::new(),
            tasks: TaskTracker::new(),
            signals: Signals { drain: CancellationToken::new(), stop: CancellationToken::new() },
            keeper: None,
            writer,
            data_dir,
        })
    }

    pub fn outbox(&self) -> &Outbox {
        &self.ingest.outbox
    }

    pub fn data_dir(&self) -> &Path {
        self.data_dir.path()
    }

    /// Makes the writes that [`Self::deliver`] needs, while any delivery that runs goes on.
    pub async fn prepare(&self, config: &Config) -> anyhow::Result<()> {
        Keeper::prepare(self.outbox(), &dlqs(config)).await.context("cannot write to the outbox")
    }

    /// Starts delivery as `config` says, in place of any that runs. The router must be its own,
    /// and the engine prepared for it.
    pub async fn deliver(&mut self, config: &Config) -> anyhow::Result<()> {
        let (outbox, router) = (self.outbox().clone(), self.ingest.router.read().await.clone());
        outbox.set_max_size(config.outbox.max_size.0).await?;
        let backlogs = outbox.call(|store| store.queues_with_backlog()).await?;
        std::mem::take(&mut self.signals.stop).cancel();
        self.keeper = Some(Keeper::start(&outbox, &dlqs(config), &self.signals.stop));
        let mut shifts = BTreeMap::<_, Shift>::new();
        for queue in backlogs.into_iter().filter(|queue| !router.queues.contains(queue)) {
            shifts.entry(Arc::clone(&queue.sink)).or_default().orphans.push(queue);
        }
        for (planned, queue) in router.plan.sinks.iter().zip(&router.queues) {
            let (node, platform) = (&config.sinks[&planned.name], planned.platform.clone());
            let settings = Settings::new(&node.delivery, &platform.profile());
            let sink = SinkContext::new(queue, settings, &platform, node.dlq.keeps_events());
            let transport = Transport::new(platform, self.client.clone(), &sink, self.data_dir());
            let (outbox, signals) = (outbox.clone(), self.signals.clone());
            let driver = Driver { sink, transport: Arc::new(transport), outbox, signals };
            shifts.entry(Arc::clone(&queue.sink)).or_default().driver = Some(driver);
        }
        for (name, shift) in shifts {
            let (before, stop) = (self.sinks.remove(&name), self.signals.stop.clone());
            let task = self.tasks.spawn(shift.work(before, outbox.clone(), stop));
            self.sinks.insert(name, task);
        }
        Ok(())
    }

    /// Settles every event, however long its retries take. It may be cancelled.
    pub async fn drain(&self) {
        self.signals.drain.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }

    /// Ships the dead letters that are left, and says what could not be shipped.
    pub async fn finish_shipping(&mut self) -> anyhow::Result<Vec<Unshipped>> {
        match self.keeper.take() {
            Some(keeper) => Ok(keeper.finish().await?),
            None => Ok(Vec::new()),
        }
    }

    pub fn is_draining(&self) -> bool {
        self.signals.drain.is_cancelled()
    }

    /// Finishes the requests in flight, and leaves the rest on disk.
    pub async fn stop(&self) {
        self.signals.stop.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }

    /// Lets the outbox fold its log into the database, if no handle to it is left elsewhere.
    pub async fn close(self) -> anyhow::Result<()> {
        let Self { ingest, keeper, housekeeping, writer, data_dir: _held, .. } = self;
        drop((ingest, keeper, housekeeping));
        let closing = tokio::task::spawn_blocking(|| writer.join());
        if let Ok(closed) = tokio::time::timeout(Duration::from_secs(2), closing).await {
            closed?.ok().context("the outbox's writer panicked")?;
        }
        Ok(())
    }
}

/// One sink's work under one config.
#[derive(Default)]
struct Shift {
    /// The queues of the accounts that it sent to before.
    orphans: Vec<Queue>,
    /// `None` for a sink that was removed.
    driver: Option<Driver>,
}

impl Shift {
    async fn work(
        self,
        before: Option<JoinHandle<Handover>>,
        outbox: Outbox,
        stop: CancellationToken,
    ) -> Handover {
        let mut handover = match before {
            Some(before) => before.await.unwrap_or_default(),
            None => Handover::default(),
        };
        for queue in &self.orphans {
            let is_removed = self.driver.is_none();
            if let Err(cause) = delivery::retire(&outbox, queue, is_removed, &stop).await {
                error!(sink = %queue.sink, %cause, "cannot set aside the sink's old backlog");
            }
        }
        let Some(driver) = self.driver else { return handover };
        loop {
            let run = AssertUnwindSafe(driver.run(std::mem::take(&mut handover)));
            if let Ok(handover) = run.catch_unwind().await {
                return handover;
            }
            error!(sink = %driver.sink.queue.sink, "a bug stopped the sink; it starts again");
            stop.run_until_cancelled(tokio::time::sleep(PAUSE_AFTER_PANIC)).await;
        }
    }
}

fn dlqs(config: &Config) -> Vec<(&str, &DlqConfig)> {
    config.sinks.iter().map(|(name, node)| (name.as_str(), &node.dlq)).collect()
}

async fn keep_house(outbox: Outbox) {
    let mut clock = JumpWatch::default();
    loop {
        clock.look();
        match outbox.tidy().await {
            Ok(true) => continue,
            Ok(false) => {}
            // Intake and delivery report a failing disk, with what it costs.
            Err(cause) => debug!(%cause, "cannot tidy the outbox"),
        }
        tokio::time::sleep(HOUSEKEEPING_INTERVAL).await;
    }
}
