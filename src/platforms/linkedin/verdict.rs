//! LinkedIn's replies. One bad event fails the request, and its index is only in the message.

use serde_json::Value;

use crate::{
    fetch::Reply,
    sinks::{
        EventOutcome, FailureKind, Outcomes, Verdict,
        reply::{elements, integer, leading_number, text},
    },
};

pub fn read(reply: &Reply, num_events: usize) -> Verdict {
    let body = reply.json();
    let results = elements(&body["elements"]);
    let outcomes = match reply.status.as_u16() {
        201 if reply.body.is_empty() => Outcomes::Sent,
        200..=299 if !body["elements"].is_array() => Outcomes::Failed(reply.error_by_status()),
        200..=299 if results.len() != num_events => {
            Outcomes::Failed(reply.unconfirmed(results.len(), num_events))
        }
        200..=299 => Outcomes::each(results.iter().map(|result| outcome(reply, result))),
        _ => read_error(reply, &body, num_events),
    };
    Verdict { request_id: reply.header("x-li-uuid").map(str::to_owned), ..outcomes.into() }
}

fn outcome(reply: &Reply, result: &Value) -> EventOutcome {
    let error = &result["error"];
    let status = integer(&error["status"]).or(integer(&result["status"]));
    let kind = match status {
        Some(200..=299) if error.is_null() => return EventOutcome::Sent,
        Some(429) => FailureKind::Throttled { wait: None },
        Some(401 | 403) => FailureKind::Settings,
        Some(400..=499) => FailureKind::BadData,
        _ => FailureKind::Transient,
    };
    let message = text(&error["message"]).unwrap_or("the event was not created");
    EventOutcome::Failed(reply.described_error(kind, status, Some(message)))
}

fn read_error(reply: &Reply, body: &Value, num_events: usize) -> Outcomes {
    let (code, message) = (text(&body["code"]), text(&body["message"]));
    let detail = message.unwrap_or_default();
    let settings = |hint: &str| {
        let message = if detail.is_empty() { hint.into() } else { format!("{hint} ({detail})") };
        reply.described_error(FailureKind::Settings, code, Some(message))
    };
    Outcomes::Failed(match (reply.status.as_u16(), code) {
        (426, _) | (_, Some("VERSION_MISSING" | "NONEXISTENT_VERSION")) => {
            settings("LinkedIn does not serve this API version; set `version` to a current one")
        }
        (401, _) if code == Some("REVOKED_ACCESS_TOKEN") || body["serviceErrorCode"] == 65_601 => {
            settings("the token was revoked; a person must sign in again")
        }
        (400, _) if detail.contains("CONVERSIONS_API") => {
            settings("a rule under `events` was not made for the Conversions API")
        }
        (403, _) => {
            settings("the token has no access to a rule under `events`, or there is no such rule")
        }
        (400 | 422, _) if body.is_object() => {
            return Outcomes::reject_by_index(
                reply.described_error(FailureKind::BadData, code, message),
                invalid_events(detail),
                num_events,
            );
        }
        _ => reply.described_error(reply.kind_by_status(), code, message),
    })
}

/// Reads `Index: 2, ERROR …`, `… indices [2, 5] …` and `… batchIndex=2 …`.
fn invalid_events(message: &str) -> Vec<(usize, String)> {
    // An event's values are quoted in its errors, so only the start of a line is trusted.
    if message.starts_with("Index: ") {
        let invalid_event = |part: &str| {
            let (index, errors) = part.trim_start_matches("Index: ").split_once(',')?;
            Some((index.parse().ok()?, errors.trim().to_owned()))
        };
        return message.split("\nIndex: ").filter_map(invalid_event).collect();
    }
    let listed = message.split("indices [").skip(1).filter_map(|rest| rest.split_once(']'));
    let listed =
        listed.flat_map(|(list, _)| list.split(',')).filter_map(|index| index.trim().parse().ok());
    let keyed = message.split("batchIndex").skip(1).filter_map(|rest| {
        leading_number(rest.trim_start_matches(|letter: char| !letter.is_alphanumeric()))
    });
    // The message grows with the number of invalid events, and each gets a copy.
    let excerpt = &message[..message.floor_char_boundary(500)];
    listed.chain(keyed).map(|index| (index, excerpt.to_owned())).collect()
}
