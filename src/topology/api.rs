//! Gives the API its view of a pipeline.

use std::sync::Arc;

use anyhow::Context;
use async_trait::async_trait;

use super::{
    engine::Engine,
    replay::{Hold, Outcome, Replayer, Rules},
};
use crate::{
    api::{Api, Instance, Prepared, Refusal, Replay},
    config::Config,
};

pub fn prepare(api: &Api, config: &Config, engine: &Engine) -> anyhow::Result<Prepared> {
    let name = config.files.first().and_then(|file| file.file_stem()).unwrap_or_default();
    let sinks = config.sinks.iter().map(|(name, it)| (name.clone(), it.platform.profile().kind));
    let instance = Instance {
        name: name.to_string_lossy().into_owned(),
        sources: config.sources.keys().cloned().collect(),
        transforms: config.transforms.keys().cloned().collect(),
        sinks: sinks.collect(),
        data_dir: engine.data_dir().to_owned(),
        max_outbox_size: config.outbox.max_size.0,
        outbox: engine.outbox().clone(),
        replayer: Box::new(Replayer::new(Arc::clone(&engine.ingest))),
    };
    api.prepare(config.api.as_ref(), instance).context("api")
}

#[async_trait]
impl Replay for Replayer {
    async fn replay(&self, batch_id: &str, force: bool) -> Result<u64, Refusal> {
        let rules = Rules { allows_duplicates: force, ..Rules::default() };
        Err(match self.replay(batch_id, rules).await? {
            Outcome::Replayed(amount) => return Ok(amount.events),
            Outcome::Gone => Refusal::NoSuchLetter,
            Outcome::Held(Hold::MayCountTwice(doubt)) => Refusal::MayDoubleCount(doubt.to_string()),
            Outcome::Held(Hold::OutboxFull) => Refusal::OutboxFull,
            Outcome::Held(hold) => Refusal::NotReplayable(hold.to_string()),
        })
    }
}
