//! Keeps a sink supplied with access tokens.
//!
//! `sinks` describes the exchange with a token endpoint. This module decides when to make it
//! (`supply`, which takes the time as an argument), makes it, and remembers a refresh token that
//! the platform replaced (`rotation`).

mod rotation;
mod supply;

use std::{
    path::Path,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use http::{StatusCode, header::RETRY_AFTER};
use http_body_util::{BodyExt, Limited};
use jiff::Timestamp;
use tokio::time::Instant;

use self::{rotation::Rotation, supply::Supply};
use crate::{
    fetch::Reply,
    sinks::{FailureKind, Grant, Issued, PlatformError},
    yaml::Secret,
};

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_REPLY_BYTES: usize = 64 * 1024;

/// The access tokens of one sink.
pub struct AccessTokens(Arc<Shared>);

struct Shared {
    grant: Grant,
    client: reqwest::Client,
    sink: String,
    supply: Mutex<Supply>,
    /// Held for the whole of a refresh, so that there is one at a time.
    rotation: Arc<tokio::sync::Mutex<Rotation>>,
}

impl AccessTokens {
    /// Does no I/O. Without a `data_dir`, a rotated refresh token lasts as long as this value.
    pub fn new(grant: Grant, client: reqwest::Client, sink: &str, data_dir: Option<&Path>) -> Self {
        let rotation = Arc::new(Rotation::new(grant.refresh_token(), sink, data_dir).into());
        Self(Arc::new(Shared {
            grant,
            client,
            sink: sink.into(),
            supply: Mutex::default(),
            rotation,
        }))
    }

    /// A token to send now. A fault is `Transient`, `Throttled` or `Settings`.
    pub async fn current(&self) -> Result<Secret, PlatformError> {
        let shared = Arc::clone(&self.0);
        if let Some(answer) = shared.supply().answer(Instant::now()) {
            return answer;
        }
        let mut rotation = match Arc::clone(&shared.rotation).try_lock_owned() {
            Ok(rotation) => rotation,
            Err(_) => {
                if let Some(token) = shared.supply().usable(Instant::now()) {
                    return Ok(token);
                }
                Arc::clone(&shared.rotation).lock_owned().await
            }
        };
        if let Some(answer) = shared.supply().answer(Instant::now()) {
            return answer;
        }
        // A task of its own, because a caller that gives up must not lose a rotated token.
        let refresh = tokio::spawn(async move { shared.refresh(&mut rotation).await });
        refresh.await.unwrap_or_else(|_| Err(no_reply("the refresh was interrupted")))
    }

    /// Tells that the platform took a token.
    pub fn confirm(&self) {
        self.0.supply().accepted();
    }

    /// Tells that the platform refused `token`. Many callers may say so; it is replaced once.
    pub fn expire(&self, token: &Secret) {
        self.0.supply().refused(token, Instant::now());
    }

    /// The tokens that are in use or lately were, so that a platform's text can be cleared of them.
    pub fn secrets(&self) -> Vec<Secret> {
        self.0.supply().secrets()
    }
}

impl Shared {
    fn supply(&self) -> MutexGuard<'_, Supply> {
        self.supply.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn refresh(&self, rotation: &mut Rotation) -> Result<Secret, PlatformError> {
        let asked_at = Instant::now();
        match self.exchange(rotation).await {
            Ok(issued) => {
                let lifetime = humantime::format_duration(issued.lifetime);
                tracing::debug!(sink = self.sink, %lifetime, "got an access token");
                self.supply().issued(&issued, asked_at);
                Ok(issued.access_token)
            }
            Err(fault) => {
                let status = fault.status.as_u16();
                let answer = self.supply().failed(fault, Instant::now());
                if answer.is_ok() {
                    tracing::warn!(
                        sink = self.sink,
                        status,
                        "cannot get a new access token; using the old one while it lasts"
                    );
                }
                answer
            }
        }
    }

    async fn exchange(&self, rotation: &mut Rotation) -> Result<Issued, PlatformError> {
        let rotated = rotation.newest().await.map_err(unusable)?;
        self.supply().remember(rotated.as_ref());
        let request = self.grant.request(rotated.as_ref(), Timestamp::now()).map_err(unusable)?;
        let request = request.try_into().map_err(|_| unusable("the token URL cannot be used"))?;
        let reply = tokio::time::timeout(TIMEOUT, self.post(request))
            .await
            .map_err(|_| no_reply("the token endpoint did not answer in time"))?
            .map_err(|error| {
                no_reply(format!("no usable reply from the token endpoint: {}", error.root_cause()))
            })?;
        let issued = self.grant.read(&reply).map_err(|fault| with_retry_after(fault, &reply))?;
        if let Some(token) = &issued.refresh_token {
            rotation.keep(token).await;
        }
        Ok(issued)
    }

    async fn post(&self, request: reqwest::Request) -> anyhow::Result<Reply> {
        let response = self.client.execute(request).await.map_err(reqwest::Error::without_url)?;
        let (head, body) = http::Response::from(response).into_parts();
        let body = Limited::new(body, MAX_REPLY_BYTES).collect().await;
        let body = body.map_err(anyhow::Error::from_boxed)?.to_bytes();
        Ok(Reply { status: head.status, headers: head.headers, body })
    }
}

fn with_retry_after(mut fault: PlatformError, reply: &Reply) -> PlatformError {
    if let FailureKind::Throttled { wait } = &mut fault.kind {
        let seconds = reply.headers.get(RETRY_AFTER).and_then(|it| it.to_str().ok()?.parse().ok());
        *wait = seconds.map(Duration::from_secs);
    }
    fault
}

fn no_reply(message: impl ToString) -> PlatformError {
    PlatformError {
        kind: FailureKind::Transient,
        status: StatusCode::SERVICE_UNAVAILABLE,
        code: "token_endpoint".into(),
        message: message.to_string(),
        is_partial: false,
    }
}

fn unusable(message: impl ToString) -> PlatformError {
    PlatformError {
        kind: FailureKind::Settings,
        status: StatusCode::UNAUTHORIZED,
        code: "oauth".into(),
        message: message.to_string(),
        is_partial: false,
    }
}
