//! Reddit's Conversions API. One bad event fails the request, and the reply names every bad one.

use axum::response::Response;
use serde_json::{Value, json};

use crate::platforms::mock::{
    InvalidEvent, Mock, MockOutcome, dedup_key, reply,
    rules::{FieldRule::*, TimeFormat::Millis, ValueRule::*, *},
};

pub const MOCK: Mock = Mock {
    name: "reddit",
    route: r"POST /api/v3/pixels/(?<pixel>[^/]+)/conversion_events",
    request: Open(&[
        JSON,
        Must("header.user-agent", Matches("distinctive", is_distinctive)),
        Must(
            "body.data",
            Closed(&[Must("events", Any), May("test_id partner partner_version", Text)]),
        ),
    ]),
    events: "body.data.events",
    event: EVENT,
    dedup_key: |request, event| {
        let id = &event["metadata"]["conversion_id"];
        dedup_key(&[&request["path"]["pixel"], &event["action_source"], &event["type"], id])
    },
    respond,
    ..Mock::DEFAULT
};

const EVENT: ValueRule = Closed(&[
    Must("event_at", Time(Millis, 7, 5)),
    Must("action_source", OneOf("WEBSITE APP PHYSICAL_STORE OTHER")),
    Must("type", TYPE),
    May("click_id event_source_url", Text),
    May("user", USER),
    May("metadata", METADATA),
]);

const TYPE: ValueRule = Closed(&[
    Must(
        "tracking_type",
        OneOf(
            "PURCHASE LEAD SIGN_UP ADD_TO_CART ADD_TO_WISHLIST VIEW_CONTENT SEARCH PAGE_VISIT
             CUSTOM",
        ),
    ),
    May("custom_event_name", TextUpTo(64)),
    When("tracking_type", "CUSTOM", &[Must("custom_event_name", Any)]),
]);

/// Reddit takes plain values too. The mock rejects them, since sending them is a mistake.
const USER: ValueRule = Closed(&[
    May("email phone_number external_id idfa aaid", Digest),
    May("ip_address user_agent", Text),
    May("uuid", Matches("a UUID", |text| is_uuid(text.split_once('.').map_or(text, |(_, id)| id)))),
    May(
        "data_processing_options",
        Closed(&[Must("modes", List(&OneOf("LDU"))), May("country", COUNTRY), May("region", Text)]),
    ),
    May("screen_dimensions", Closed(&[May("width height", Integer)])),
]);

const METADATA: ValueRule = Closed(&[
    May("conversion_id", Text),
    May("value", Number),
    May("currency", CURRENCY),
    May("item_count", Integer),
    May(
        "products",
        List(&Closed(&[
            Must("id", Text),
            May("name category", Text),
            May("quantity", Integer),
            May("item_price", Number),
        ])),
    ),
]);

fn is_distinctive(user_agent: &str) -> bool {
    let defaults = ["curl/", "python-", "Python-", "Go-http-client/", "Java/", "axios/", "reqwest"];
    !defaults.iter().any(|default| user_agent.starts_with(default))
}

fn respond(_: &Value, outcome: &MockOutcome) -> Response {
    let error = |code, text: &str| reply(code, json!({"error": {"code": code, "message": text}}));
    match outcome {
        MockOutcome::Accepted(count, _) => {
            let message = format!("Successfully processed {count} conversion events.");
            reply(200, json!({"data": {"message": message}}))
        }
        MockOutcome::NoToken => error(401, "No bearer token provided."),
        MockOutcome::BadToken | MockOutcome::ExpiredToken => {
            error(401, "The bearer token is not valid.")
        }
        MockOutcome::Throttled => error(429, "Too many requests."),
        MockOutcome::Unavailable => error(500, "Internal server error."),
        MockOutcome::Malformed(violation) if violation.path == "header.user-agent" => {
            error(429, "Too many requests. Send a unique user agent.")
        }
        MockOutcome::Malformed(_) => error(400, "Bad Request"),
        MockOutcome::Rejected(invalid) => {
            let fields = invalid.iter().map(|InvalidEvent { index, violation }| {
                let field = violation.clone().under(&format!("$.data.events[{index}]")).path;
                json!({"field": field, "message": violation.to_string()})
            });
            let count = invalid.len();
            let message =
                format!("There were {count} invalid conversion events. None were processed.");
            let fields = Value::from_iter(fields);
            reply(400, json!({"error": {"code": 400, "message": message, "fields": fields}}))
        }
    }
}
