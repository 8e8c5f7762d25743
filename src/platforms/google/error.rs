//! The `error` object that every Google API answers a failed request with.

use std::time::Duration;

use serde_json::Value;

use crate::{
    fetch::Reply,
    sinks::{
        FailureKind, PlatformError,
        reply::{elements, joined, text},
    },
};

/// A daily quota resets at midnight in California. Until then, an hourly retry is enough.
const WAIT_FOR_DAILY_QUOTA: Duration = Duration::from_hours(1);

#[derive(Clone, Copy)]
pub struct GoogleError<'a>(&'a Value);

impl<'a> GoogleError<'a> {
    pub fn in_body(body: &'a Value) -> Option<Self> {
        Some(&body["error"]).filter(|error| error.is_object()).map(Self)
    }

    /// What is at `key` in each of the details, whatever their `@type`.
    pub fn details(self, key: &'static str) -> impl Iterator<Item = &'a Value> {
        elements(&self.0["details"]).iter().map(move |detail| &detail[key])
    }

    /// Classifies the error as every Google API does. Throttling may come as a 403, so the reasons
    /// are read before the status.
    pub fn classify(self, reply: &Reply) -> PlatformError {
        let has_reason = |wanted: &[&str]| self.reasons().any(|reason| wanted.contains(&reason));
        let status = text(&self.0["status"]);
        let kind = match status.unwrap_or_default() {
            _ if has_reason(&["dailyLimitExceeded"]) => {
                FailureKind::Throttled { wait: Some(WAIT_FOR_DAILY_QUOTA) }
            }
            _ if reply.status == 429
                || has_reason(&["userRateLimitExceeded", "rateLimitExceeded"]) =>
            {
                FailureKind::Throttled { wait: self.wait() }
            }
            "RESOURCE_EXHAUSTED" => FailureKind::Throttled { wait: self.wait() },
            "UNAUTHENTICATED" => FailureKind::BadToken,
            "PERMISSION_DENIED" | "NOT_FOUND" => FailureKind::Settings,
            "UNAVAILABLE" | "INTERNAL" | "UNKNOWN" | "DEADLINE_EXCEEDED" | "ABORTED" => {
                FailureKind::Transient
            }
            _ => reply.kind_by_status(),
        };
        let code = self.reasons().next().or(status).unwrap_or(reply.status.as_str());
        let quotas = self.details("metadata").map(|metadata| &metadata["quota_limit"]);
        let message = joined([&self.0["message"]].into_iter().chain(quotas));
        reply.error(kind, code, message.unwrap_or_default())
    }

    /// From the details, and from the list that older APIs have instead.
    pub fn reasons(self) -> impl Iterator<Item = &'a str> {
        let older = elements(&self.0["errors"]).iter().map(|error| &error["reason"]);
        self.details("reason").chain(older).filter_map(text)
    }

    fn wait(self) -> Option<Duration> {
        let asked = self.details("retryDelay").find_map(|delay| {
            Duration::try_from_secs_f64(text(delay)?.strip_suffix('s')?.parse().ok()?).ok()
        });
        let mut quotas = self.details("metadata").filter_map(|it| text(&it["quota_limit"]));
        asked.or(quotas.any(|quota| quota.contains("PerDay")).then_some(WAIT_FOR_DAILY_QUOTA))
    }
}
