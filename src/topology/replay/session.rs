//! One run of `dlq replay`, beside the daemon or in its place.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use anyhow::{Context as _, ensure};
use futures_util::{StreamExt, future::join_all, stream};
use indicatif::ProgressBar;
use jiff::Timestamp;
use tempfile::TempDir;
use tokio_util::sync::CancellationToken;
use tracing::info;

use super::{
    Outcome, Pace, Replayer, Rules, Summary,
    progress::{POLL_INTERVAL, Progress},
    queue::Worker,
};
use crate::{
    config::Config,
    dlq::Remote,
    outbox::{Counter, DataDir, Entry, Filter, Order, Outbox, Store, StoreError},
    topology::{engine::Engine, inlet::IngestState, plan::Plan, router::Router},
};

const PAGE_LETTERS: usize = 256;
/// Letters that are moved at once share a sync, and are in memory together.
const CONCURRENT_LETTERS: usize = 8;

#[derive(Clone, Copy)]
pub enum Source {
    Local,
    Queues(Pace),
}

/// What an operator asks for.
pub struct Session {
    pub source: Source,
    pub filter: Filter,
    pub rules: Rules,
    /// How long to wait for a sink that gets nowhere.
    pub patience: Duration,
    pub stop: CancellationToken,
    /// Counts events.
    pub bar: ProgressBar,
}

/// A session under way.
pub(super) struct Context {
    pub session: Session,
    pub replayer: Replayer,
    pub started_at: Timestamp,
    router: Arc<Router>,
    summary: Mutex<Summary>,
}

/// Who delivers.
enum Host {
    Ourselves(Box<Engine>),
    /// The daemon, or in a dry run nobody.
    Another {
        ingest: Arc<IngestState>,
        _scratch: Option<TempDir>,
    },
}

impl Session {
    pub async fn run(self, config: &Config, client: reqwest::Client) -> anyhow::Result<Summary> {
        let queues = match self.source {
            Source::Local => Vec::new(),
            Source::Queues(_) => queues(config, self.filter.destination.as_deref()).await?,
        };
        let mut host = Host::open(config, client, self.rules.is_dry_run).await?;
        let replayer = Replayer::new(host.ingest());
        let router = Arc::clone(&*replayer.ingest.router.read().await);
        let (started_at, summary) = (Timestamp::now(), Mutex::default());
        let context = Context { session: self, replayer, started_at, router, summary };
        let outcome = context.run(config, &mut host, queues).await;
        context.session.bar.finish_and_clear();
        drop(context);
        if let Host::Ourselves(engine) = host {
            engine.stop().await;
            engine.close().await?;
        }
        outcome
    }
}

impl Context {
    async fn run(
        &self,
        config: &Config,
        host: &mut Host,
        queues: Vec<BTreeMap<String, Remote>>,
    ) -> anyhow::Result<Summary> {
        let Session { source, rules, stop, .. } = &self.session;
        let [sent_before, failed_before] = self.totals().await?;
        let mut progress = self.progress();
        // Before delivery starts, because retention starts with it and might take a chosen letter.
        if let Source::Local = source {
            self.move_local().await?;
        }
        if let Host::Ourselves(engine) = host {
            engine.prepare(config).await?;
            engine.deliver(config).await?;
        }
        let mut errors = Vec::new();
        if let Source::Queues(pace) = *source {
            let work = async |remotes| Worker::new(self, pace, remotes).await?.run().await;
            let outcomes = join_all(queues.into_iter().map(work)).await;
            errors.extend(outcomes.into_iter().filter_map(Result::err).map(|it| format!("{it:#}")));
        }
        let summary = std::mem::take(&mut *self.summary());
        if rules.is_dry_run {
            return Ok(Summary { errors, ..summary });
        }
        self.wait(&mut progress, summary.replayed.events).await?;
        if let Host::Ourselves(engine) = host {
            let unshipped = stop.run_until_cancelled(engine.finish_shipping()).await.transpose()?;
            errors.extend(unshipped.iter().flatten().map(ToString::to_string));
            engine.stop().await;
            progress.poll().await?;
        }
        let [sent, failed] = self.totals().await?;
        Ok(Summary {
            sent: sent.saturating_sub(sent_before),
            failed_again: failed.saturating_sub(failed_before),
            waiting: progress.waiting(),
            errors,
            is_beside_daemon: matches!(host, Host::Another { .. }),
            ..summary
        })
    }

    async fn move_local(&self) -> Result<(), StoreError> {
        let Session { filter, rules, stop, bar, .. } = &self.session;
        // What fails from here on, a replayed batch above all, is not for this run.
        let last_id = Some(self.outbox().call(|store| store.last_letter_id()).await?);
        let filter = Filter { last_id, ..filter.clone() };
        let chosen = filter.clone();
        let groups = self.outbox().call(move |store| store.dead_letter_groups(&chosen)).await?;
        bar.set_length(groups.iter().map(|group| group.amount.events).sum());
        bar.set_message("queueing");
        let mut after = 0;
        while !stop.is_cancelled() {
            let (filter, order) = (filter.clone(), Order::OldestAfter(after));
            let page = self.outbox().call(move |it| it.dead_letters(&filter, order, PAGE_LETTERS));
            let page = page.await?;
            let Some(last) = page.last() else { break };
            after = last.id;
            let replay = async |Entry { letter, .. }| {
                self.count(
                    &letter.destination,
                    self.replayer.replay(&letter.batch_id, *rules).await?,
                );
                Ok::<_, StoreError>(())
            };
            let letters =
                stream::iter(page).take_while(|_| std::future::ready(!stop.is_cancelled()));
            let outcomes: Vec<_> = letters.map(replay).buffered(CONCURRENT_LETTERS).collect().await;
            outcomes.into_iter().collect::<Result<(), _>>()?;
        }
        Ok(())
    }

    /// Waits for all that is being replayed, which includes what an earlier run left.
    async fn wait(&self, progress: &mut Progress, num_moved: u64) -> Result<(), StoreError> {
        let Session { stop, bar, .. } = &self.session;
        progress.poll().await?;
        let total = num_moved.max(progress.num_replaying());
        bar.set_message("sending");
        bar.reset();
        bar.set_length(total);
        while progress.is_moving() && !stop.is_cancelled() {
            bar.set_position(total.saturating_sub(progress.num_replaying()));
            tokio::time::sleep(POLL_INTERVAL).await;
            progress.poll().await?;
        }
        Ok(())
    }

    pub fn count(&self, destination: &str, outcome: Outcome) {
        if let Outcome::Replayed(amount) = &outcome {
            self.session.bar.inc(amount.events);
        }
        self.summary().add(destination, outcome);
    }

    pub fn progress(&self) -> Progress {
        Progress::new(self.outbox(), self.router.queues.iter().cloned(), self.session.patience)
    }

    pub fn resends_on_doubt(&self, sink: &str) -> bool {
        self.router.plan.sinks.iter().any(|it| it.name == sink && it.resends_on_doubt)
    }

    async fn totals(&self) -> Result<[u64; 2], StoreError> {
        let read = |store: &mut Store| {
            Ok([store.total(Counter::ReplaysSent)?, store.total(Counter::ReplaysFailed)?])
        };
        self.outbox().call(read).await
    }

    fn outbox(&self) -> &Outbox {
        &self.replayer.ingest.outbox
    }

    fn summary(&self) -> std::sync::MutexGuard<'_, Summary> {
        self.summary.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Host {
    async fn open(
        config: &Config,
        client: reqwest::Client,
        is_dry_run: bool,
    ) -> anyhow::Result<Self> {
        if !is_dry_run {
            match Engine::open(config, client).await {
                Ok(engine) => return Ok(Self::Ourselves(Box::new(engine))),
                Err(error) if matches!(error.downcast_ref(), Some(StoreError::InUse(_))) => {
                    info!("postback is running in the data directory, and does the sending");
                }
                Err(error) => return Err(error),
            }
        }
        let (store, scratch) = match Store::open(&config.data_dir()?)? {
            Some(store) => (store, None),
            None => {
                ensure!(is_dry_run, "postback is just starting in the data directory: try again");
                let scratch = TempDir::new().context("cannot make a temporary directory")?;
                (Store::create(&DataDir::lock(scratch.path())?)?, Some(scratch))
            }
        };
        let (outbox, _writer) = Outbox::start(store, config.outbox.max_size.0)?;
        let router = Router::new(Plan::build(config)?, config, &outbox).await?;
        let ingest = Arc::new(IngestState::new(outbox, Arc::new(router)));
        Ok(Self::Another { ingest, _scratch: scratch })
    }

    fn ingest(&self) -> Arc<IngestState> {
        Arc::clone(match self {
            Self::Ourselves(engine) => &engine.ingest,
            Self::Another { ingest, .. } => ingest,
        })
    }
}

/// The sinks that ship to each queue, for every queue or only that of one sink.
async fn queues(
    config: &Config,
    only_of: Option<&str>,
) -> anyhow::Result<Vec<BTreeMap<String, Remote>>> {
    let mut queues = BTreeMap::<String, BTreeMap<_, _>>::new();
    for (name, sink) in config.sinks.iter().filter(|(_, sink)| sink.dlq.ships()) {
        let remote = Remote::new(&sink.dlq).await?;
        queues.entry(remote.queue_url().to_owned()).or_default().insert(name.clone(), remote);
    }
    queues.retain(|_, sinks| only_of.is_none_or(|name| sinks.contains_key(name)));
    let who = only_of.map_or("no sink has".into(), |name| format!("`{name}` does not have"));
    ensure!(
        !queues.is_empty(),
        "there is no queue to read: {who} a `dlq.type` of `s3_sqs` or `sqs`"
    );
    Ok(queues.into_values().collect())
}
