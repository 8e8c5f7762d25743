//! Decides which process sends what a replay or a backfill queues.

use anyhow::Context;
use tracing::info;

use crate::{
    config::Config,
    fetch,
    outbox::{Outbox, StoreError},
    progress,
    topology::Engine,
};

pub enum Sender {
    /// No daemon is running, so this process has locked the data directory.
    ThisProcess(Box<Engine>),
    /// The outbox that the daemon sends from.
    Daemon(Outbox),
}

impl Sender {
    pub async fn find(config: &Config) -> anyhow::Result<Self> {
        match Engine::open(config, fetch::client().build()?, progress::hidden()).await {
            Ok(engine) => Ok(Self::ThisProcess(Box::new(engine))),
            Err(error) if matches!(error.downcast_ref(), Some(StoreError::InUse(_))) => {
                info!("postback is running in the data directory, and does the sending");
                Outbox::open_beside_daemon(&config.data_dir()?, config.outbox.max_size.0)?
                    .map(Self::Daemon)
                    .context("postback is just starting in the data directory: try again")
            }
            Err(error) => Err(error),
        }
    }
}

/// Runs `work` until it ends or the engine fails, and then stops the engine.
pub async fn run_and_close<T>(
    mut engine: Engine,
    work: impl AsyncFnOnce(&mut Engine) -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    let (panicked, outbox) = (engine.panicked(), engine.outbox().clone());
    let result = tokio::select! {
        result = work(&mut engine) => result,
        panicked = panicked => Err(panicked.into()),
        error = outbox.blocked_by_damage() => Err(error.into()),
    };
    drop(outbox);
    let stopped = engine.stop().await;
    let closed = engine.close().await;
    result.and_then(|value| stopped.and(closed).map(|()| value))
}
