//! Pinterest's replies, which hold a result for each event even when the status is 200.

use serde_json::Value;

use crate::{
    fetch::Reply,
    sinks::{
        EventOutcome, FailureKind, Outcomes, PlatformError, Verdict,
        reply::{elements, integer, joined, text},
    },
};

pub fn read(reply: &Reply, num_events: usize) -> Verdict {
    let body = reply.json();
    let status = reply.status.as_u16();
    let results =
        elements(if status == 422 { &body["details"]["events"] } else { &body["events"] });
    let outcomes = match status {
        200..=299 | 422 if results.len() == num_events && !results.is_empty() => {
            Outcomes::each(results.iter().map(|result| outcome(reply, result)))
        }
        200..=299 if body["events"].is_array() => {
            Outcomes::Failed(reply.unconfirmed(results.len(), num_events))
        }
        _ => {
            let kind = match status {
                400 | 422 if body.is_object() => FailureKind::BadData,
                429 => FailureKind::Throttled { wait: reply.header_seconds("x-ratelimit-reset") },
                _ => reply.kind_by_status(),
            };
            let error = reply.described_error(kind, integer(&body["code"]), text(&body["message"]));
            Outcomes::Failed(PlatformError { is_partial: status == 422, ..error })
        }
    };
    let processed = results.iter().filter(|result| result["status"] == "processed");
    Verdict {
        outcomes,
        request_id: reply.header("x-pinterest-rid").map(str::to_owned),
        warning: joined(processed.map(|result| &result["warning_message"])),
    }
}

fn outcome(reply: &Reply, result: &Value) -> EventOutcome {
    let message = text(&result["error_message"]).unwrap_or("the event was not processed");
    match text(&result["status"]) {
        Some("processed") => EventOutcome::Sent,
        Some("failed") => {
            EventOutcome::Failed(reply.error(FailureKind::BadData, "failed", message))
        }
        _ => EventOutcome::Failed(reply.error(
            FailureKind::Transient,
            reply.status.as_u16(),
            message,
        )),
    }
}
