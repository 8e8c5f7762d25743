//! Every later release reads all that an earlier one stored. The fixtures are never regenerated.

use std::{fs, io::Read, path::Path};

use serde_json::json;

use crate::support::{Project, Receiver};

/// Of its eight events, two were sent, two rejected, two wait for a retry and two for a first
/// attempt. A ninth line was unreadable.
#[tokio::test]
async fn an_outbox_of_version_1_opens_whole() {
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/outbox-v1");
    let read = |name| fs::read(fixture.join(name)).unwrap();
    let partner = Receiver::accepting().await;
    let project = Project::new("").with_env("ENDPOINT", &partner.origin);
    let mut database = Vec::new();
    flate2::read::GzDecoder::new(&*read("outbox.sqlite.gz")).read_to_end(&mut database).unwrap();
    fs::create_dir(project.path("data")).unwrap();
    project.write("data/outbox.sqlite", database);
    project.write("postback.yaml", read("postback.yaml"));
    project.write("orders.ndjson", read("orders.ndjson"));

    let sink = &project.status().await["sinks"]["partner"];
    assert_eq!([&sink["sent"], &sink["dead_lettered"], &sink["pending"]], [2, 2, 4]);
    for (event_id, expected) in [("e0", "\"sent\""), ("e2", "HTTP 400"), ("e4", "HTTP 429")] {
        let traced = project.run(&["trace", event_id, "--format", "json"], "").await.stdout;
        assert!(traced.contains(expected), "{traced}");
    }
    let letters = project.dead_letters().await;
    let reasons: Vec<_> = letters.iter().map(|letter| &letter["reason"]).collect();
    assert_eq!(reasons, ["unreadable", "rejected"]);

    project.run(&["run"], "").await.expect_code(0);
    project.run(&["dlq", "replay", "--sink", "partner"], "").await.expect_code(0);
    assert_eq!(
        project.status().await["sources"]["orders"]["accepted"],
        8,
        "the file was read again"
    );
    let mut arrived = partner.accepted();
    arrived.sort_by_key(|event| event["event_id"].to_string());
    let time = "2026-12-21T09:00:00Z";
    let event = |n| json!({"event_id": format!("e{n}"), "event_name": "lead", "event_time": time});
    assert_eq!(arrived, (2..8).map(event).collect::<Vec<_>>());
}
