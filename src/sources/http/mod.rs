//! Accepts events over HTTP: postback's own API, the Segment tracking API, webhooks and beacons.
//!
//! `handler` takes a request from start to finish, and each other file is one of its steps.

mod auth;
mod body;
mod browser;
mod config;
mod cookies;
mod cors;
mod decoder;
mod handler;
mod reply;
mod routes;
mod secrets;
mod signature;
mod visitor;

use std::sync::Arc;

use anyhow::bail;
use async_trait::async_trait;
use tracing::info;

pub use self::config::HttpConfig;
use self::handler::IngestHandler;
use super::{
    OnReload, OpenedSource, PendingUpdate, Reconfigure, Source, SourceConfig, SourceContext,
    SourceInfo, SourceResource, decode::DecodingConfig,
};
use crate::{
    server::{Server, ServerHandle, ServerSettings, TlsConfig},
    yaml::Diagnostics,
};

#[async_trait]
impl Source for HttpConfig {
    fn info(&self) -> SourceInfo<'_> {
        let resource = SourceResource::Listener { address: self.address, tls: self.tls.as_ref() };
        SourceInfo { kind: "http", resource, is_finite: false }
    }

    fn check(&self, diagnostics: &mut Diagnostics) {
        self.check_settings(diagnostics);
    }

    fn read_variables(&mut self, _: &dyn Fn(&str) -> Option<String>) {}

    fn stdin_decoding(&self) -> DecodingConfig {
        DecodingConfig::default()
    }

    /// Closing the port and binding it again would refuse the clients that connect in between.
    fn on_reload(&self, new: &SourceConfig) -> OnReload {
        match new {
            SourceConfig::Http(new) if new.address == self.address => OnReload::KeepRunning,
            _ => OnReload::Restart,
        }
    }

    /// Binds the port. Clients that connect wait in the backlog until the source runs.
    async fn open(&self, context: SourceContext) -> anyhow::Result<OpenedSource> {
        let (context, config) = (Arc::new(context), self.clone());
        let server = Server::bind(self.address, settings(self, &context)?)?;
        let handle = HttpSourceHandle { handle: server.handle(), context: Arc::clone(&context) };
        let run = async move {
            info!(source = context.name, address = %server.address(), "listening");
            context.reporter.keep_paths(|path| config.api_at(path).is_some());
            server.run(context.stop.clone()).await;
            Ok(())
        };
        Ok(OpenedSource { run: Box::pin(run), reconfigure: Some(Box::new(handle)) })
    }
}

struct HttpSourceHandle {
    handle: ServerHandle<IngestHandler>,
    context: Arc<SourceContext>,
}

impl Reconfigure for HttpSourceHandle {
    /// Reads the TLS files again, so that a reload picks up a renewed certificate.
    fn prepare(&self, new: &SourceConfig) -> anyhow::Result<PendingUpdate> {
        let SourceConfig::Http(new) = new else { bail!("a new `type` needs a new source") };
        let (handle, settings) = (self.handle.clone(), settings(new, &self.context)?);
        let (reporter, new) = (self.context.reporter.clone(), new.clone());
        Ok(Box::new(move || {
            handle.serve(settings);
            reporter.keep_paths(|path| new.api_at(path).is_some());
        }))
    }
}

fn settings(
    config: &HttpConfig,
    context: &SourceContext,
) -> anyhow::Result<ServerSettings<IngestHandler>> {
    Ok(ServerSettings {
        handler: IngestHandler::new(config, context),
        tls: config.tls.as_ref().map(TlsConfig::load).transpose()?,
        connections: config.limits.connections.clone(),
    })
}
