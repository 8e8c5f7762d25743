use serde_json::{Value, json};

use crate::sinks::{FailureKind::*, Refusal, testing::*};

fn sink(changes: Value) -> Sink {
    Sink::new(
        json!({ "type": "tiktok", "pixel_code": "CEXAMPLE1", "access_token": "TOKEN" }),
        changes,
    )
}

fn tiktok() -> Sink {
    sink(json!({}))
}

fn with_every_source() -> Sink {
    sink(json!({ "app_id": 71, "offline_event_set_id": 72, "test_event_code": "TEST1" }))
}

fn coded(code: u32, message: &str) -> Value {
    json!({ "code": code, "message": message, "request_id": "20261221AB", "data": {} })
}

#[test]
fn requests() {
    insta::assert_snapshot!("web", tiktok().show(&[purchase(json!({}))]));
    insta::assert_snapshot!("app", with_every_source().show(&[limited_app_event()]));
    insta::assert_snapshot!("offline", with_every_source().show(&[store_lead()]));
}

#[test]
fn hashes_what_tiktok_asks_for_and_no_place_but_the_zip() {
    let user = &tiktok().body(json!({}))["user"];
    for (key, spelled) in [
        ("email", "mira.holt@example.com"),
        ("phone", "+12025550147"),
        ("external_id", "C-77"),
        ("first_name", "mira"),
        ("last_name", "holt"),
        ("zip_code", "95113"),
    ] {
        assert_eq!(user[key], sha256(spelled), "{key}");
    }
    assert_eq!([&user["city"], &user["state"], &user["country"]], ["sanjose", "ca", "us"]);
}

#[test]
fn sources_never_share_a_request() {
    let key = |event| with_every_source().encode(&event).unwrap().encoded.batch_key;
    assert_eq!(
        [purchase(json!({})), limited_app_event(), store_lead()].map(key),
        ["", "app:71", "offline:72"]
    );
}

#[test]
fn a_source_that_is_not_set_up_is_skipped_unless_the_event_has_a_page() {
    for event in [limited_app_event(), store_lead()] {
        assert_eq!(tiktok().encode(&event).err(), Some(Refusal::UNMAPPED_SOURCE));
    }
    assert_eq!(tiktok().noted(json!({ "action_source": "system" })), ["action_source"]);
}

#[test]
fn what_tiktok_cannot_use_is_refused() {
    let Some(Refusal::Invalid(message)) = tiktok().refusal(json!({ "url": null })) else {
        panic!()
    };
    assert!(message.contains("`defaults.url`"));
    assert_eq!(tiktok().refusal(json!({ "user": null, "ids": null })), Some(Refusal::NO_MATCH_KEY));
    let offline = |changes| with_every_source().refusal(changes);
    let anonymous = json!({ "action_source": "store", "user": { "email": null, "phone": null } });
    assert_eq!(offline(anonymous), Some(Refusal::NO_MATCH_KEY));
    let limited = json!({ "action_source": "store", "consent": { "limited_data_use": true } });
    assert_eq!(offline(limited), Some(Refusal::NO_CONSENT));
}

#[test]
fn success_needs_a_2xx_and_code_zero() {
    assert_eq!(tiktok().failure(200, coded(0, "OK")), None);
    assert_eq!(tiktok().failure(500, coded(0, "OK")), Some(Transient));
    assert_eq!(tiktok().failure(200, "{}"), Some(Transient));
    assert_eq!(tiktok().failure(502, "<html>"), Some(Transient));
    assert_eq!(tiktok().failure(200, coded(20001, "Some")), None);
    let verdict = tiktok().0.verdict(&reply(200, coded(20001, "Some")), 2);
    assert_eq!(verdict.warning.unwrap(), "partial success: Some");
    assert_eq!(verdict.request_id.unwrap(), "20261221AB");
}

#[test]
fn the_code_decides_whatever_the_status() {
    for (codes, kind) in [
        (&[40000, 40002, 40061, 40062][..], BadData),
        (&[40001, 40007, 40051, 40063], Settings),
        (&[40102, 40104, 40105], BadToken),
        (&[40100, 40132, 61000], THROTTLED),
        (&[50000, 51004, 60001], Transient),
    ] {
        for (&code, status) in
            codes.iter().flat_map(|code| [200, 400, 401].map(|status| (code, status)))
        {
            assert_eq!(tiktok().failure(status, coded(code, "No")), Some(kind), "{status} {code}");
        }
    }
    assert_eq!(tiktok().failure(200, coded(40999, "No")), Some(Rejected));
}

#[test]
fn a_named_event_fails_alone() {
    let body = coded(40002, "Invalid value for data.2.event_id: not a valid string.");
    assert_eq!(
        tiktok().fates(400, &body, 4),
        [Fate::Resend, Fate::Resend, Fate::Failed(BadData), Fate::Resend]
    );
    assert_eq!(tiktok().failure(400, &body), Some(BadData), "an index past the end names nothing");
}
