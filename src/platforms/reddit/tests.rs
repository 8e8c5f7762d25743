use serde_json::{Value, json};

use crate::{
    platforms::testing::*,
    sinks::{FailureKind::*, Refusal},
};

fn sink(changes: Value) -> TestSink {
    TestSink::new(
        json!({ "type": "reddit", "pixel_id": "a2_example", "access_token": "TOKEN" }),
        changes,
    )
}

fn reddit() -> TestSink {
    sink(json!({}))
}

fn error(code: u16, message: &str) -> Value {
    json!({ "error": { "code": code, "message": message } })
}

#[test]
fn requests() {
    let show =
        |sink: TestSink, events| sink.show(events).replace(env!("CARGO_PKG_VERSION"), "VERSION");
    let (web, others) = ([purchase(json!({}))], [limited_app_event(), store_lead()]);
    insta::assert_snapshot!("web", show(reddit(), &web[..]));
    let settings = json!({ "test_id": "t2_test", "access_token": null, "oauth": oauth() });
    insta::assert_snapshot!("app_and_store", show(sink(settings), &others[..]));
}

#[test]
fn hashes_what_reddit_asks_for() {
    let changes = json!({ "user": { "email": "Mira.Holt+shop@example.com" }, "ids": { "idfa": "ab-12", "gaid": "CD-34" } });
    let user = &reddit().body(changes)["user"];
    for (key, normalized) in [
        ("email", "miraholt@example.com"),
        ("phone_number", "+12025550147"),
        ("external_id", "C-77"),
        ("idfa", "AB-12"),
        ("aaid", "cd-34"),
    ] {
        assert_eq!(user[key], sha256(normalized), "{key}");
    }
}

#[test]
fn a_name_without_a_tracking_type_is_custom() {
    let sink = sink(json!({ "events": { "demo": "LEAD", "lead": "Asked" } }));
    for (name, expected) in [
        ("page_view", json!({ "tracking_type": "PAGE_VISIT" })),
        ("demo", json!({ "tracking_type": "LEAD" })),
        ("lead", json!({ "tracking_type": "CUSTOM", "custom_event_name": "Asked" })),
        ("subscribe", json!({ "tracking_type": "CUSTOM", "custom_event_name": "subscribe" })),
    ] {
        assert_eq!(sink.body(json!({ "event_name": name }))["type"], expected);
    }
    assert!(matches!(
        sink.refusal(json!({ "event_name": "x".repeat(65) })),
        Some(Refusal::Invalid(_))
    ));
}

#[test]
fn fields_go_only_where_reddit_takes_them() {
    let has = |name, key| !reddit().body(json!({ "event_name": name }))["metadata"][key].is_null();
    assert_eq!(
        [has("lead", "value"), has("lead", "item_count"), has("search", "value")],
        [true, false, false]
    );
    let store = reddit().body(json!({ "action_source": "store" }));
    assert!(
        [&store["click_id"], &store["event_source_url"], &store["user"]["uuid"]]
            .iter()
            .all(|field| field.is_null())
    );
    assert_eq!(reddit().refusal(json!({ "user": null, "ids": null })), Some(Refusal::NO_MATCH_KEY));
}

#[test]
fn a_malformed_uuid_costs_that_field() {
    let changes = json!({ "ids": { "rdt_uuid": "1790000000000.oops" }, "properties": null });
    assert!(reddit().body(changes.clone())["user"]["uuid"].is_null());
    assert_eq!(reddit().noted(changes), ["ids.rdt_uuid"]);
}

#[test]
fn success_accounts_for_every_event() {
    let processed = |count| json!({ "data": { "message": format!("Successfully processed {count} conversion events.") } });
    assert_eq!(reddit().failure(200, processed(2)), None);
    assert_eq!(reddit().failure(200, processed(1)), Some(Transient));
    assert_eq!(reddit().failure(200, "<html>"), Some(Transient));
}

#[test]
fn the_named_events_fail_and_the_rest_are_resent() {
    let field = |path| json!({ "field": format!("$.data.events{path}"), "message": "bad" });
    let mut body = error(400, "There were 2 invalid conversion events. None were processed.");
    body["error"]["fields"] =
        json!([field("[0].user.UUID"), field("[2].event_at"), field("[2].type")]);
    assert_eq!(
        reddit().outcomes(400, body, 3),
        [OutcomeKind::Failed(BadData), OutcomeKind::Resend, OutcomeKind::Failed(BadData)]
    );
}

#[test]
fn the_bodys_code_comes_before_the_status() {
    let old =
        json!({ "success": false, "error": { "reason": "UNAUTHORIZED", "explanation": "No" } });
    for (status, body, kind) in [
        (400, error(400, "Bad Request").to_string(), BadData),
        (400, "Bad Request".into(), BadData),
        (400, error(401, "No bearer token provided.").to_string(), BadToken),
        (401, "Authorization Required".into(), BadToken),
        (403, old.to_string(), Settings),
        (429, error(429, "Send a unique user agent").to_string(), THROTTLED),
        (500, error(500, "Down").to_string(), Transient),
    ] {
        assert_eq!(reddit().failure(status, &body), Some(kind), "{body}");
    }
}

#[test]
fn echoed_user_data_is_not_quoted() {
    let body =
        json!({ "invalid_events": [{ "event": { "user": { "ip_address": "203.0.113.24" } } }] });
    assert!(!reddit().error(&reply(400, body)).message.contains("203.0.113.24"));
}
