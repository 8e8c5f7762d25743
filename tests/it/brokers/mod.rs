//! The `kafka` and `sqs` sources.

mod instances;
mod kafka;
mod kafka_security;
mod relay;
mod sqs;
mod tansu;

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use serde_json::json;

use crate::support::{Answer, Daemon, Project, Receiver};

/// A config with `source`, in YAML's flow style, as `bus` in front of one Meta sink.
fn config(source: &str, meta: &Receiver) -> String {
    format!(
        "sources:
  bus: {{ {source} }}
sinks:
  meta:
    type: meta
    inputs: [bus]
    pixel_id: ${{PIXEL_ID:-1000}}
    access_token: t
    endpoint: {}
    batch: {{ timeout: 100ms }}
    rate_limit: {{ requests: 10000, per: 1s }}
    retry: {{ policy: persistent, delays: [1s] }}
",
        meta.origin
    )
}

/// A purchase that has no id, and is identified by its value.
fn order(value: usize) -> String {
    let user = json!({ "email": format!("buyer.{value}@example.com") });
    let event = json!({
        "event_name": "purchase", "action_source": "store", "value": value, "currency": "USD",
        "user": user,
    });
    event.to_string()
}

fn orders(values: impl IntoIterator<Item = usize>) -> Vec<String> {
    values.into_iter().map(order).collect()
}

/// A platform that is down until the returned function is called.
async fn platform_in_an_outage() -> (Receiver, impl Fn()) {
    let is_up = Arc::new(AtomicBool::new(false));
    let switch = is_up.clone();
    let receiver = Receiver::start(move |request| match is_up.load(Ordering::SeqCst) {
        true => request.accept(),
        false => Answer::status(503),
    });
    (receiver.await, move || switch.store(true, Ordering::SeqCst))
}

/// Asserts that the only dead letter, and a line of the log, say where the unreadable message is.
async fn expect_unreadable(project: &Project, daemon: &Daemon, place: &str) {
    daemon.wait_for_log(&format!("WARN.*{place}")).await;
    let letters = project.dead_letters().await;
    assert_eq!((letters.len(), &letters[0]["reason"]), (1, &json!("unreadable")));
    assert!(letters[0].to_string().contains(place), "{}", letters[0]);
}

#[tokio::test]
async fn the_sandbox_takes_no_real_messages() {
    let meta = Receiver::accepting().await;
    for source in [
        "type: kafka, bootstrap_servers: '127.0.0.1:9', group_id: acme, topics: [orders]",
        "type: aws_sqs, queue_url: 'http://127.0.0.1:9/1/orders'",
    ] {
        let project = Project::new(&config(source, &meta));
        project.run(&["check", "postback.yaml"], "").await.expect_code(0);
        let refused = project.run(&["run", "--sandbox"], "").await.expect_code(1);
        assert!(refused.stderr.contains("would consume real messages"), "{refused:?}");
    }
}

#[tokio::test]
async fn the_config_in_the_kubernetes_example_is_valid() {
    let manifest = include_str!("../../../packaging/kubernetes/postback.yaml");
    let config_map: serde_json::Value =
        serde_yaml::from_str(manifest.split("\n---\n").next().unwrap()).unwrap();
    let project = Project::new(config_map["data"]["postback.yaml"].as_str().unwrap())
        .with_env("META_TOKEN", "t")
        .with_env("KAFKA_PASSWORD", "p")
        .with_env("DLQ_S3_BUCKET", "acme-dlq")
        .with_env("DLQ_SQS_QUEUE_URL", "http://127.0.0.1:9/1/dlq");
    project.run(&["check", "postback.yaml"], "").await.expect_code(0);
}
