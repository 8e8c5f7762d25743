//! When `dedupe` forgets an event: no sink took it, its window has ended, or its quota is full.

use std::sync::{
    Arc,
    atomic::{AtomicU16, Ordering},
};

use serde_json::{Value, json};

use crate::support::{Answer, Api, Daemon, Project, Receiver, eventually, purchase};

/// A platform whose status the test sets.
struct Platform {
    receiver: Receiver,
    status: Arc<AtomicU16>,
}

impl Platform {
    async fn answering(status: u16) -> Self {
        let status = Arc::new(AtomicU16::new(status));
        let current = Arc::clone(&status);
        let receiver = Receiver::start(move |request| match current.load(Ordering::SeqCst) {
            200 => request.accept(),
            status => Answer::status(status),
        });
        Self { receiver: receiver.await, status }
    }

    fn recover(&self) {
        self.status.store(200, Ordering::SeqCst);
    }

    fn http(&self) -> String {
        format!("type: http, url: '{}'", self.receiver.origin)
    }

    fn meta(&self) -> String {
        format!("type: meta, pixel_id: 1, access_token: t, endpoint: '{}'", self.receiver.origin)
    }

    fn values(&self) -> Vec<Value> {
        self.receiver.accepted().iter().map(|event| event["value"].clone()).collect()
    }
}

/// The sinks are named `out0`, `out1` and so on.
fn config(dedupe: &str, sinks: &[String]) -> String {
    let sinks = sinks.iter().enumerate().map(|(n, sink)| {
        let shared = "inputs: [once], batch: { timeout: 0s }, retry: { policy: none }";
        format!("  out{n}: {{ {shared}, {sink} }}\n")
    });
    format!(
        "sources:\n  web: {{ type: http, address: '127.0.0.1:0' }}\n\
         transforms:\n  once: {{ type: dedupe, inputs: [web], {dedupe} }}\n\
         sinks:\n{}",
        sinks.collect::<String>()
    )
}

/// Order 1001, with some of its fields replaced.
fn order(changes: Value) -> String {
    let mut event = purchase(1);
    event["order_id"] = json!(1001);
    changes.as_object().unwrap().iter().for_each(|(field, value)| event[field] = value.clone());
    format!("{event}\n")
}

fn small_orders(numbers: std::ops::Range<usize>) -> String {
    numbers.map(|n| format!("{}\n", json!({"event_name": "purchase", "order_id": n}))).collect()
}

async fn num_duplicates(project: &Project) -> Value {
    project.status().await["transforms"]["once"]["skipped"].clone()
}

async fn replay(project: &Project) {
    project.run(&["dlq", "replay"], "").await.expect_code(0);
    assert!(project.dead_letters().await.is_empty());
}

async fn send_and_settle(project: &Project, daemon: &Daemon, body: String) {
    daemon.send(body).await;
    project.wait_for_status("/sinks/out0/pending", 0).await;
}

#[tokio::test]
async fn a_rejected_event_is_corrected_and_its_letter_then_counts_no_more() {
    let partner = Platform::answering(400).await;
    let project = Project::new(&config("", &[partner.http()]));
    let daemon = project.start().await;
    send_and_settle(&project, &daemon, order(json!({"value": 1}))).await;
    partner.recover();
    send_and_settle(&project, &daemon, order(json!({"value": 2}))).await;
    replay(&project).await;
    daemon.send(order(json!({"value": 3}))).await;

    let sink = &project.wait_for_status("/sinks/out0/pending", 0).await["sinks"]["out0"];
    assert_eq!([&sink["received"], &sink["skipped_by_reason"]["duplicate"]], [3, 1]);
    assert_eq!(partner.values(), [2]);
}

#[tokio::test]
async fn an_event_is_a_duplicate_again_once_its_letter_is_replayed() {
    let partner = Platform::answering(400).await;
    let project = Project::new(&config("", &[partner.http()]));
    let daemon = project.start().await;
    send_and_settle(&project, &daemon, order(json!({"value": 1}))).await;
    partner.recover();
    replay(&project).await;
    send_and_settle(&project, &daemon, order(json!({"value": 2}))).await;
    assert_eq!((partner.values(), num_duplicates(&project).await), (vec![json!(1)], json!(1)));
}

#[tokio::test]
async fn an_event_that_was_dropped_or_purged_may_be_sent_again() {
    for dlq in [", dlq: { type: drop }", ""] {
        let partner = Platform::answering(400).await;
        let project = Project::new(&config("", &[partner.http() + dlq]));
        let daemon = project.start().await;
        send_and_settle(&project, &daemon, order(json!({"value": 1}))).await;
        project.run(&["dlq", "purge", "--sink", "out0", "--yes"], "").await.expect_code(0);
        daemon.kill().await;
        partner.recover();
        send_and_settle(&project, &project.start().await, order(json!({"value": 2}))).await;
        assert_eq!(partner.values(), [2], "{dlq}");
    }
}

#[tokio::test]
async fn an_event_that_was_skipped_invalid_or_too_old_is_not_a_duplicate() {
    let meta = Platform::answering(200).await;
    let project = Project::new(&config("", &[meta.meta()]));
    let daemon = project.start().await;
    let long_ago = jiff::Timestamp::now() - jiff::SignedDuration::from_hours(30 * 24);
    send_and_settle(&project, &daemon, order(json!({"event_time": long_ago}))).await;
    let (skipped, invalid) = (order(json!({"user": {}})), order(json!({"currency": null})));
    send_and_settle(&project, &daemon, skipped + &invalid + &order(json!({})).repeat(2)).await;

    let sink = &project.status().await["sinks"]["out0"];
    assert_eq!([&sink["skipped"], &sink["dead_lettered"], &sink["sent"]], [1, 2, 1]);
    assert_eq!(num_duplicates(&project).await, 1);

    // The invalid event would now be encoded, if the corrected one had not been sent.
    daemon.terminate().await;
    project.write("postback.yaml", config("", &[meta.meta()]) + "defaults: { currency: USD }");
    project.run(&["dlq", "replay", "--reason", "invalid"], "").await.expect_code(0);
    let sink = &project.status().await["sinks"]["out0"];
    assert_eq!([&sink["skipped_by_reason"]["duplicate"], &sink["sent"]], [1, 1]);
}

#[tokio::test]
async fn an_event_is_a_duplicate_if_any_of_its_sinks_took_it() {
    let (first, second) = (Platform::answering(400).await, Platform::answering(400).await);
    let project = Project::new(&config("", &[first.http(), second.http()]));
    let daemon = project.start().await;
    for value in 1..=3 {
        send_and_settle(&project, &daemon, order(json!({"value": value}))).await;
        project.wait_for_status("/sinks/out1/pending", 0).await;
        first.recover();
    }
    assert_eq!(num_duplicates(&project).await, 1);
    second.recover();
    replay(&project).await;
    assert_eq!([first.values(), second.values()], [[2], [2]]);
}

#[tokio::test]
async fn an_event_that_may_have_arrived_stays_a_duplicate() {
    let partner = Receiver::start(|_| Answer::Cut).await;
    let project = Project::new(&config("", &[format!("type: http, url: '{}'", partner.origin)]));
    let daemon = project.start().await;
    send_and_settle(&project, &daemon, order(json!({}))).await;
    daemon.send(order(json!({}))).await;
    assert_eq!((project.dead_letters().await.len(), num_duplicates(&project).await), (1, json!(1)));
}

#[tokio::test]
async fn two_refunds_of_one_order_both_pass_and_a_repeated_one_does_not() {
    let partner = Platform::answering(200).await;
    let project = Project::new(&config("", &[partner.http()]));
    let daemon = project.start().await;
    for (id, value) in [("r1", 1), ("r2", 2), ("r1", 3)] {
        let refund = order(json!({"event_name": "refund", "event_id": id, "value": value}));
        send_and_settle(&project, &daemon, refund).await;
    }
    assert_eq!(partner.values(), [1, 2]);
}

#[tokio::test]
async fn an_event_passes_again_after_the_window() {
    let partner = Platform::answering(200).await;
    let project = Project::new(&config("window: 1s", &[partner.http()]));
    let daemon = project.start().await;
    daemon.send(order(json!({})).repeat(2)).await;
    assert_eq!(num_duplicates(&project).await, 1);
    eventually("the window to end", async || {
        daemon.send(order(json!({}))).await;
        (partner.values().len() >= 2).then_some(())
    })
    .await;
}

#[tokio::test]
async fn keys_take_no_room_in_the_outbox_and_survive_a_kill() {
    let partner = Platform::answering(200).await;
    let project = Project::new(&(config("", &[partner.http()]) + "outbox: { max_size: 1MiB }"));
    let daemon = project.start().await;
    for first in (0..24_000).step_by(2000) {
        send_and_settle(&project, &daemon, small_orders(first..first + 2000)).await;
    }
    daemon.kill().await;
    let daemon = project.start().await;
    daemon.send(small_orders(0..500) + &small_orders(23_500..24_001)).await;
    let status = project.wait_for_status("/sinks/out0/sent", 24_001).await;
    assert_eq!(status["transforms"]["once"]["skipped"], 1000);
    assert!(status["keys"]["dedupe:once"]["used_bytes"].as_u64().unwrap() > 1 << 20);
}

#[tokio::test]
async fn a_full_quota_forgets_the_oldest_keys_and_says_so() {
    let partner = Platform::answering(200).await;
    let api = "api: { address: '127.0.0.1:0' }";
    let project = Project::new(&(config("max_size: 64KiB", &[partner.http()]) + api));
    let daemon = project.start().await;
    daemon.send(small_orders(0..1500)).await;
    daemon.send(small_orders(1500..2000)).await;
    daemon.send(small_orders(0..1) + &small_orders(1999..2000)).await;

    let status = project.wait_for_status("/sinks/out0/sent", 2001).await;
    let keys = &status["keys"]["dedupe:once"];
    assert!(keys["used_bytes"].as_u64() <= keys["max_bytes"].as_u64(), "{keys}");
    let evicted = keys["evicted"].as_u64().unwrap();
    assert!((850..1000).contains(&evicted), "{keys}");
    let text = project.run(&["status"], "").await.stdout;
    assert!(text.lines().any(|it| it.contains("dedupe:once") && it.contains("64.0 KiB")), "{text}");
    let metrics = Api::of(&daemon).await.text("/metrics").await;
    assert!(metrics.contains(&format!("keys_evicted_total{{keys=\"dedupe:once\"}} {evicted}\n")));
    assert_eq!(daemon.log().matches("the oldest keys are forgotten").count(), 1);
}
