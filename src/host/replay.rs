//! Runs `dlq replay`, and decides which process delivers what it queues.

use anyhow::Context;
use tracing::{Instrument, info};

use super::instance::pipeline_span;
use crate::{
    config::Config,
    dlq::replay::{ReplayRequest, ReplayRun, ReplaySummary, SqsMode, SqsQueues},
    fetch,
    outbox::{DataDir, Outbox, OutboxReader, StoreError},
    progress,
    topology::{Engine, detached_replayer},
};

/// Replays from the sinks' queues with `from_sqs`, and otherwise from the data directory.
pub async fn replay(
    config: &Config,
    from_sqs: Option<SqsMode>,
    request: ReplayRequest,
) -> anyhow::Result<ReplaySummary> {
    let replay = async {
        let queues = match from_sqs {
            Some(mode) => Some((SqsQueues::new(&config.dlqs(), &request).await?, mode)),
            None => None,
        };
        let has_outbox = OutboxReader::open(&config.data_dir()?)?.is_some();
        // A replay that has nothing to replay must not create a mistaken `data_dir`.
        if !has_outbox && queues.is_none() {
            return Ok(ReplaySummary::default());
        }
        if request.options.is_dry_run {
            return dry_run(config, has_outbox, request, queues).await;
        }
        match Engine::open(config, fetch::client().build()?, progress::hidden()).await {
            Ok(mut engine) => {
                let (panicked, outbox) = (engine.panicked(), engine.outbox().clone());
                let summary = tokio::select! {
                    summary = deliver_here(config, &mut engine, request, queues) => summary,
                    panicked = panicked => Err(panicked.into()),
                    error = outbox.blocked_by_damage() => Err(error.into()),
                };
                drop(outbox);
                let stopped = engine.stop().await;
                let closed = engine.close().await;
                summary.and_then(|summary| stopped.and(closed).map(|()| summary))
            }
            Err(error) if matches!(error.downcast_ref(), Some(StoreError::InUse(_))) => {
                info!("postback is running in the data directory, and does the sending");
                beside_daemon(config, request, queues).await
            }
            Err(error) => Err(error),
        }
    };
    replay.instrument(pipeline_span(config)).await
}

type Queues = Option<(SqsQueues, SqsMode)>;

async fn deliver_here(
    config: &Config,
    engine: &mut Engine,
    request: ReplayRequest,
    queues: Queues,
) -> anyhow::Result<ReplaySummary> {
    let stop = request.stop.clone();
    let run = ReplayRun::begin(request, engine.replayer()).await?;
    engine.prepare(config).await?;
    // Before delivery starts, because retention starts with it and might delete a matching letter.
    if queues.is_none() {
        run.queue_local().await?;
    }
    engine.deliver(config).await?;
    if let Some((queues, mode)) = queues {
        queues.replay(&run, mode).await;
    }
    run.wait_for_delivery().await?;
    let unshipped = stop.run_until_cancelled(engine.finish_shipping()).await.transpose()?;
    unshipped.iter().flatten().for_each(|unshipped| run.add_error(unshipped.to_string()));
    engine.stop().await?;
    stop.run_until_cancelled(engine.outbox().finish_erasure()).await;
    Ok(run.finish().await?)
}

async fn beside_daemon(
    config: &Config,
    request: ReplayRequest,
    queues: Queues,
) -> anyhow::Result<ReplaySummary> {
    let outbox = Outbox::open_beside_daemon(&config.data_dir()?, config.outbox.max_size.0)?
        .context("postback is just starting in the data directory: try again")?;
    let run = queue_letters(config, outbox, request, queues).await?;
    run.wait_for_delivery().await?;
    Ok(ReplaySummary { is_beside_daemon: true, ..run.finish().await? })
}

async fn dry_run(
    config: &Config,
    has_outbox: bool,
    request: ReplayRequest,
    queues: Queues,
) -> anyhow::Result<ReplaySummary> {
    let scratch;
    let outbox = if has_outbox {
        Outbox::dry_run(&config.data_dir()?)?
    } else {
        scratch = tempfile::tempdir().context("cannot make a temporary directory")?;
        Outbox::open(&DataDir::lock(scratch.path())?, config.outbox.max_size.0)?.0
    };
    Ok(queue_letters(config, outbox, request, queues).await?.finish().await?)
}

async fn queue_letters(
    config: &Config,
    outbox: Outbox,
    request: ReplayRequest,
    queues: Queues,
) -> anyhow::Result<ReplayRun> {
    let run = ReplayRun::begin(request, detached_replayer(config, outbox).await?).await?;
    match queues {
        Some((queues, mode)) => queues.replay(&run, mode).await,
        None => run.queue_local().await?,
    }
    Ok(run)
}
