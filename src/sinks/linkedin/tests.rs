use serde_json::{Value, json};

use crate::sinks::{FailureKind::*, Refusal, testing::*};

fn sink(changes: Value) -> Sink {
    let events = json!({ "purchase": 7654321, "lead": "7654322" });
    Sink::new(json!({ "type": "linkedin", "access_token": "TOKEN", "events": events }), changes)
}

fn linkedin() -> Sink {
    sink(json!({}))
}

fn error(code: Option<&str>, message: &str) -> Value {
    json!({ "code": code, "message": message })
}

#[test]
fn requests() {
    insta::assert_snapshot!("purchase", linkedin().show(&[purchase(json!({}))]));
    let by_name = json!({ "event_id": "l-1", "event_name": "lead", "user": { "first_name": "Jo Ann", "last_name": "Doe" } });
    let sink = sink(json!({ "access_token": null, "oauth": oauth() }));
    insta::assert_snapshot!("leads", sink.show(&[store_lead(), by_name]));
}

#[test]
fn hashes_what_linkedin_asks_for() {
    let user = &linkedin()
        .body(json!({ "user": { "email": "Jo.Doe+Shop@Gmail.com", "first_name": "Jo-Ann" } }))["user"];
    assert_eq!(user["userIds"][0]["idValue"], sha256("jo.doe+shop@gmail.com"));
    assert_eq!(user["userInfo"]["hashedFirstName"], sha256("joann"));
}

#[test]
fn names_need_both_halves_and_a_version_that_hashes_them() {
    assert!(
        linkedin().body(json!({ "user": { "last_name": null } }))["user"]["userInfo"].is_null()
    );
    assert!(sink(json!({ "version": 202603 })).body(json!({}))["user"]["userInfo"].is_null());
}

#[test]
fn rules_never_share_a_request_and_other_events_are_skipped() {
    let key = |event| linkedin().encode(&event).unwrap().encoded.batch_key;
    assert_eq!([purchase(json!({})), store_lead()].map(key), ["7654321", "7654322"]);
    assert_eq!(linkedin().refusal(json!({ "event_name": "search" })), Some(Refusal::UNMAPPED_NAME));
    let unusable =
        json!({ "event_name": "lead", "user": { "phone": "+12025550147", "ip": "2001:db8::1" } });
    assert_eq!(linkedin().encode(&unusable).err(), Some(Refusal::NO_MATCH_KEY));
}

#[test]
fn settings_are_checked() {
    let settings = json!({ "type": "linkedin", "access_token": "t", "version": "2026-09", "events": { "lead": "Lead" } });
    assert_eq!(faulty_settings(settings), ["version", "events.lead"]);
}

#[test]
fn each_element_has_its_own_status() {
    let elements = |statuses: &[u16]| json!({ "elements": Value::from_iter(statuses.iter().map(|status| json!({ "status": status }))) });
    assert_eq!(linkedin().failure(200, elements(&[201, 201])), None);
    assert_eq!(linkedin().failure(201, ""), None);
    assert_eq!(linkedin().failure(200, elements(&[201])), Some(Transient));
    assert_eq!(linkedin().failure(200, ""), Some(Transient));
    let expected = [Fate::Sent, Fate::Failed(BadData), Fate::Sent, Fate::Failed(Transient)];
    assert_eq!(linkedin().fates(200, elements(&[201, 422, 201, 500]), 4), expected);
}

#[test]
fn indexes_are_read_from_the_prose() {
    for (status, message) in [
        (
            422,
            "Index: 0, ERROR :: /a :: \"Index: 1, \"\nERROR :: /b :: no\nIndex: 2, ERROR :: /c :: no\n",
        ),
        (400, "Conversion time should be within 90 days, indices [0, 2] (0-indexed)."),
        (400, r#"[{"batchIndex": 0, "INVALID_CONVERSION_TIME_FIELD_VALUE"}, {batchIndex=2}]"#),
    ] {
        let expected = [Fate::Failed(BadData), Fate::Resend, Fate::Failed(BadData)];
        assert_eq!(linkedin().fates(status, error(None, message), 3), expected, "{message}");
    }
}

#[test]
fn faults_of_the_set_up_are_told_from_faults_of_the_data() {
    for (status, code, message, kind) in [
        (422, None, "ERROR :: /conversionValue/amount :: no", BadData),
        (400, None, "INVALID_USER_IDENTIFICATION_FIELD_VALUE", BadData),
        (400, None, "The method should be CONVERSIONS_API, indices [0] (0-indexed)", Settings),
        (400, Some("VERSION_MISSING"), "", Settings),
        (401, Some("INVALID_ACCESS_TOKEN"), "", BadToken),
        (401, Some("EMPTY_ACCESS_TOKEN"), "", BadToken),
        (401, Some("EXPIRED_ACCESS_TOKEN"), "", BadToken),
        (401, Some("REVOKED_ACCESS_TOKEN"), "", Settings),
        (403, None, "No ad accounts found", Settings),
        (403, Some("USER_NOT_AUTHORIZED"), "", Settings),
        (429, None, "", THROTTLED),
    ] {
        assert_eq!(
            linkedin().failure(status, error(code, message)),
            Some(kind),
            "{code:?} {message}"
        );
    }
    assert_eq!(linkedin().failure(503, "<html>"), Some(Transient));
}

#[test]
fn a_retired_version_names_the_setting() {
    let fault = linkedin().fault(&reply(426, error(Some("NONEXISTENT_VERSION"), "Not active")));
    assert_eq!(fault.kind, Settings);
    assert!(fault.message.contains("`version`") && fault.message.contains("Not active"));
}
