//! Keeps a sink supplied with access tokens.

use std::{
    path::Path,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use jiff::Timestamp;
use tokio::time::Instant;

use super::{
    TokenError,
    cache::TokenCache,
    grant::{Grant, IssuedToken},
    rotation::RotatedToken,
};
use crate::{
    fetch::{FetchError, FetchLimits, fetch},
    yaml::Secret,
};

const LIMITS: FetchLimits =
    FetchLimits { timeout: Duration::from_secs(10), max_reply_bytes: 64 * 1024 };

/// The access tokens of one sink.
pub struct AccessTokens(Arc<TokenSource>);

struct TokenSource {
    grant: Grant,
    client: reqwest::Client,
    sink: String,
    cache: Mutex<TokenCache>,
    /// Held for the whole of a refresh, so that there is one at a time.
    rotation: Arc<tokio::sync::Mutex<RotatedToken>>,
}

impl AccessTokens {
    /// Does no I/O. Without a `data_dir`, a rotated refresh token lasts as long as this value.
    pub fn new(grant: Grant, client: reqwest::Client, sink: &str, data_dir: Option<&Path>) -> Self {
        let rotation = Arc::new(RotatedToken::new(grant.refresh_token(), sink, data_dir).into());
        Self(Arc::new(TokenSource {
            grant,
            client,
            sink: sink.into(),
            cache: Mutex::default(),
            rotation,
        }))
    }

    /// A token to send now. Callers that need a new one at the same time share one refresh.
    pub async fn current(&self) -> Result<Secret, TokenError> {
        let source = Arc::clone(&self.0);
        if let Some(cached) = source.cache().lookup(Instant::now()) {
            return cached;
        }
        let mut rotation = match Arc::clone(&source.rotation).try_lock_owned() {
            Ok(rotation) => rotation,
            Err(_) => {
                if let Some(token) = source.cache().usable(Instant::now()) {
                    return Ok(token);
                }
                Arc::clone(&source.rotation).lock_owned().await
            }
        };
        if let Some(cached) = source.cache().lookup(Instant::now()) {
            return cached;
        }
        // Spawned, so that cancelling the caller cannot lose a rotated token before it is saved.
        let refresh = tokio::spawn(async move { source.refresh(&mut rotation).await });
        refresh.await.unwrap_or_else(|_| Err(TokenError::no_reply("the refresh was interrupted")))
    }

    /// Reports that the platform accepted a token.
    pub fn confirm(&self) {
        self.0.cache().accepted();
    }

    /// Reports that the platform rejected `token`. It is replaced once, however many callers do.
    pub fn expire(&self, token: &Secret) {
        self.0.cache().rejected(token, Instant::now());
    }

    /// The current and recent tokens, which must be redacted from a platform's replies.
    pub fn secrets(&self) -> Vec<Secret> {
        self.0.cache().secrets()
    }
}

impl TokenSource {
    fn cache(&self) -> MutexGuard<'_, TokenCache> {
        self.cache.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn refresh(&self, rotation: &mut RotatedToken) -> Result<Secret, TokenError> {
        let requested_at = Instant::now();
        match self.exchange(rotation).await {
            Ok(issued) => {
                let lifetime = humantime::format_duration(issued.lifetime);
                tracing::debug!(sink = self.sink, %lifetime, "got an access token");
                self.cache().issued(&issued, requested_at);
                Ok(issued.access_token)
            }
            Err(error) => {
                let status = error.status.as_u16();
                let fallback = self.cache().failed(error, Instant::now());
                if fallback.is_ok() {
                    tracing::warn!(
                        sink = self.sink,
                        status,
                        "cannot get a new access token; using the old one while it lasts"
                    );
                }
                fallback
            }
        }
    }

    async fn exchange(&self, rotation: &mut RotatedToken) -> Result<IssuedToken, TokenError> {
        let rotated = rotation.newest().await.map_err(TokenError::bad_settings)?;
        self.cache().remember(rotated.as_ref());
        let request = self.grant.request(rotated.as_ref(), Timestamp::now());
        let request = request.map_err(TokenError::bad_settings)?;
        let reply = fetch(&self.client, request, LIMITS).await.map_err(fetch_error)?;
        let issued = self.grant.read(&reply, Timestamp::now())?;
        if let Some(token) = &issued.refresh_token {
            rotation.save(token).await;
        }
        Ok(issued)
    }
}

fn fetch_error(error: FetchError) -> TokenError {
    match error {
        FetchError::InvalidRequest(_) => TokenError::bad_settings("the token URL cannot be used"),
        FetchError::Timeout => TokenError::no_reply("the token endpoint did not answer in time"),
        FetchError::Connect(cause) | FetchError::ConnectionLost(cause) => {
            TokenError::no_reply(format!("no usable reply from the token endpoint: {cause}"))
        }
    }
}
