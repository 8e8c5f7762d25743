//! Damage to history and to the keys, with `dedupe` and `identity` in the path.

use std::collections::BTreeSet;

use super::{
    shop::{SLOW, WEB, events, ids},
    *,
};
use crate::support::{Received, Receiver};

const NUM_PENDING: usize = 600;
const NUM_EVENTS: usize = NUM_PENDING + 10;

fn config(source: &str, settings: &str, meta: &Receiver) -> String {
    format!(
        "history: {{}}
sources:
  web: {{ {source} }}
transforms:
  once: {{ type: dedupe, inputs: [web] }}
  people: {{ type: identity, inputs: [once] }}
sinks:
  meta: {{ type: meta, inputs: [people], pixel_id: 1, access_token: t, endpoint: '{}', {settings} }}",
        meta.origin
    )
}

/// Zeroes a table's last page under a backlog. Then that and some new events must be delivered.
async fn deliver_with_damage_to(table: &str) -> Project {
    let meta = Receiver::accepting().await;
    let project = Project::new(&config(WEB, &format!("{SLOW}, batch: {{ max_events: 1 }}"), &meta));
    let daemon = project.start().await;
    for start in (0..NUM_PENDING).step_by(100) {
        daemon.send(events(start..start + 100)).await;
    }
    project.wait_for_status("/sinks/meta/sent", 1).await;
    daemon.terminate().await.expect_code(0);
    let leaves = pages_where(&project, &format!("name = '{table}' AND pagetype = 'leaf'"));
    overwrite(&project, leaves[leaves.len() - 1], &ZEROS);

    project.write("postback.yaml", config("type: stdin", "", &meta));
    project.run(&["run"], events(NUM_PENDING..NUM_EVENTS)).await.expect_code(0);
    let delivered = BTreeSet::from_iter(meta.requests().iter().flat_map(Received::event_ids));
    assert_eq!(delivered, ids(0..NUM_EVENTS));
    assert!(reported_damage(&project).await.is_some(), "`status` shows no damage");
    assert_eq!(project.status().await["sinks"]["meta"]["sent"], NUM_EVENTS);
    project
}

async fn state_at_meta(project: &Project, id: &str) -> Vec<Value> {
    let rows = project.run(&["trace", id, "--format", "json"], "").await.json();
    let rows = rows.as_array().unwrap().iter().filter(|row| row["component"] == "meta");
    rows.map(|row| row["state"].clone()).collect()
}

async fn assert_all_count_as_sent(project: &Project) {
    let rows = project.run(&["report", "--format", "json"], "").await.json();
    let sum = |key| rows.as_array().unwrap().iter().map(|row| count(&row[key])).sum::<usize>();
    assert_eq!(["sent", "failed", "pending"].map(sum), [NUM_EVENTS, 0, 0]);
}

async fn assert_outcomes_are_known(project: &Project) {
    assert_all_count_as_sent(project).await;
    for id in ["e5", "e599", "e605"] {
        assert_eq!(state_at_meta(project, id).await, ["sent"], "{id}");
    }
}

#[tokio::test]
async fn damage_where_history_writes_costs_no_delivery_and_no_outcome() {
    let project = deliver_with_damage_to("history_blocks").await;
    assert_outcomes_are_known(&project).await;
    repair(&project).await;
    assert_sound(&project, DATABASE);
    assert_outcomes_are_known(&project).await;
}

#[tokio::test]
async fn damage_to_the_latest_keys_costs_no_delivery_and_leaves_the_totals_right() {
    let project = deliver_with_damage_to("key_log").await;
    repair(&project).await;
    assert_all_count_as_sent(&project).await;
}

#[tokio::test]
async fn an_outcome_that_could_not_be_recorded_is_not_called_a_loss() {
    let project = deliver_with_damage_to("history_totals").await;
    assert_eq!(state_at_meta(&project, "e5").await, ["no_trace"]);
}
