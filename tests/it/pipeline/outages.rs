//! A platform that is down, or that fails a whole batch because of some of its events.

use std::{collections::BTreeSet, sync::OnceLock, time::Duration};

use serde_json::{Value, json};

use super::*;
use crate::support::{Answer, Received, purchase, purchases};

fn meta_error(status: u16, code: u32, message: &str) -> Answer {
    Answer::json(status, json!({"error": {"code": code, "message": message}}))
}

/// The number of events in the dead letters with this reason.
fn num_failed(letters: &[Value], reason: &str) -> u64 {
    let with_reason = letters.iter().filter(|letter| letter["reason"] == reason);
    with_reason.map(|letter| letter["eventCount"].as_u64().unwrap()).sum()
}

fn ga4(origin: &str, settings: &str) -> Project {
    Project::new(&format!(
        "sources:
  input: {{ type: stdin }}
sinks:
  ga4: {{ type: ga4, inputs: [input], measurement_id: G-TEST123, api_secret: secret, endpoint: '{origin}', {settings} }}
"
    ))
}

/// Purchases of different clients, which GA4 takes in a request each.
fn ga4_purchases(count: usize) -> String {
    let of_client = |n| {
        let mut event = purchase(n);
        event["ids"] = json!({"ga_client_id": format!("{}.1797770000", 1_480_000_000 + n)});
        format!("{event}\n")
    };
    (0..count).map(of_client).collect()
}

#[tokio::test]
async fn every_good_event_arrives_when_a_tenth_are_refused_without_an_index() {
    let is_bad = |id: &String| id.ends_with('3');
    let platform = Receiver::start(move |request| match request.event_ids().iter().any(is_bad) {
        true => meta_error(400, 100, "Invalid parameter"),
        false => request.accept(),
    })
    .await;
    let project = piped(&platform.origin, "batch: { timeout: 1h }");
    project.run(&["run"], purchases(0..500)).await.expect_code(3);
    let good: BTreeSet<_> = (0..500).map(|n| format!("e{n}")).filter(|id| !is_bad(id)).collect();
    assert_eq!((platform.wait_for_events(450).await, platform.accepted().len()), (good, 450));
    assert_eq!(num_failed(&project.dead_letters().await, "rejected"), 50);
}

#[tokio::test]
async fn splitting_stops_when_every_event_is_refused() {
    let platform = Receiver::start(|_| meta_error(400, 100, "Invalid parameter")).await;
    let project = piped(&platform.origin, "batch: { timeout: 1h }, retry: { delays: [10ms] }");
    project.run(&["run"], purchases(0..2000)).await.expect_code(3);
    let (requests, letters) = (platform.requests(), project.dead_letters().await);
    assert!(requests.len() <= 32 + 4 * 4 * 2, "{} requests", requests.len());
    let num_alone = requests.iter().filter(|it| it.events().len() == 1).count() as u64;
    let by_reason = ["rejected", "retries_exhausted"].map(|reason| num_failed(&letters, reason));
    assert_eq!(by_reason, [num_alone, 2000 - num_alone]);
}

#[tokio::test]
async fn a_batch_is_halved_when_meta_asks_for_less_data_or_fails_on_one_event() {
    let too_much: fn(&Received) -> Answer = |request| match request.events().len() {
        ..=100 => request.accept(),
        _ => meta_error(500, 1, "Please reduce the amount of data you're asking for"),
    };
    let poisoned: fn(&Received) -> Answer =
        |request| match request.event_ids().contains(&"e317".into()) {
            true => meta_error(500, 1, "An unknown error occurred"),
            false => request.accept(),
        };
    for (script, exit_code, num_sent) in [(too_much, 0, 500), (poisoned, 3, 499)] {
        let platform = Receiver::start(script).await;
        let project = piped(&platform.origin, "batch: { timeout: 1h }, retry: { delays: [10ms] }");
        project.run(&["run"], purchases(0..500)).await.expect_code(exit_code);
        assert_eq!(platform.accepted().len(), num_sent);
    }
}

#[tokio::test]
async fn three_seconds_of_429_cost_ga4_only_its_probes() {
    let first_at = OnceLock::new();
    let platform = Receiver::start(move |request| {
        let is_down = request.at - *first_at.get_or_init(|| request.at) < Duration::from_secs(3);
        Answer::status(if is_down { 429 } else { 204 })
    })
    .await;
    let project = ga4(&platform.origin, "");
    project.run(&["run"], ga4_purchases(200)).await.expect_code(3);
    let num_letters = project.dead_letters().await.len();
    assert!(num_letters <= 12, "{num_letters} dead letters");
    assert_eq!(platform.requests().len(), 200);
}

#[tokio::test]
async fn a_handshake_that_hangs_is_not_ambiguous() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let origin = format!("https://{}", silent.local_addr().unwrap());
    let project = ga4(&origin, "request: { timeout: 1s }");
    project.run(&["run"], ga4_purchases(1)).await.expect_code(3);
    let letter = project.dead_letters().await.remove(0);
    assert_eq!(
        [&letter["reason"], &letter["errorCode"]],
        ["retries_exhausted", "connection_failed"]
    );
}

#[tokio::test]
async fn the_first_success_wakes_a_persistent_sinks_retries() {
    let platform = Receiver::start(|request| match request.index {
        0 => Answer::status(503),
        _ => request.accept(),
    })
    .await;
    let settings = "batch: { timeout: 0s }, retry: { policy: persistent, delays: [1h] }";
    let project = serving(&platform, settings);
    let daemon = project.start().await;
    daemon.send(purchases(0..1)).await;
    project.wait_for_status("/sinks/meta/state", "failing").await;
    daemon.send(purchases(1..2)).await;
    project.wait_for_status("/sinks/meta/sent", 2).await;
}
