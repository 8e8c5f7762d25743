//! Runs `dlq replay`, beside a daemon or without one.

use anyhow::Context;
use tracing::Instrument;

use super::{
    instance::pipeline_span,
    sender::{Sender, run_and_close},
};
use crate::{
    config::Config,
    dlq::replay::{ReplayRequest, ReplayRun, ReplaySummary, SqsMode, SqsQueues},
    outbox::{DataDir, Outbox, OutboxReader},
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
        match Sender::find(config).await? {
            Sender::ThisProcess(engine) => {
                let deliver =
                    async |engine: &mut _| deliver_here(config, engine, request, queues).await;
                run_and_close(*engine, deliver).await
            }
            Sender::Daemon(outbox) => beside_daemon(config, outbox, request, queues).await,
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
    outbox: Outbox,
    request: ReplayRequest,
    queues: Queues,
) -> anyhow::Result<ReplaySummary> {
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
