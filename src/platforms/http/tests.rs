use serde_json::{Value, json};

use crate::{
    platforms::{PlatformConfig, testing::*},
    sinks::{FailureKind::*, Refusal},
};

const URL: &str = "https://partner.example.com/hooks/0123456789abcdefghijk?key=k%2Fey-12345&v=2";

fn sink(changes: Value) -> TestSink {
    TestSink::new(json!({ "type": "http", "url": URL }), changes)
}

fn stored(sink: &TestSink, json: &str) -> String {
    String::from_utf8(sink.encode(&json).unwrap().bytes).unwrap()
}

#[test]
fn requests() {
    let settings = json!({ "headers": { "X-Shop": "acme" }, "auth": { "token": "TOKEN" },
        "envelope": r#"{"shop": "acme", "events": {{events}}}"#, "hash": ["user.email", ".user.phone"],
        "endpoint": "http://127.0.0.1:9000" });
    insta::assert_snapshot!("enveloped", sink(settings).show(&[store_lead()]));
}

#[test]
fn an_event_goes_as_it_came_even_if_no_platform_would_take_it() {
    let json =
        r#"{"event_name":"purchase","value":1.10,"n":55001002003004005011234,"event_time":"?"}"#;
    assert_eq!(stored(&sink(json!({})), json), json);
    assert_eq!(sink(json!({})).refusal(json!({ "consent": false })), Some(Refusal::NO_CONSENT));
}

#[test]
fn each_envelope_wraps_the_events() {
    let events = [json!({ "event_name": "a" }), json!({ "event_name": "b" })];
    for (envelope, num_events, content_type, body) in [
        (None, 2, "application/json", r#"[{"event_name":"a"},{"event_name":"b"}]"#),
        (
            Some("ndjson"),
            2,
            "application/x-ndjson",
            "{\"event_name\":\"a\"}\n{\"event_name\":\"b\"}\n",
        ),
        (Some("single"), 1, "application/json", r#"{"event_name":"a"}"#),
    ] {
        let request = sink(json!({ "envelope": envelope })).request(&events[..num_events]);
        assert_eq!(request.headers()["content-type"], content_type);
        assert_eq!(request.body(), body.as_bytes());
    }
    assert_eq!(sink(json!({ "envelope": "single" })).0.profile().max_batch_events, Some(1));
    assert_eq!(
        stored(&sink(json!({})), "{\r\n\"event_name\":\"a\\nb\"\n}\n"),
        r#"{"event_name":"a\nb"}"#
    );
}

#[test]
fn hashed_fields_never_stay_plain() {
    let sink = sink(json!({ "hash": ["user.email", "user.phone", "guests.email", "contact"] }));
    let digest = sha256("ana@example.com");
    for (fields, expected) in [
        (
            r#""user":{"email":" Ana@Example.com","phone":"555","n":1.10}"#,
            format!(r#""user":{{"email":"{digest}","n":1.10}}"#),
        ),
        (
            r#""guests":[{"email":"ANA@example.com"},"ana@example.com"]"#,
            format!(r#""guests":[{{"email":"{digest}"}}]"#),
        ),
        (&format!(r#""contact":"{}""#, digest.to_uppercase()), format!(r#""contact":"{digest}""#)),
        (r#""contact":["ana@example.com"],"user":"ana@example.com""#, r#""user":null"#.into()),
    ] {
        let wrap = |fields: &str| format!(r#"{{"event_name":"a",{fields}}}"#);
        assert_eq!(stored(&sink, &wrap(fields)), wrap(&expected));
    }
}

#[test]
fn a_path_that_hashes_nothing_is_reported() {
    let settings = json!({ "type": "http", "url": URL, "hash": ["user.*", "user", "items[0].id", "form[email]"] });
    assert_eq!(invalid_settings(settings), ["hash.0", "hash.1", "hash.2"]);
    assert_eq!(sink(json!({ "hash": ["email", ".user.phone"] })).noted(json!({})), ["user.email"]);
}

#[test]
fn events_are_grouped_by_a_key_that_holds_none_of_their_values() {
    let mut config: PlatformConfig =
        serde_json::from_value(json!({ "type": "http", "url": URL })).unwrap();
    assert!(config.group_by(&["user.email".into(), "currency".into()]));
    let sink = TestSink(config.build().unwrap());
    let key = |changes| sink.encode(&purchase(changes)).unwrap().encoded.batch_key;
    assert_eq!(key(json!({})), key(json!({ "value": 1 })));
    assert_ne!(key(json!({})), key(json!({ "currency": null })));
    assert_ne!(key(json!({})), key(json!({ "user": { "email": "b@example.com" } })));
    assert!(!key(json!({})).to_lowercase().contains("mira"));
}

#[test]
fn basic_credentials_come_from_auth_or_from_the_url() {
    // The example of RFC 7617.
    for changes in [
        json!({ "auth": { "strategy": "basic", "user": "Aladdin", "password": "open sesame" } }),
        json!({ "url": "https://Aladdin:open%20sesame@partner.example.com/" }),
    ] {
        let request = sink(changes).request(&[store_lead()]);
        assert_eq!(request.headers()["authorization"], "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==");
        assert_eq!(request.uri().authority().unwrap(), "partner.example.com");
    }
}

#[test]
fn whatever_may_be_a_credential_is_a_secret_and_no_part_of_the_account() {
    let sink = sink(json!({ "headers": { "Authorization": "Key header-secret", "X-V": "2" } }));
    let secrets: Vec<_> = sink.0.secrets().into_iter().map(|secret| secret.expose()).collect();
    for secret in ["header-secret", "k%2Fey-12345", "k/ey-12345", "0123456789abcdefghijk"] {
        assert!(secrets.contains(&secret), "{secret}");
    }
    assert!(!secrets.contains(&"2"));
    assert_eq!(sink.0.account().name, "partner.example.com/hooks");
}

#[test]
fn settings_are_checked() {
    let settings = json!({ "type": "http", "url": "ftp://a", "envelope": r#"{"a": "{{events}}"}"#,
        "headers": { "a b": "c", "Content-Length": "1", "X": "a\nb" }, "auth": { "password": "p" }, "hash": ["user."] });
    let expected = "url envelope headers.Content-Length headers.X headers.a b auth hash.0";
    assert_eq!(invalid_settings(settings).join(" "), expected);
}

#[test]
fn the_status_alone_decides() {
    for (status, kind) in [
        (200, None),
        (204, None),
        (302, Some(Settings)),
        (400, Some(Rejected)),
        (401, Some(BadToken)),
        (413, Some(BadData)),
        (429, Some(THROTTLED)),
        (503, Some(Transient)),
    ] {
        assert_eq!(sink(json!({})).failure(status, ""), kind);
    }
}

#[test]
fn customers_of_one_partner_have_a_quota_each() {
    let url = "https://partner.example.com/events";
    let quota = |token: &str| sink(json!({ "url": url, "auth": { "token": token } })).0.quota();
    assert_eq!(quota("acme"), quota("acme"));
    assert_ne!(quota("acme"), quota("other"));
    assert_eq!(sink(json!({ "url": url })).0.quota(), "partner.example.com/events");
}
