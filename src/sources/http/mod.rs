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
    Ingest, OnReload, OpenedSource, PendingUpdate, Reconfigure, Source, SourceConfig,
    SourceContext, SourceInfo, SourceResource, decode::DecodingConfig,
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
        let SourceContext { name, ingest, stop, .. } = context;
        let server = Server::bind(self.address, settings(self, &name, &ingest)?)?;
        let handle = HttpSourceHandle { handle: server.handle(), name: name.clone(), ingest };
        let run = async move {
            info!(source = name, address = %server.address(), "listening");
            server.run(stop).await;
            Ok(())
        };
        Ok(OpenedSource { run: Box::pin(run), reconfigure: Some(Box::new(handle)) })
    }
}

struct HttpSourceHandle {
    handle: ServerHandle<IngestHandler>,
    name: String,
    ingest: Arc<dyn Ingest>,
}

impl Reconfigure for HttpSourceHandle {
    /// Reads the TLS files again, so that a reload picks up a renewed certificate.
    fn prepare(&self, new: &SourceConfig) -> anyhow::Result<PendingUpdate> {
        let SourceConfig::Http(new) = new else { bail!("a new `type` needs a new source") };
        let (handle, settings) = (self.handle.clone(), settings(new, &self.name, &self.ingest)?);
        Ok(Box::new(move || handle.serve(settings)))
    }
}

fn settings(
    config: &HttpConfig,
    name: &str,
    ingest: &Arc<dyn Ingest>,
) -> anyhow::Result<ServerSettings<IngestHandler>> {
    Ok(ServerSettings {
        handler: IngestHandler::new(config, name, ingest.clone()),
        tls: config.tls.as_ref().map(TlsConfig::load).transpose()?,
        connections: config.limits.connections.clone(),
    })
}
