//! Opens, reloads and closes the API's port.

use std::net::SocketAddr;

use anyhow::ensure;
use axum::response::Response;
use hyper::{body::Incoming, service::Service};
use hyper_util::service::TowerToHyperService;
use tokio::task::JoinHandle;
use tokio_util::sync::{CancellationToken, DropGuard};
use tracing::{Instrument, info};

use super::{
    charts::SharedSamples,
    guard::{Guard, PeerIp},
    routes,
    state::ApiState,
};
use crate::{
    config::{ApiConfig, Config},
    outbox::OutboxReader,
    server::{ConnectionLimits, Handler, Peer, Server, ServerHandle, ServerSettings, TlsConfig},
    supervisor::Supervisor,
    topology::Engine,
};

/// Few, so that the sources and the outbox do not run out of file descriptors.
const MAX_CONNECTIONS: usize = 64;

#[derive(Default)]
pub struct Api {
    listener: Option<ApiListener>,
    samples: SharedSamples,
}

struct ApiListener {
    configured_address: SocketAddr,
    handle: ServerHandle<RouterHandler>,
    stop: DropGuard,
    task: JoinHandle<()>,
}

/// A change of settings that can no longer fail.
pub enum ApiChange {
    Close,
    Replace(ServerSettings<RouterHandler>),
    Open {
        server: Server<RouterHandler>,
        configured_address: SocketAddr,
        reader: OutboxReader,
        supervisor: Supervisor,
    },
}

pub struct RouterHandler(TowerToHyperService<axum::Router>);

impl Api {
    /// Does what can fail, and changes nothing.
    pub fn prepare(&self, config: &Config, engine: &Engine) -> anyhow::Result<ApiChange> {
        let Some(ApiConfig { address, token, tls }) = &config.api else {
            return Ok(ApiChange::Close);
        };
        let state = ApiState::new(config, engine, self.samples.clone());
        let router = routes::router(state, Guard::new(token.as_ref()));
        let settings = ServerSettings {
            handler: RouterHandler(TowerToHyperService::new(router)),
            tls: tls.as_ref().map(TlsConfig::load).transpose()?,
            connections: ConnectionLimits {
                max_connections: Some(MAX_CONNECTIONS),
                ..ConnectionLimits::default()
            },
        };
        let current = self.listener.as_ref().map(|listener| listener.configured_address);
        if current == Some(*address) {
            return Ok(ApiChange::Replace(settings));
        }
        ensure!(
            current.is_none_or(|current| current.port() == 0 || current.port() != address.port()),
            "another IP address on the same port needs a restart"
        );
        let (server, reader) =
            (Server::bind(*address, settings)?, engine.outbox().reader().clone());
        Ok(ApiChange::Open {
            server,
            configured_address: *address,
            reader,
            supervisor: engine.supervisor().clone(),
        })
    }

    pub async fn apply(&mut self, change: ApiChange) {
        match change {
            ApiChange::Close => self.stop().await,
            ApiChange::Replace(settings) => {
                self.listener.as_ref().expect("`prepare` found a listener").handle.serve(settings);
            }
            ApiChange::Open { server, configured_address, reader, supervisor } => {
                self.stop().await;
                info!(component = "api", address = %server.address(), "listening");
                let (handle, stop) = (server.handle(), CancellationToken::new());
                let (serving, samples) = (server.run(stop.clone()), self.samples.clone());
                let run = async move {
                    tokio::select! {
                        () = serving => {}
                        () = samples.collect(&reader) => {}
                    }
                };
                let run = supervisor.watch("the API", run);
                let (task, stop) = (tokio::spawn(run.in_current_span()), stop.drop_guard());
                self.listener = Some(ApiListener { configured_address, handle, stop, task });
            }
        }
    }

    /// Lets the requests in flight finish.
    pub async fn stop(&mut self) {
        if let Some(ApiListener { stop, task, .. }) = self.listener.take() {
            drop(stop);
            // A panic in it has been logged, and there is nothing left to undo.
            let _ = task.await;
        }
    }
}

impl Handler for RouterHandler {
    async fn respond(&self, mut request: http::Request<Incoming>, peer: &Peer) -> Response {
        request.extensions_mut().insert(PeerIp(peer.ip));
        let Ok(response) = self.0.call(request).await;
        response
    }
}
