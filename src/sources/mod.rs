//! Where events come from. A source cuts its input into JSON documents and hands them to an
//! [`Ingest`]; it acknowledges them only when that has returned.

mod broker;
mod complaints;
mod decode;
mod file;
pub mod http;
mod intake;
mod kafka;
mod offer;
mod segment;
mod sqs;
mod stdin;

use std::{net::SocketAddr, pin::Pin, sync::Arc};

pub use file::FileConfig;
pub use intake::{Ack, Ingest, IngestError, Input, OnUnreadable, Rejection, Submission};
use schemars::JsonSchema;
use serde::Deserialize;
use tokio_util::sync::CancellationToken;

use self::{
    broker::Acknowledge, http::HttpConfig, kafka::KafkaConfig, sqs::SqsConfig, stdin::StdinConfig,
};
use crate::{
    event::Defaults, outbox::Checkpoint, progress::ProgressDisplay, server::TlsConfig,
    yaml::Diagnostics,
};

/// Where events come from.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum SourceConfig {
    /// Takes events over HTTP: postback's own API, the Segment tracking API and webhooks.
    #[serde(alias = "http_server")]
    Http(Box<HttpConfig>),
    /// Reads events from standard input until it ends.
    Stdin(StdinConfig),
    /// Reads events from files, and follows them as they grow and are rotated.
    File(FileConfig),
    /// Reads Kafka topics as one member of a consumer group.
    Kafka(Box<KafkaConfig>),
    /// Reads an Amazon SQS queue.
    #[serde(alias = "aws_sqs")]
    Sqs(Box<SqsConfig>),
}

/// What the pipeline gives each source.
pub struct SourceContext {
    pub name: String,
    pub intake: Arc<dyn Ingest>,
    pub defaults: Defaults,
    pub stop: CancellationToken,
    pub progress: Arc<dyn ProgressDisplay>,
}

/// A source that holds what it needs, such as its port, and has taken no event yet.
pub struct Opened {
    /// Runs until the input ends or [`SourceContext::stop`] is cancelled.
    pub run: Pin<Box<dyn Future<Output = anyhow::Result<()>> + Send>>,
    /// Changes the settings of an HTTP source while it listens.
    pub http: Option<http::Handle>,
}

impl SourceConfig {
    pub fn check(&self, diagnostics: &mut Diagnostics) {
        match self {
            Self::Http(config) => config.check(diagnostics),
            Self::Stdin(config) => config.decoding.check(diagnostics),
            Self::File(config) => config.check(diagnostics),
            Self::Kafka(config) => config.check(diagnostics),
            Self::Sqs(config) => config.check(diagnostics),
        }
    }

    /// Takes what it needs from the config's variables.
    pub fn complete(&mut self, variable: impl Fn(&str) -> Option<String>) {
        if let Self::Sqs(config) = self {
            config.complete(variable);
        }
    }

    /// Its `type`.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Http(_) => "http",
            Self::Stdin(_) => "stdin",
            Self::File(_) => "file",
            Self::Kafka(_) => "kafka",
            Self::Sqs(_) => "sqs",
        }
    }

    pub fn listen_address(&self) -> Option<SocketAddr> {
        match self {
            Self::Http(config) => Some(config.address),
            _ => None,
        }
    }

    /// Whether its input can come to an end.
    pub fn is_finite(&self) -> bool {
        self.reads_stdin() || self.as_import().is_some()
    }

    /// Its settings, if it reads files once.
    pub fn as_import(&self) -> Option<&FileConfig> {
        match self {
            Self::File(config) if config.read_once => Some(config),
            _ => None,
        }
    }

    /// Whether a source that runs with these settings goes on through a reload to `new`. A port
    /// and standard input cannot be let go and taken again, and a long poll that is cut off can
    /// leave messages hidden. Any other source restarts, and so takes up a rotated secret.
    pub fn lasts_into(&self, new: &Self) -> bool {
        match (self, new) {
            (Self::Http(old), Self::Http(new)) => old.address == new.address,
            (Self::Stdin(_), Self::Stdin(_)) => true,
            // One that waits for its sinks must not have them changed under it.
            (Self::Sqs(old), Self::Sqs(new)) => {
                old == new && old.acknowledge == Acknowledge::Stored
            }
            _ => false,
        }
    }

    pub fn tls(&self) -> Option<&TlsConfig> {
        match self {
            Self::Http(config) => config.tls.as_ref(),
            _ => None,
        }
    }

    pub fn reads_stdin(&self) -> bool {
        matches!(self, Self::Stdin(_))
    }

    /// A source that reads stdin in this one's format.
    pub fn on_stdin(&self) -> Self {
        let decoding = match self {
            Self::Stdin(config) => config.decoding.clone(),
            Self::File(config) => config.decoding_for_stream(),
            _ => Default::default(),
        };
        Self::Stdin(StdinConfig { decoding })
    }

    /// Whether reading takes events away from whoever else would read them.
    pub fn consumes_a_broker(&self) -> bool {
        matches!(self, Self::Kafka(_) | Self::Sqs(_))
    }

    /// Does what can fail early, so that a pipeline starts whole or not at all.
    pub async fn open(&self, context: SourceContext) -> anyhow::Result<Opened> {
        match self {
            Self::Http(config) => {
                let source = http::Source::bind(config, context)?;
                Ok(Opened { http: Some(source.handle()), run: Box::pin(source.run()) })
            }
            Self::Stdin(config) => {
                Ok(Opened { http: None, run: Box::pin(stdin::run(config.clone(), context)) })
            }
            Self::File(config) => {
                let source = file::Source::open(config.clone(), context).await?;
                Ok(Opened { http: None, run: Box::pin(source.run()) })
            }
            Self::Kafka(config) => {
                Ok(Opened { http: None, run: Box::pin(kafka::Source::new(config, context)?.run()) })
            }
            Self::Sqs(config) => {
                Ok(Opened { http: None, run: Box::pin(sqs::run(*config.clone(), context)) })
            }
        }
    }
}
