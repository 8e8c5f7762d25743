use serde_json::{Value, json};

use crate::{
    platforms::testing::*,
    sinks::{FailureKind::*, Refusal},
};

fn settings() -> Value {
    json!({
        "type": "floodlight", "advertiser_id": 7654321, "custom_variables": { "u1": "plan" },
        "events": {
            "purchase": { "type": "sales0", "cat": "purch0" },
            "lead": { "type": "count0", "cat": "lead0" },
        },
    })
}

fn sink() -> TestSink {
    TestSink::new(settings(), json!({}))
}

fn counted_by(counting: &str) -> TestSink {
    TestSink::new(settings(), json!({ "events": { "purchase": { "counting": counting } } }))
}

#[test]
fn a_sale_in_an_app() {
    let ids = json!({ "dclid": null, "gaid": "11111111-2222-4333-8444-555555555555" });
    let changes = json!({ "ids": ids, "consent": { "ad_personalization": "granted" } });
    insta::assert_snapshot!(sink().show(&[purchase(changes)]));
}

#[test]
fn a_counter_on_the_web() {
    let changes = json!({ "event_name": "lead", "value": null,
        "consent": { "ad_personalization": "denied" } });
    insta::assert_snapshot!(sink().show(&[purchase(changes)]));
}

#[test]
fn the_counting_method_decides_quantity_and_ord() {
    assert_eq!(counted_by("items_sold").body(json!({}))["qty"], "2");
    let standard = counted_by("standard").body(json!({}));
    assert_eq!((&standard["qty"], &standard["cost"]), (&Value::Null, &Value::Null));
    let number = u64::from_str_radix(&sha256("ord-7731")[..12], 16).unwrap().to_string();
    assert_eq!(standard["ord"], number);
    let unique = counted_by("unique").body(json!({}));
    assert_eq!((&unique["ord"], &unique["num"]), (&json!("1"), &json!(number)));
}

#[test]
fn amounts_are_exact() {
    for (value, currency, cost) in [
        (json!(19.99), "usd", "19.99"),
        (json!(800), "JPY", "800"),
        (json!(1.25), "KWD", "1.250"),
        (json!(0.1 + 0.2), "USD", "0.30"),
        (Value::Null, "USD", "0"),
    ] {
        assert_eq!(sink().body(json!({ "value": value, "currency": currency }))["cost"], cost);
    }
}

#[test]
fn a_value_cannot_start_another_parameter() {
    let changes = json!({ "order_id": "a;src=1/../?#é", "properties": { "plan": "x y;" } });
    let request = sink().request(&[purchase(changes)]);
    let tail = ";u1=x%20y%3B;ord=a%3Bsrc%3D1%2F..%2F%3F%23%C3%A9";
    assert!(request.uri().path().ends_with(tail), "{}", request.uri());
}

#[test]
fn what_cannot_go_into_a_request_is_caught_before_it_is_stored() {
    let broken = json!({ "user": { "user_agent": "a\r\nHost: b" } });
    assert!(sink().request(&[purchase(broken.clone())]).headers().is_empty());
    assert_eq!(sink().noted(broken), ["user.user_agent"]);
    let endless = json!({ "order_id": "7".repeat(70_000) });
    assert!(matches!(sink().refusal(endless), Some(Refusal::Invalid(_))));
}

#[test]
fn an_event_that_cannot_be_attributed_goes_with_a_note() {
    assert_eq!(sink().noted(json!({ "ids": null })), ["ids"]);
}

#[test]
fn an_event_without_consent_or_a_mapping_is_skipped() {
    let denied = json!({ "consent": { "ad_user_data": "denied" } });
    assert_eq!(sink().refusal(denied), Some(Refusal::NO_CONSENT));
    assert_eq!(sink().refusal(json!({ "event_name": "search" })), Some(Refusal::UNMAPPED_NAME));
}

#[test]
fn a_pixel_or_a_redirect_is_a_delivery() {
    for (status, kind) in [
        (200, None),
        (302, None),
        (429, Some(THROTTLED)),
        (503, Some(Transient)),
        (400, Some(Rejected)),
    ] {
        assert_eq!(sink().failure(status, "GIF89a"), kind, "{status}");
    }
}

#[test]
fn settings_are_checked() {
    let mut settings = settings();
    merge(
        &mut settings,
        json!({ "advertiser_id": "DC-1", "events": { "lead": { "cat": "a;b" } } }),
    );
    assert_eq!(invalid_settings(settings), ["advertiser_id", "events.lead.cat"]);
}
