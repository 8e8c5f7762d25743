//! `/v1/events` and the Segment paths: forms, replies, tokens and reloads.

use rustix::process::Signal;
use serde_json::json;

use super::{Listener, config, gzip};
use crate::support::{Project, eventually, purchase, purchases};

#[tokio::test]
async fn accepts_an_object_an_array_and_ndjson_gzipped_or_not() {
    let web = Listener::start("").await;
    web.post("/v1/events", &[], format!("{:#}", purchase(0))).await.expect_accepted(1);
    web.post("/v1/events/", &[], json!([purchase(1), purchase(2)]).to_string())
        .await
        .expect_accepted(2);
    web.post("/v1/events", &[], purchases(3..1000)).await.expect_accepted(997);
    let zipped = gzip(purchases(1000..2000).as_bytes());
    web.post("/v1/events", &[("content-encoding", "gzip")], zipped).await.expect_accepted(1000);
    let delivered = web.delivered(2000).await;
    assert_eq!(web.receiver.wait_for_events(2000).await.len(), delivered.len());
}

#[tokio::test]
async fn an_unreadable_event_is_named_and_affects_no_other() {
    let web = Listener::start("").await;
    let body = format!("{}\nana@example.com\n{{\"value\": 1}}\n{}", purchase(0), purchase(1));
    let reply = web.post("/v1/events", &[], body).await;
    reply.expect_accepted(2);
    let rejected = reply.body["rejected"].as_array().unwrap();
    assert_eq!(rejected.iter().map(|it| &it["index"]).collect::<Vec<_>>(), [1, 2]);
    assert!(rejected[1]["message"].as_str().unwrap().contains("event_name"));
    assert!(!reply.body.to_string().contains("ana@"));
    web.delivered(2).await;
}

#[tokio::test]
async fn every_refusal_has_a_code_and_a_message() {
    let web = Listener::start("").await;
    let event = purchases([0]);
    web.post("/v1/events", &[], " ").await.expect_refusal(400, "unreadable", "empty");
    web.post("/v1/events", &[], "{").await.expect_refusal(400, "unreadable", "no event");
    web.post("/v1/batch", &[], &*event).await.expect_refusal(400, "unreadable", "`batch`");
    web.post("/", &[], &*event).await.expect_refusal(404, "not_found", "/v1/events");
    let encoded = async |name| web.post("/v1/events", &[("content-encoding", name)], &*event).await;
    encoded("gzip").await.expect_refusal(400, "unreadable", "gzip");
    encoded("br").await.expect_refusal(415, "unsupported_encoding", "gzip");
    assert_eq!(web.project.status().await["sinks"]["partner"]["received"], 0);
}

#[tokio::test]
async fn a_token_is_a_bearer_token_or_a_write_key() {
    let web = Listener::start("auth: { tokens: [old-token, s3cret] }").await;
    let track = |key| json!({ "event": "Signed Up", "writeKey": key }).to_string();
    let (event, keyless) = (purchases([0]), track(None));
    for (path, authorization, body, status) in [
        ("/v1/events", Some("Bearer s3cret"), &event, 200),
        ("/v1/events", Some("bearer old-token"), &event, 200),
        ("/v1/events", Some("Bearer s3cre"), &event, 401),
        ("/v1/events", None, &event, 401),
        ("/v1/events?token=s3cret", None, &event, 401),
        // printf s3cret: | base64
        ("/v1/track", Some("Basic czNjcmV0Og=="), &keyless, 200),
        ("/v1/track", None, &track(Some("s3cret")), 200),
        ("/v1/track", None, &track(Some("other")), 401),
        ("/v1/track", None, &keyless, 401),
    ] {
        let headers = Vec::from_iter(authorization.map(|value| ("authorization", value)));
        let reply = web.post(path, &headers, &**body).await;
        assert_eq!(reply.status, status, "{path} {authorization:?}: {}", reply.body);
    }
    web.delivered(4).await;
    assert!(!web.daemon.log().contains("s3cret"));
}

#[tokio::test]
async fn segment_calls_that_are_not_conversions_are_counted_as_skipped() {
    let web = Listener::start("").await;
    let batch =
        json!({ "batch": [{ "type": "identify" }, { "type": "track" }, { "type": "page" }] });
    let reply = web.post("/v1/batch", &[], batch.to_string()).await;
    let rejected = json!([{ "index": 1, "message": "a track call needs an `event`" }]);
    assert_eq!(reply.body, json!({ "accepted": 1, "rejected": rejected, "skipped": 1 }));
    let reply = web.post("/v1/identify", &[], r#"{"userId": "c-77"}"#).await;
    assert_eq!((reply.status, &reply.body["skipped"]), (200, &json!(1)));
    assert_eq!(web.delivered(1).await[0]["event_name"], "page_view");
}

#[tokio::test]
async fn a_reload_changes_the_tokens_on_the_same_socket() {
    let web = Listener::start("auth: { tokens: [first] }").await;
    let status_with = async |token| {
        web.post("/v1/events", &[("authorization", token)], purchases([0])).await.status
    };
    assert_eq!(status_with("Bearer second").await, 401);
    web.project.write("postback.yaml", config("auth: { tokens: [second] }", &web.receiver));
    web.daemon.signal(Signal::HUP);
    eventually("the new token", async || (status_with("Bearer second").await == 200).then_some(()))
        .await;
    assert_eq!(status_with("Bearer first").await, 401);
}

#[tokio::test]
async fn an_address_beyond_loopback_needs_an_auth_setting() {
    for (auth, code) in [("", 78), ("auth: none", 0), ("auth: { tokens: [t] }", 0)] {
        let project = Project::new(&format!(
            "sources: {{ web: {{ type: http_server, address: '0.0.0.0:8080', {auth} }} }}
sinks: {{ out: {{ type: http, inputs: [web], url: 'http://127.0.0.1:9' }} }}"
        ));
        let output = project.run(&["check", "postback.yaml"], "").await.expect_code(code);
        assert_eq!(format!("{output:?}").contains("auth: none"), code != 0);
    }
}
