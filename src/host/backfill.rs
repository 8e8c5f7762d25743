//! Runs `backfill`, beside a daemon or without one.

use anyhow::ensure;
use tracing::{Instrument, warn};

use super::{
    instance::pipeline_span,
    sender::{Sender, run_and_close},
};
use crate::{
    backfill::{Backfill, BackfillRequest, BackfillSummary},
    config::Config,
    outbox::{Outbox, OutboxReader},
    topology::Engine,
};

pub async fn backfill(
    config: &Config,
    request: &BackfillRequest,
) -> anyhow::Result<BackfillSummary> {
    let backfill = async {
        ensure_history(config).await?;
        if request.is_dry_run {
            let outbox = Outbox::dry_run(&config.data_dir()?)?;
            return Ok(Backfill::begin(request, config, outbox).await?.run().await?);
        }
        match Sender::find(config).await? {
            Sender::ThisProcess(engine) => {
                run_and_close(*engine, async |it| deliver_here(config, it, request).await).await
            }
            Sender::Daemon(outbox) => {
                let summary = Backfill::begin(request, config, outbox).await?.run().await?;
                Ok(BackfillSummary { is_beside_daemon: true, ..summary })
            }
        }
    };
    backfill.instrument(pipeline_span(config)).await
}

/// It comes first, so that a backfill does not create a mistaken `data_dir`.
async fn ensure_history(config: &Config) -> anyhow::Result<()> {
    ensure!(
        config.history.is_some(),
        "a backfill needs `history` in the config, and can send only what arrived while it was on"
    );
    let data_dir = config.data_dir()?;
    let has_history = match OutboxReader::open(&data_dir)? {
        Some(reader) => reader.history_status().await?.is_some(),
        None => false,
    };
    ensure!(has_history, "nothing has run with history in {} yet", data_dir.display());
    Ok(())
}

async fn deliver_here(
    config: &Config,
    engine: &mut Engine,
    request: &BackfillRequest,
) -> anyhow::Result<BackfillSummary> {
    engine.prepare(config).await?;
    let backfill = Backfill::begin(request, config, engine.outbox().clone()).await?;
    engine.deliver(config).await?;
    let summary = backfill.run().await?;
    let unshipped = request.stop.run_until_cancelled(engine.finish_shipping()).await.transpose()?;
    unshipped.iter().flatten().for_each(|unshipped| warn!("{unshipped}"));
    Ok(summary)
}
