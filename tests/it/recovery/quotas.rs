//! Keys and history stay outside `outbox.max_size`, after a repair and after an upgrade.

use std::ops::Range;

use super::{
    shop::{WEB, events},
    *,
};
use crate::support::{Api, Daemon, Receiver, eventually};

/// An outbox without events has little more than a page for each table of format 1.
const EMPTY_BYTES: Range<usize> = 16 * PAGE_SIZE..36 * PAGE_SIZE;

fn config(source: &str, partner: &Receiver) -> String {
    format!(
        "history: {{}}
sources: {{ web: {{ {source} }} }}
transforms: {{ once: {{ type: dedupe, inputs: [web] }} }}
sinks: {{ partner: {{ type: http, inputs: [once], url: '{}' }} }}
",
        partner.origin
    )
}

async fn start_with_small_outbox(project: &Project, partner: &Receiver) -> Daemon {
    let settings = "api: { address: '127.0.0.1:0' }\noutbox: { max_size: 1MiB }";
    project.write("postback.yaml", config(WEB, partner) + settings);
    project.start().await
}

async fn counted_bytes(daemon: &Daemon) -> usize {
    count(&Api::of(daemon).await.json("/api/status").await["outbox"]["used_bytes"])
}

#[tokio::test]
async fn a_repair_keeps_keys_and_totals_and_leaves_no_problem_behind() {
    // With history's keys, these are enough for the key store to write an index.
    const NUM_EVENTS: usize = 6000;
    let partner = Receiver::accepting().await;
    let original = Project::new(&config("type: stdin", &partner));
    original.run(&["run"], events(0..NUM_EVENTS)).await.expect_code(0);
    // The newest keys of a log are among the counters.
    original.run(&["run"], events(NUM_EVENTS..NUM_EVENTS + 1)).await.expect_code(0);
    let totals =
        async |project: &Project| project.run(&["report", "--format", "csv"], "").await.stdout;
    assert!(totals(&original).await.contains(",6001,"));

    for table in ["key_spaces", "history_settings", "key_buckets"] {
        let project = Project::new(&config("type: stdin", &partner));
        fs::create_dir(project.path("data")).unwrap();
        fs::copy(original.path(DATABASE), project.path(DATABASE)).unwrap();
        let leaves = pages_where(&project, &format!("name = '{table}' AND pagetype = 'leaf'"));
        for &leaf in leaves.iter().step_by(3) {
            overwrite(&project, leaf, &ZEROS);
        }
        assert!(repair(&project).await["damaged_tables"][table].is_string());
        assert_eq!(totals(&project).await, totals(&original).await, "{table}");

        let daemon = start_with_small_outbox(&project, &partner).await;
        let num_bytes = counted_bytes(&daemon).await;
        assert!(EMPTY_BYTES.contains(&num_bytes), "{num_bytes} after damage to {table}");
        daemon.send(events(0..100) + &events(NUM_EVENTS..NUM_EVENTS + 100)).await;
        let status = project.status().await;
        assert_eq!(status["sinks"]["partner"]["received"], NUM_EVENTS + 100, "{table}");
        assert_eq!(status["problems"], serde_json::json!([]), "{table}");
    }
}

#[tokio::test]
async fn an_outbox_that_the_keys_of_format_1_had_filled_takes_events_again() {
    let (project, partner) = (Project::new(""), Receiver::accepting().await);
    fs::create_dir(project.path("data")).unwrap();
    let db = Connection::open(project.path(DATABASE)).unwrap();
    db.execute_batch(&format!(
        "PRAGMA page_size = {PAGE_SIZE}; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA user_version = 1;
         {}
         WITH RECURSIVE ids (id) AS (VALUES (1) UNION SELECT id + 1 FROM ids WHERE id < 60000)
         INSERT INTO sightings SELECT randomblob(16), iif(id > 20000, 1 << 44, 0) FROM ids;
         PRAGMA journal_mode = WAL;",
        include_str!("../../../src/outbox/migrations/1.sql")
    ))
    .unwrap();

    let daemon = start_with_small_outbox(&project, &partner).await;
    let num_keys = || db.query_row("SELECT count(*) FROM sightings", [], |row| row.get(0)).ok();
    eventually("the expired keys to go", async || (num_keys() == Some(40_000)).then_some(())).await;
    let num_bytes = counted_bytes(&daemon).await;
    assert!(EMPTY_BYTES.contains(&num_bytes), "{num_bytes}");
    daemon.send(events(0..1)).await;
}
