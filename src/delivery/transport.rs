//! Sends one batch over HTTP and reads the answer.

use std::{
    panic::AssertUnwindSafe,
    path::Path,
    time::{Duration, Instant},
};

use futures_util::FutureExt;
use jiff::Timestamp;
use reqwest::Client;

use super::{
    SinkContext,
    batch::Batch,
    failure::{Attempt, Failure},
    redact::{mask, redact},
    shared_limit::{SharedRateLimiter, Throttled},
};
use crate::{
    auth::AccessTokens,
    fetch::{FetchError, FetchLimits, Reply},
    sinks::{
        EventOutcome, FailureKind, Outcomes, Payload, PlatformError, RequestError, Sink, Verdict,
    },
    yaml::Secret,
};

/// Room for a reason for each event of the largest batch. The rest of a reply is not read.
const MAX_REPLY_BYTES: usize = 2 << 20;

pub struct Transport {
    sink: Sink,
    client: Client,
    timeout: Duration,
    tokens: Option<AccessTokens>,
    shared_limit: Option<SharedRateLimiter>,
}

impl Transport {
    pub fn new(sink: Sink, client: Client, context: &SinkContext, data_dir: &Path) -> Self {
        let tokens = (sink.grant().cloned()).map(|grant| {
            AccessTokens::new(grant, client.clone(), &context.queue.sink, Some(data_dir))
        });
        Self {
            sink,
            client,
            timeout: context.settings.request_timeout,
            tokens,
            shared_limit: SharedRateLimiter::new(context),
        }
    }

    /// Waits for room in the shared rate limit. It may be cancelled.
    pub(super) async fn admit(&self, batch: &Batch) -> Result<(), Throttled> {
        match &self.shared_limit {
            Some(shared_limit) => shared_limit.admit(batch).await,
            None => Ok(()),
        }
    }

    pub(super) async fn send(&self, batch: &Batch) -> Attempt {
        let started = Instant::now();
        let mut retry_after = None;
        let exchange = AssertUnwindSafe(self.exchange(batch, &mut retry_after)).catch_unwind();
        let mut answer = exchange.await.unwrap_or_else(|_| {
            let message = "a bug in postback; the log has the details";
            Err(Failure {
                kind: FailureKind::Rejected,
                ..Failure::unanswered("internal_error", message)
            })
        });
        self.redact_answer(&mut answer);
        let attempt = Attempt { answer, retry_after, latency: started.elapsed() };
        if let Some((shared_limit, wait)) =
            self.shared_limit.as_ref().zip(attempt.requested_pause())
        {
            shared_limit.pause(wait).await;
        }
        attempt
    }

    async fn exchange(
        &self,
        batch: &Batch,
        retry_after: &mut Option<Duration>,
    ) -> Result<Verdict, Failure> {
        let token = match &self.tokens {
            Some(tokens) => Some(tokens.current().await.map_err(Failure::before_sending)?),
            None => None,
        };
        let request = self.request(batch, token.as_ref())?;
        let reply = fetch(&self.client, request, self.timeout).await?;
        *retry_after = reply.retry_after(Timestamp::now());
        let verdict = self.sink.verdict(&reply, batch.len());
        if let Some((tokens, token)) = self.tokens.as_ref().zip(token) {
            match verdict.outcomes {
                Outcomes::Failed(PlatformError { kind: FailureKind::BadToken, .. }) => {
                    tokens.expire(&token)
                }
                Outcomes::Failed(_) => {}
                Outcomes::Sent | Outcomes::PerEvent(_) => tokens.confirm(),
            }
        }
        Ok(verdict)
    }

    fn request(
        &self,
        batch: &Batch,
        oauth_token: Option<&Secret>,
    ) -> Result<http::Request<Vec<u8>>, Failure> {
        let bodies: Vec<_> = batch.entries.iter().map(|entry| entry.record.body()).collect();
        let batch_key = batch.entries[0].record.key();
        let payload = Payload { batch_key, bodies: &bodies, oauth_token };
        self.sink.request(&payload).map_err(|error| match error {
            RequestError::InvalidSetting(cause) => invalid_request(&cause),
            RequestError::UnreadableKey => {
                Failure::unsent(FailureKind::Rejected, "unreadable_key", error.to_string())
            }
        })
    }

    fn redact_answer(&self, answer: &mut Result<Verdict, Failure>) {
        let tokens = self.tokens.as_ref().map(AccessTokens::secrets).unwrap_or_default();
        let mut secrets = self.sink.secrets();
        secrets.extend(&tokens);
        let clear = |text: &mut String| *text = redact(text, secrets.iter().copied());
        let clear_error =
            |error: &mut PlatformError| [&mut error.code, &mut error.message].map(clear);
        let verdict = match answer {
            Ok(verdict) => verdict,
            Err(Failure { code, message, .. }) => {
                return [code, message].into_iter().for_each(clear);
            }
        };
        verdict.warning.iter_mut().for_each(clear);
        let is_plain = |id: &String| id.len() <= 128 && id.bytes().all(|it| it.is_ascii_graphic());
        let repeats_secret = |id: &String| mask(id, secrets.iter().copied()) != *id;
        verdict.request_id.take_if(|id| !is_plain(id) || repeats_secret(id));
        match &mut verdict.outcomes {
            Outcomes::Sent => {}
            Outcomes::Failed(error) => _ = clear_error(error),
            Outcomes::PerEvent(outcomes) => {
                for outcome in outcomes {
                    if let EventOutcome::Failed(error) = outcome {
                        clear_error(error);
                    }
                }
            }
        }
    }
}

/// Makes a request to a platform and reads a bounded part of its reply.
pub async fn fetch(
    client: &Client,
    request: http::Request<Vec<u8>>,
    timeout: Duration,
) -> Result<Reply, Failure> {
    let limits = FetchLimits { timeout, max_reply_bytes: MAX_REPLY_BYTES };
    crate::fetch::fetch(client, request, limits).await.map_err(|error| match error {
        FetchError::InvalidRequest(cause) => invalid_request(&cause),
        FetchError::Connect(cause) => {
            Failure::unsent(FailureKind::Transient, "connection_failed", cause)
        }
        FetchError::Timeout => {
            Failure::unanswered("timeout", "no complete reply came within `request.timeout`")
        }
        FetchError::ConnectionLost(cause) => Failure::unanswered("connection_lost", cause),
    })
}

pub fn invalid_request(cause: &dyn std::fmt::Display) -> Failure {
    let message = format!("a setting cannot go into a URL or a header: {cause}");
    Failure::unsent(FailureKind::Settings, "bad_settings", message)
}
