//! Takes events over HTTP: postback's own API, the Segment tracking API, webhooks and beacons.
//!
//! `handler` is the way of a request, and each other file is one step of it.

mod auth;
mod body;
mod config;
mod cors;
mod documents;
mod handler;
mod reply;
mod signature;
mod visitor;

use std::{net::SocketAddr, sync::Arc};

use anyhow::ensure;
use tracing::info;

pub use self::config::HttpConfig;
use self::handler::Events;
use super::{Ingest, SourceContext};
use crate::server::{Server, Site, Switch, TlsConfig};

/// A source that holds its port. Clients that connect wait until it runs.
pub struct Source {
    server: Server<Events>,
    configured_address: SocketAddr,
    context: SourceContext,
}

impl Source {
    pub fn bind(config: &HttpConfig, context: SourceContext) -> anyhow::Result<Self> {
        let site = site(config, &context.name, &context.intake)?;
        let server = Server::bind(config.address, site)?;
        Ok(Self { server, configured_address: config.address, context })
    }

    pub fn handle(&self) -> Handle {
        Handle {
            switch: self.server.switch(),
            configured_address: self.configured_address,
            name: self.context.name.clone(),
            intake: self.context.intake.clone(),
        }
    }

    pub async fn run(self) -> anyhow::Result<()> {
        info!(source = self.context.name, address = %self.server.address(), "listening");
        self.server.run(self.context.stop).await;
        Ok(())
    }
}

/// Changes a source's settings while it listens.
pub struct Handle {
    switch: Switch<Events>,
    configured_address: SocketAddr,
    name: String,
    intake: Arc<dyn Ingest>,
}

impl Handle {
    /// Reads the TLS files again, and changes nothing.
    pub fn prepare(&self, config: &HttpConfig) -> anyhow::Result<Renewal> {
        ensure!(config.address == self.configured_address, "a new `address` needs a new listener");
        Ok(Renewal { switch: self.switch.clone(), site: site(config, &self.name, &self.intake)? })
    }
}

/// A change of settings that can no longer fail.
pub struct Renewal {
    switch: Switch<Events>,
    site: Site<Events>,
}

impl Renewal {
    pub fn apply(self) {
        self.switch.serve(self.site);
    }
}

fn site(config: &HttpConfig, name: &str, intake: &Arc<dyn Ingest>) -> anyhow::Result<Site<Events>> {
    Ok(Site {
        handler: Events::new(config, name, intake.clone()),
        tls: config.tls.as_ref().map(TlsConfig::load).transpose()?,
        connections: config.limits.connections.clone(),
    })
}
