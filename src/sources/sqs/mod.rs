//! Reads events from an SQS queue, which any number of instances can share.

mod config;
mod consumer;
mod envelope;
mod settlement;
mod subscription;

use async_trait::async_trait;

pub use self::config::SqsConfig;
use super::{
    OnReload, OpenedSource, Source, SourceConfig, SourceContext, SourceInfo, SourceResource,
    broker::Acknowledge, decode::DecodingConfig,
};
use crate::{aws, yaml::Diagnostics};

#[async_trait]
impl Source for SqsConfig {
    fn info(&self) -> SourceInfo<'_> {
        SourceInfo { kind: "sqs", resource: SourceResource::Broker, is_finite: false }
    }

    fn check(&self, diagnostics: &mut Diagnostics) {
        self.check_settings(diagnostics);
    }

    fn read_variables(&mut self, variable: &dyn Fn(&str) -> Option<String>) {
        self.keys = aws::access_key_in(variable);
    }

    fn stdin_decoding(&self) -> DecodingConfig {
        DecodingConfig::default()
    }

    /// Cancelling a long poll can leave messages invisible, so an unchanged source keeps running.
    /// Under `acknowledge: settled` it restarts, because the sinks that it waits for may change.
    fn on_reload(&self, new: &SourceConfig) -> OnReload {
        match new {
            SourceConfig::Sqs(new) if **new == *self && self.acknowledge == Acknowledge::Stored => {
                OnReload::KeepRunning
            }
            _ => OnReload::Restart,
        }
    }

    async fn open(&self, context: SourceContext) -> anyhow::Result<OpenedSource> {
        Ok(OpenedSource { run: Box::pin(consumer::run(self.clone(), context)), reconfigure: None })
    }
}
