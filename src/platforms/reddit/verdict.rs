//! Reddit's replies. A request is accepted whole or not at all, and an error names the bad events.

use serde_json::Value;

use crate::{
    fetch::Reply,
    sinks::{
        FailureKind, Outcomes, Verdict,
        reply::{elements, index_after, integer, joined, text},
    },
};

pub fn read(reply: &Reply, num_events: usize) -> Verdict {
    let body = reply.json();
    let error = &body["error"];
    if reply.status.is_success() && error.is_null() && body["data"].is_object() {
        return match text(&body["data"]["message"])
            .and_then(|message| index_after("processed ", message))
        {
            Some(count) if count < num_events => reply.unconfirmed(count, num_events).into(),
            _ => Outcomes::Sent.into(),
        };
    }
    let code = integer(&error["code"]);
    let is_bad_request = body.is_object() || reply.body.trim_ascii() == b"Bad Request";
    let kind = match (reply.status.as_u16(), code) {
        (429, _) | (_, Some(429)) => FailureKind::Throttled { wait: None },
        (500.., _) => FailureKind::Transient,
        (_, Some(401)) => FailureKind::BadToken,
        (_, Some(403)) => FailureKind::Settings,
        (_, Some(400)) | (400, _) if is_bad_request => FailureKind::BadData,
        _ => reply.kind_by_status(),
    };
    // The rest of a body can quote the users' details.
    let message =
        joined([&error["message"], &error["reason"], &error["explanation"], &body["message"]]);
    let failure = reply.described_error(kind, code, message.or(body.is_object().then(String::new)));
    if kind != FailureKind::BadData {
        return failure.into();
    }
    Outcomes::reject_by_index(
        failure,
        elements(&error["fields"]).iter().filter_map(invalid_event),
        num_events,
    )
    .into()
}

fn invalid_event(entry: &Value) -> Option<(usize, String)> {
    let path = text(&entry["field"])?;
    let message = text(&entry["message"]).unwrap_or("invalid");
    Some((index_after("events[", path)?, format!("{path}: {message}")))
}
