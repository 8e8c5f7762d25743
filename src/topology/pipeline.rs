//! A running config: sources in front of an engine.

use std::sync::Arc;

use anyhow::ensure;
use tracing::{error, info};

use super::{api, engine::Engine, plan::Plan, router::Router, sources::Sources};
use crate::{api::Api, config::Config, outbox::Ledger};

pub struct Pipeline {
    sources: Sources,
    engine: Engine,
    api: Api,
    /// The ledger spans every run in the data directory, and an exit code only this one.
    num_failed_before: u64,
    is_shipping_short: bool,
}

/// How a run went.
pub struct Report {
    pub ledger: Ledger,
    /// The events of this run that were rejected, dead-lettered or dropped.
    pub num_failed: u64,
    /// Whether a source failed, or dead letters could not be shipped. The log says which.
    pub has_failed: bool,
}

impl Pipeline {
    /// Starts whole or not at all.
    pub async fn start(config: &Config, client: reqwest::Client) -> anyhow::Result<Self> {
        let mut engine = Engine::open(config, client).await?;
        let num_failed_before = engine.outbox().call(|store| store.ledger()).await?.num_failed();
        let mut sources = Sources::new(Arc::clone(&engine.ingest));
        let prepared = sources.prepare(config).await?;
        let mut api = Api::default();
        let prepared_api = api::prepare(&api, config, &engine)?;
        engine.prepare(config).await?;
        engine.deliver(config).await?;
        sources.start(prepared, config).await;
        api.apply(prepared_api).await;
        info!(data_dir = &*engine.data_dir().to_string_lossy(), "running");
        Ok(Self { sources, engine, api, num_failed_before, is_shipping_short: false })
    }

    /// Changes over to `config`. What can be foreseen to fail does so before anything changes.
    pub async fn reload(&mut self, config: &Config) -> anyhow::Result<()> {
        ensure!(config.data_dir()? == self.engine.data_dir(), "a new `data_dir` needs a restart");
        let router = Router::new(Plan::build(config)?, config, self.engine.outbox()).await?;
        let prepared_api = api::prepare(&self.api, config, &self.engine)?;
        // Once every source has ended, only the sinks are renewed: a mended token ends a hold.
        let is_taking_events = !self.engine.is_draining();
        let prepared =
            if is_taking_events { Some(self.sources.prepare(config).await?) } else { None };
        self.engine.prepare(config).await?;
        self.sources.stop_outgoing(Some(config)).await;
        *self.engine.ingest.router.write().await = Arc::new(router);
        if let Some(prepared) = prepared {
            self.sources.start(prepared, config).await;
        }
        self.api.apply(prepared_api).await;
        self.engine.deliver(config).await
    }

    /// Resolves when every source has ended and every event is settled, or when a source fails
    /// and others should have gone on. It may be cancelled.
    pub async fn ended(&mut self) -> anyhow::Result<()> {
        while !self.sources.have_ended() && !self.sources.must_give_up() {
            self.sources.join_next().await;
        }
        if self.sources.must_give_up() {
            return Ok(());
        }
        self.engine.drain().await;
        for unshipped in self.engine.finish_shipping().await? {
            error!("{unshipped}");
            self.is_shipping_short = true;
        }
        Ok(())
    }

    /// Stops intake, finishes the requests in flight, and leaves the rest on disk.
    pub async fn stop(self) -> anyhow::Result<Report> {
        let Self { mut sources, engine, mut api, num_failed_before, is_shipping_short } = self;
        tokio::join!(api.stop(), sources.stop_outgoing(None));
        engine.stop().await;
        let ledger = engine.outbox().call(|store| store.ledger()).await?;
        let num_failed = ledger.num_failed().saturating_sub(num_failed_before);
        let has_failed = sources.has_failed() || is_shipping_short;
        drop(sources);
        engine.close().await?;
        Ok(Report { ledger, num_failed, has_failed })
    }
}
