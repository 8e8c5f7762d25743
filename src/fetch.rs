//! Outgoing HTTP requests, bounded in time and in the size of the reply.

use std::{error::Error, time::Duration};

use bytes::Bytes;
use http::{
    HeaderMap, StatusCode,
    header::{DATE, RETRY_AFTER},
};
use jiff::{Timestamp, fmt::rfc2822::DateTimeParser};
use reqwest::{Client, ClientBuilder, redirect};

/// A server's answer. The body may have been cut short, and need not be JSON.
#[derive(Debug, Default)]
pub struct Reply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Bytes,
}

#[derive(Clone, Copy)]
pub struct FetchLimits {
    /// For the request and its whole reply.
    pub timeout: Duration,
    /// The rest of a longer body is not read.
    pub max_reply_bytes: usize,
}

/// Why there is no reply. No message holds the URL, which may contain a token.
#[derive(Debug, thiserror::Error)]
pub enum FetchError {
    /// Nothing was sent.
    #[error("{0}")]
    InvalidRequest(String),
    /// Nothing was sent.
    #[error("{0}")]
    Connect(String),
    #[error("no complete reply came in time")]
    Timeout,
    #[error("{0}")]
    ConnectionLost(String),
}

/// The settings of the HTTP client that every sink shares.
pub fn client() -> ClientBuilder {
    Client::builder()
        .user_agent(concat!("postback/", env!("CARGO_PKG_VERSION")))
        // Credentials must not follow a redirect to another host.
        .redirect(redirect::Policy::none())
        // Shorter than a request's timeout, because only a failure to connect proves that nothing
        // was sent.
        .connect_timeout(Duration::from_secs(5))
        // Shorter than servers keep an idle connection, so that none is closed during a request.
        .pool_idle_timeout(Duration::from_secs(4))
}

pub async fn fetch(
    client: &Client,
    request: http::Request<Vec<u8>>,
    limits: FetchLimits,
) -> Result<Reply, FetchError> {
    let mut request = reqwest::Request::try_from(request)?;
    *request.timeout_mut() = Some(limits.timeout);
    let mut response = client.execute(request).await?;
    let mut body = Vec::new();
    while body.len() < limits.max_reply_bytes
        && let Some(piece) = response.chunk().await?
    {
        body.extend_from_slice(&piece);
    }
    let headers = std::mem::take(response.headers_mut());
    Ok(Reply { status: response.status(), headers, body: body.into() })
}

impl Reply {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// A header that holds a number of seconds.
    pub fn header_seconds(&self, name: &str) -> Option<Duration> {
        let seconds: f64 = self.header(name)?.trim().parse().ok()?;
        Duration::try_from_secs_f64(seconds.clamp(f64::MIN, u32::MAX.into())).ok()
    }

    /// `Retry-After`, as seconds or as a date (RFC 9110, section 10.2.3).
    pub fn retry_after(&self, now: Timestamp) -> Option<Duration> {
        let date = |name| DateTimeParser::new().parse_timestamp(self.header(name)?.trim()).ok();
        self.header_seconds(RETRY_AFTER.as_str()).or_else(|| {
            // The server's own date, where it gives one, makes a wrong clock here harmless.
            let server_now = date(DATE.as_str()).unwrap_or(now);
            server_now.duration_until(date(RETRY_AFTER.as_str())?).try_into().ok()
        })
    }
}

impl From<reqwest::Error> for FetchError {
    fn from(error: reqwest::Error) -> Self {
        let error = error.without_url();
        let chain = std::iter::successors(Some(&error as &dyn Error), |&error| error.source());
        let root_cause = chain.last().map(ToString::to_string).unwrap_or_default();
        if error.is_builder() {
            Self::InvalidRequest(root_cause)
        } else if error.is_connect() {
            Self::Connect(root_cause)
        } else if error.is_timeout() {
            Self::Timeout
        } else {
            Self::ConnectionLost(root_cause)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_read_as_seconds_or_as_a_date() {
        let now = "2026-12-21T09:00:00Z".parse().unwrap();
        for (text, expected) in [
            ("90", Some(90)),
            ("Mon, 21 Dec 2026 09:01:30 GMT", Some(90)),
            ("Mon, 21 Dec 2026 08:00:00 GMT", None),
            ("1e300", Some(u32::MAX.into())),
            ("-1", None),
            ("NaN", None),
            ("soon", None),
        ] {
            let headers = HeaderMap::from_iter([(RETRY_AFTER, text.parse().unwrap())]);
            let reply = Reply { headers, ..Reply::default() };
            assert_eq!(reply.retry_after(now), expected.map(Duration::from_secs), "{text}");
        }
    }
}
