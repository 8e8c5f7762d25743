//! Reads events from Kafka as one member of a consumer group.

mod config;
mod member;
mod offsets;
mod options;
mod poll;

use async_trait::async_trait;

pub use self::config::KafkaConfig;
use self::poll::KafkaSource;
use super::{
    OnReload, OpenedSource, Source, SourceConfig, SourceContext, SourceInfo, SourceResource,
    decode::DecodingConfig,
};
use crate::yaml::Diagnostics;

#[async_trait]
impl Source for KafkaConfig {
    fn info(&self) -> SourceInfo<'_> {
        SourceInfo { kind: "kafka", resource: SourceResource::Broker, is_finite: false }
    }

    fn check(&self, diagnostics: &mut Diagnostics) {
        self.check_settings(diagnostics);
    }

    fn read_variables(&mut self, _: &dyn Fn(&str) -> Option<String>) {}

    fn stdin_decoding(&self) -> DecodingConfig {
        DecodingConfig::default()
    }

    /// Even unchanged settings may name TLS files that have been replaced.
    fn on_reload(&self, _: &SourceConfig) -> OnReload {
        OnReload::Restart
    }

    async fn open(&self, context: SourceContext) -> anyhow::Result<OpenedSource> {
        let source = KafkaSource::new(self, context)?;
        Ok(OpenedSource { run: Box::pin(source.run()), reconfigure: None })
    }
}
