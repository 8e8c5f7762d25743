//! Reddit's replies. A request is taken whole or not at all, and a refusal names the culprits.

use serde_json::Value;

use crate::sinks::{
    FailureKind, Outcomes, Reply, Verdict,
    reply::{elements, index_after, integer, joined, text},
};

pub fn read(reply: &Reply, num_events: usize) -> Verdict {
    let body = reply.json();
    let error = &body["error"];
    if reply.status.is_success() && error.is_null() && body["data"].is_object() {
        return match text(&body["data"]["message"])
            .and_then(|words| index_after("processed ", words))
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
    // The rest of a body can repeat the users' details.
    let words =
        joined([&error["message"], &error["reason"], &error["explanation"], &body["message"]]);
    let fault = reply.explained(kind, code, words.or(body.is_object().then(String::new)));
    if kind != FailureKind::BadData {
        return fault.into();
    }
    Reply::blame(fault, elements(&error["fields"]).iter().filter_map(culprit), num_events).into()
}

fn culprit(entry: &Value) -> Option<(usize, String)> {
    let path = text(&entry["field"])?;
    let message = text(&entry["message"]).unwrap_or("invalid");
    Some((index_after("events[", path)?, format!("{path}: {message}")))
}
