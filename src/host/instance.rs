//! A pipeline and its API, which start, reload and stop together.

use std::sync::Arc;

use anyhow::Context;
use tracing::{Span, error_span, info, warn};

use crate::{
    api::Api,
    config::Config,
    progress::ProgressDisplay,
    tap::TapServer,
    topology::{Pipeline, RunReport},
};

pub struct Instance {
    pipeline: Pipeline,
    api: Api,
    tap: Option<TapServer>,
}

/// Names the pipeline in the log. Its level is the highest, so that no filter drops it.
pub fn pipeline_span(config: &Config) -> Span {
    error_span!("pipeline", pipeline = %config.name())
}

impl Instance {
    /// Starts everything or nothing.
    pub async fn start(
        config: &Config,
        client: reqwest::Client,
        progress: Arc<dyn ProgressDisplay>,
    ) -> anyhow::Result<Self> {
        let (mut pipeline, mut api) =
            (Pipeline::open(config, client, progress).await?, Api::default());
        let api_change = api.prepare(config, pipeline.engine()).context("api")?;
        pipeline.start(config).await?;
        api.apply(api_change).await;
        let engine = pipeline.engine();
        // Some file systems have no sockets, which is no reason not to deliver.
        let tap = TapServer::start(engine.data_dir(), engine.outbox().tap().clone())
            .inspect_err(|cause| warn!(%cause, "cannot open the socket for `postback tap`"))
            .ok();
        info!(data_dir = &*pipeline.engine().data_dir().to_string_lossy(), "running");
        Ok(Self { pipeline, tap, api })
    }

    pub async fn reload(&mut self, config: &Config) -> anyhow::Result<()> {
        let api_change = self.api.prepare(config, self.pipeline.engine()).context("api")?;
        self.pipeline.reload(config).await?;
        self.api.apply(api_change).await;
        info!("reloaded");
        Ok(())
    }

    /// See [`Pipeline::ended`].
    pub async fn ended(&mut self) -> anyhow::Result<()> {
        self.pipeline.ended().await
    }

    pub async fn stop(mut self) -> anyhow::Result<RunReport> {
        self.tap.iter_mut().for_each(TapServer::unlink);
        tokio::join!(self.api.stop(), self.pipeline.stop_intake());
        self.pipeline.stop().await
    }
}
