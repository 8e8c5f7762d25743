//! Stand-ins for the platforms, on which a config and an outage can be rehearsed with no account.
//!
//! One loopback server plays them all and tells them apart by path. Each is a [`twin::Twin`]:
//! [`rules`] for what the platform takes, and a function that answers in the platform's words.

mod control;
mod faults;
mod journal;
mod oauth;
mod rules;
mod stage;
#[cfg(test)]
mod tests;
mod twin;
mod twins;

use std::{net::SocketAddr, sync::Arc, time::Duration};

use axum::response::Response;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::body::Incoming;
use jiff::Timestamp;
use tokio::time::timeout;
use tokio_util::sync::{CancellationToken, DropGuard};
use url::Url;

pub use self::{faults::FaultConfig, journal::Summary};
use self::{stage::Stage, twin::error};
use crate::server::{ConnectionLimits, Handler, Peer, Server, Site};

const MAX_BODY_BYTES: usize = 32 << 20;
const BODY_TIMEOUT: Duration = Duration::from_secs(60);

/// Serves until it is dropped.
pub struct Sandbox {
    origin: Url,
    stage: Arc<Stage>,
    _serving: DropGuard,
}

impl Sandbox {
    pub async fn start(address: SocketAddr, faults: FaultConfig) -> anyhow::Result<Self> {
        anyhow::ensure!(
            address.ip().is_loopback(),
            "cannot listen on {address}: the sandbox shows events to anyone who asks, \
             so it takes only a loopback address"
        );
        let stage = Arc::new(Stage::new(faults)?);
        let site =
            Site { handler: stage.clone(), tls: None, connections: ConnectionLimits::default() };
        let server = Server::bind(address, site)?;
        let origin = Url::parse(&format!("http://{}", server.address()))?;
        let stop = CancellationToken::new();
        tokio::spawn(server.run(stop.clone()));
        Ok(Self { origin, stage, _serving: stop.drop_guard() })
    }

    /// What a sink's `endpoint` is set to.
    pub fn origin(&self) -> &Url {
        &self.origin
    }

    /// What each platform has received, as a table with no final line break.
    pub fn summary(&self) -> Summary {
        self.stage.journal().summary.clone()
    }
}

impl Handler for Arc<Stage> {
    async fn respond(&self, request: http::Request<Incoming>, peer: &Peer) -> Response {
        let (head, body) = request.into_parts();
        let body = match timeout(BODY_TIMEOUT, Limited::new(body, MAX_BODY_BYTES).collect()).await {
            Ok(Ok(body)) => body.to_bytes(),
            Ok(Err(cause)) if cause.is::<LengthLimitError>() => {
                return error(413, "too_large", "the sandbox takes a body of at most 32 MiB");
            }
            _ => return error(408, "incomplete", "the body did not arrive whole"),
        };
        peer.request_received();
        if head.uri.path().starts_with(control::PREFIX) {
            control::answer(self, &head, &body)
        } else {
            self.answer(&head, &body, Timestamp::now()).await
        }
    }
}
