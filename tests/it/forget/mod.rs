//! `postback forget`.

mod erasure;
mod links;
mod suppression;

use std::fs;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::support::{Answer, Daemon, Output, Project, Received, Receiver, purchase};

const ADA: &str = "ada.king@example.org";
const ADA_PHONE: &str = "+13125550142";
const ADA_ID: &str = "Customer-7001";
const HISTORY: &str = "history: {}\n";
const IDENTITY: &str = "transforms: { who: { type: identity, inputs: [web] } }\n";

/// The lines in `top`, an `http` source, Meta, and an `http` sink that gets plain events.
fn config(top: &str, platform: &Receiver) -> String {
    let input = if top.contains("who:") { "who" } else { "web" };
    let shared = format!(
        "inputs: [{input}], batch: {{ timeout: 0s }}, retry: {{ policy: persistent, delays: [1s] }}"
    );
    format!(
        "{top}
sources: {{ web: {{ type: http, address: '127.0.0.1:0' }} }}
sinks:
  meta: {{ type: meta, pixel_id: 1, access_token: t, endpoint: '{0}', {shared} }}
  partner: {{ type: http, url: '{0}/partner', {shared} }}
",
        platform.origin
    )
}

/// The purchase `e{n}`, of the order `o{n}`.
fn event(n: usize, user: Value) -> Value {
    let mut event = purchase(n);
    (event["order_id"], event["user"]) = (json!(format!("o{n}")), user);
    event["user"]["user_agent"] = json!("Mozilla/5.0");
    event["user"]["ip"] = json!(format!("203.0.113.{}", n % 100 + 100));
    event
}

fn ada(n: usize) -> Value {
    event(n, json!({"email": ADA, "phone": ADA_PHONE, "external_id": ADA_ID}))
}

fn bob(n: usize) -> Value {
    event(n, json!({"email": "bob@example.org"}))
}

fn lines(events: impl IntoIterator<Item = Value>) -> String {
    events.into_iter().map(|event| format!("{event}\n")).collect()
}

async fn try_forget(project: &Project, args: &[&str]) -> Output {
    project.run(&[&["forget", "--format", "json"], args].concat(), "").await
}

async fn forget(project: &Project, args: &[&str]) -> Value {
    try_forget(project, args).await.expect_code(0).json()
}

/// Posts events, and waits until both sinks have sent `total` in all.
async fn deliver(project: &Project, daemon: &Daemon, events: Vec<Value>, total: usize) {
    daemon.send(lines(events)).await;
    project.wait_for_status("/sinks/meta/sent", total).await;
    project.wait_for_status("/sinks/partner/sent", total).await;
}

/// Those of the events `e{n}` of which history has a body.
async fn in_history(project: &Project, numbers: impl IntoIterator<Item = usize>) -> Vec<usize> {
    let mut kept = Vec::new();
    for n in numbers {
        let trace = project.run(&["trace", &format!("e{n}"), "--show"], "").await;
        kept.extend(trace.stdout.contains("body for").then_some(n));
    }
    kept
}

/// The forms of Ada's identifiers that are in some file: plain, and their digests in hex and raw.
fn traces_of_ada(project: &Project) -> Vec<String> {
    let files = fs::read_dir(project.path("data")).unwrap().flatten();
    let bytes =
        Vec::from_iter(files.map(|file| fs::read(file.path()).unwrap_or_default())).concat();
    let mut found = Vec::new();
    for value in [ADA, "adaking@example.org", ADA_PHONE, &ADA_PHONE[1..], ADA_ID, "customer-7001"] {
        let digest = Sha256::digest(value);
        let hex = const_hex::encode(digest);
        for (form, needle) in
            [("plain", value.as_bytes()), ("hex", hex.as_bytes()), ("raw", &digest)]
        {
            found.extend(memchr::memmem::find(&bytes, needle).map(|_| format!("{value} {form}")));
        }
    }
    found
}

async fn assert_ledger_adds_up(project: &Project) {
    for (name, sink) in project.status().await["sinks"].as_object().unwrap() {
        let parts = ["sent", "skipped", "dead_lettered", "dropped", "pending"];
        let sum: u64 = parts.iter().map(|part| sink[part].as_u64().unwrap()).sum();
        assert_eq!(sink["received"], sum, "{name}");
    }
}
