use std::time::Duration;

use serde_json::{Value, json};

use crate::{
    platforms::testing::*,
    sinks::{FailureKind::*, Refusal},
};

fn sink(changes: Value) -> TestSink {
    TestSink::new(
        json!({ "type": "pinterest", "ad_account_id": 549755885175_u64, "access_token": "TOKEN" }),
        changes,
    )
}

fn pinterest() -> TestSink {
    sink(json!({}))
}

fn results(statuses: &[&str]) -> Value {
    let result = |status| json!({ "status": status, "error_message": null, "warning_message": "No click_id" });
    json!({ "num_events_received": statuses.len(), "events": Value::from_iter(statuses.iter().map(result)) })
}

#[test]
fn requests() {
    insta::assert_snapshot!("web", pinterest().show(&[purchase(json!({}))]));
    let settings = json!({ "test": true, "access_token": null, "oauth": oauth() });
    insta::assert_snapshot!(
        "app_and_store",
        sink(settings).show(&[limited_app_event(), store_lead()])
    );
}

#[test]
fn hashes_what_pinterest_asks_for() {
    let changes = json!({ "user": { "last_name": "O'Brien", "gender": "nonbinary" }, "ids": { "idfa": "AB-12" } });
    let user = &pinterest().body(changes)["user_data"];
    for (key, normalized) in [
        ("em", "mira.holt@example.com"),
        ("ph", "12025550147"),
        ("ln", "o'brien"),
        ("ct", "sanjose"),
        ("ge", "n"),
        ("external_id", "c-77"),
        ("hashed_maids", "ab-12"),
    ] {
        assert_eq!(user[key], json!([sha256(normalized)]), "{key}");
    }
}

#[test]
fn money_is_text_with_the_currencys_decimals() {
    for (value, currency, expected) in [
        (json!(19.99), "usd", "19.99"),
        (json!(800), "JPY", "800"),
        (json!("1.250"), "KWD", "1.250"),
        (json!(0.1 + 0.2), "USD", "0.30"),
    ] {
        let custom =
            &pinterest().body(json!({ "value": value, "currency": currency }))["custom_data"];
        assert_eq!([&custom["value"], &custom["currency"]], [expected, &currency.to_uppercase()]);
    }
}

#[test]
fn a_phone_or_a_click_alone_is_no_match() {
    assert_eq!(pinterest().refusal(json!({ "user": { "email": null } })), None);
    let refusal = pinterest().refusal(json!({ "user": { "email": null, "ip": null } }));
    assert_eq!(refusal, Some(Refusal::NO_MATCH_KEY));
}

#[test]
fn test_mode_lowers_the_ceiling_to_what_is_processed() {
    assert_eq!(sink(json!({ "test": true })).0.profile().max_batch_events, Some(20));
}

#[test]
fn credentials_are_one_or_the_other() {
    let settings = json!({ "type": "pinterest", "ad_account_id": 1 });
    for (changes, expected) in [
        (json!({}), ""),
        (json!({ "access_token": "t", "oauth": oauth() }), "oauth"),
        (json!({ "access_token": "a\nb" }), "access_token"),
    ] {
        let mut settings = settings.clone();
        merge(&mut settings, changes);
        assert_eq!(invalid_settings(settings), [expected]);
    }
    let url = sink(json!({ "access_token": null, "oauth": oauth() })).token_url();
    assert_eq!(url, "https://api.pinterest.com/v5/oauth/token");
}

#[test]
fn each_event_has_its_own_result() {
    let all = results(&["processed", "processed"]);
    assert_eq!(pinterest().failure(200, &all), None);
    assert_eq!(pinterest().0.verdict(&reply(200, &all), 2).warning.unwrap(), "No click_id");
    let mixed = results(&["processed", "failed", "queued"]);
    let expected =
        [OutcomeKind::Sent, OutcomeKind::Failed(BadData), OutcomeKind::Failed(Transient)];
    assert_eq!(pinterest().outcomes(200, &mixed, 3), expected);
    assert_eq!(pinterest().outcomes(422, json!({ "code": 953, "details": mixed }), 3), expected);
}

#[test]
fn results_that_do_not_line_up_prove_nothing() {
    assert_eq!(pinterest().failure(200, results(&["processed"])), Some(Transient));
    assert_eq!(pinterest().failure(200, "{}"), Some(Transient));
    let short = json!({ "code": 953, "details": results(&["failed"]) });
    assert_eq!(pinterest().failure(422, short), Some(BadData));
}

#[test]
fn the_status_decides_the_kind_of_error() {
    for (status, code, kind) in [
        (400, 4196, BadData),
        (401, 2, BadToken),
        (403, 29, Settings),
        (404, 0, Settings),
        (429, 8, THROTTLED),
        (503, 4197, Transient),
        (500, 0, Transient),
    ] {
        assert_eq!(
            pinterest().failure(status, json!({ "code": code, "message": "No" })),
            Some(kind)
        );
    }
    let mut throttled = reply(429, json!({ "code": 8, "message": "Slow down" }));
    throttled.headers.insert("x-ratelimit-reset", "42".parse().unwrap());
    let error = pinterest().error(&throttled);
    assert_eq!(error.kind, Throttled { wait: Some(Duration::from_secs(42)) });
    assert_eq!((&*error.code, &*error.message), ("8", "Slow down"));
}

#[test]
fn the_probe_uses_test_mode() {
    let (request, read) = sink(json!({ "consent": "opt_in" })).probe();
    assert_eq!(request.uri().query(), Some("test=true"));
    assert!(read(&reply(200, results(&["processed"]))).is_ok());
    assert!(read(&reply(403, json!({ "code": 29 }))).is_err());
}
