//! Any partner of the `http` sink: it takes JSON at every path that no platform has.

use axum::response::{IntoResponse, Response};
use serde_json::{Deserializer, Value, json};

use crate::platforms::mock::{Mock, MockOutcome, dedup_key, reply, rules::ValueRule};

pub const MOCK: Mock = Mock {
    name: "http",
    route: "(?:POST|PUT|PATCH) (?<whole>.*)",
    token: "",
    parse_body,
    events: "body",
    max_events: usize::MAX,
    event: ValueRule::Open(&[]),
    dedup_key: |request, event| dedup_key(&[&request["path"]["whole"], &event["event_id"]]),
    respond,
    ..Mock::DEFAULT
};

/// Finds the events in an array, in lines of JSON, or in an envelope of any shape.
fn parse_body(_: &str, bytes: &[u8]) -> Option<Value> {
    let documents: Vec<Value> =
        Deserializer::from_slice(bytes).into_iter().collect::<Result<_, _>>().ok()?;
    match &documents[..] {
        [only] if let Some(events) = enveloped(only) => Some(events.clone()),
        _ => Some(documents.into()),
    }
}

fn enveloped(value: &Value) -> Option<&Value> {
    match value {
        Value::Array(entries) => entries.first()?.is_object().then_some(value),
        Value::Object(fields) if !fields.contains_key("event_name") => {
            fields.values().find_map(enveloped)
        }
        _ => None,
    }
}

fn respond(_: &Value, outcome: &MockOutcome) -> Response {
    let error = |status, message: &str| reply(status, json!({"error": message}));
    match outcome {
        MockOutcome::Accepted(count, _) => reply(200, json!({"received": count})),
        MockOutcome::NoToken | MockOutcome::BadToken | MockOutcome::ExpiredToken => {
            error(401, "unauthorized")
        }
        MockOutcome::Throttled => ([("retry-after", "1")], error(429, "slow down")).into_response(),
        MockOutcome::Unavailable => error(503, "unavailable"),
        MockOutcome::Malformed(violation) => error(400, &violation.to_string()),
        MockOutcome::Rejected(invalid) => error(422, &invalid[0].violation.to_string()),
    }
}
