use serde_json::{Value, json};

use crate::sources::{OnReload, OnReload::*, SourceConfig};

fn source(settings: &Value) -> SourceConfig {
    serde_json::from_value(settings.clone()).unwrap()
}

/// Each source's settings, and what a reload that leaves them unchanged does with it.
fn examples() -> [(Value, OnReload); 9] {
    let queue_url = "http://127.0.0.1:9/1/orders";
    let kafka = json!({
        "type": "kafka", "bootstrap_servers": "127.0.0.1:9", "group_id": "a", "topics": ["orders"],
    });
    [
        (json!({ "type": "http", "address": "127.0.0.1:1" }), KeepRunning),
        (json!({ "type": "http", "address": "127.0.0.1:2" }), KeepRunning),
        (json!({ "type": "stdin" }), KeepRunning),
        (json!({ "type": "file", "include": ["a"] }), Restart),
        (json!({ "type": "file", "include": ["a"], "read_once": true }), RestartUnlessFinished),
        (json!({ "type": "file", "include": ["b"], "read_once": true }), RestartUnlessFinished),
        (kafka, Restart),
        (json!({ "type": "sqs", "queue_url": queue_url }), KeepRunning),
        (json!({ "type": "sqs", "queue_url": queue_url, "acknowledge": "settled" }), Restart),
    ]
}

#[test]
fn a_reload_restarts_every_source_whose_input_has_changed() {
    for (old, if_unchanged) in examples() {
        for (new, _) in examples() {
            let expected = if old == new { if_unchanged } else { Restart };
            assert_eq!(source(&old).on_reload(&source(&new)), expected, "{old} to {new}");
        }
    }
}

#[test]
fn every_source_reports_its_own_type() {
    for (settings, _) in examples() {
        assert_eq!(source(&settings).kind(), settings["type"]);
    }
}
