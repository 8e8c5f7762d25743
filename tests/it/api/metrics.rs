use std::process::Stdio;

use regex::Regex;
use serde_json::json;
use tokio::process::Command;

use super::{config, picky_partner};
use crate::support::{Answer, Api, Project, Receiver, eventually, purchase, purchases, tool};

const ALERTS: &str = include_str!("../../../packaging/prometheus/alerts.yaml");

/// The metrics, scraped after a restart, of a pipeline that has had every kind of outcome.
async fn after_mixed_traffic() -> String {
    let partner = picky_partner(1).await;
    let meta =
        Receiver::start(|it| if it.index == 0 { Answer::status(503) } else { it.accept() }).await;
    let more = format!(
        "  meta: {{ type: meta, inputs: [paid], pixel_id: 1, access_token: t, endpoint: '{}' }}\n\
         transforms: {{ paid: {{ type: filter, inputs: [web], condition: exists(.value) }} }}",
        meta.origin
    );
    let project = Project::new(&(config(&partner, "") + &more));
    let daemon = project.start().await;
    let mut denied = purchase(3);
    denied["consent"] = json!({"ad_user_data": "denied"});
    daemon.post(format!("{}{denied}\nnot JSON\n", purchases(0..3))).await;
    project.wait_for_status("/sinks/partner/pending", 0).await;
    daemon.send(r#"{"event_name": "poison"}"#).await;
    project.wait_for_status("/sinks/partner/dead_lettered", 1).await;
    project.wait_for_status("/sinks/meta/sent", 3).await;
    daemon.terminate().await;
    let daemon = project.start().await;
    Api::of(&daemon).await.text("/metrics").await
}

#[tokio::test]
async fn the_metrics_account_for_every_event_across_a_restart() {
    let metrics = after_mixed_traffic().await;
    for sample in [
        r#"events_received_total{sink="meta"} 4"#,
        r#"events_sent_total{sink="meta"} 3"#,
        r#"events_skipped_total{sink="meta"} 1"#,
        r#"skips_total{sink="meta",reason="no_consent"} 1"#,
        r#"match_keys_total{sink="meta",key="email"} 3"#,
        r#"retries_total{sink="meta"} 1"#,
        r#"request_duration_seconds_bucket{sink="meta",le="+Inf"} 2"#,
        r#"request_duration_seconds_count{sink="meta"} 2"#,
        r#"events_pending{sink="meta"} 0"#,
        r#"sink_state{sink="meta",state="healthy"} 1"#,
        r#"events_received_total{sink="partner"} 5"#,
        r#"events_failed_total{sink="partner"} 1"#,
        r#"events_dropped_total{sink="partner"} 0"#,
        r#"events_lost_total{sink="partner"} 0"#,
        r#"dlq_writes_total{sink="partner"} 1"#,
        r#"dlq_events_total{sink="partner"} 1"#,
        r#"dlq_write_failures_total{sink="partner"} 0"#,
        r#"source_events_accepted_total{source="web"} 5"#,
        r#"source_events_rejected_total{source="web"} 1"#,
        r#"transform_events_discarded_total{transform="paid"} 1"#,
    ] {
        assert!(metrics.contains(&format!("\npostback_{sample}\n")), "no {sample} in\n{metrics}");
    }
    for name in Regex::new(r"postback_\w+").unwrap().find_iter(ALERTS).map(|it| it.as_str()) {
        assert!(metrics.contains(&format!("# TYPE {name} ")), "an alert uses {name}");
    }
}

#[tokio::test]
async fn a_throttled_sink_shows_its_state_and_its_backlog_and_is_charted() {
    let partner = Receiver::start(|_| Answer::status(429).with_header("retry-after", "900")).await;
    let project = Project::new(&config(&partner, ""));
    let daemon = project.start().await;
    let api = Api::of(&daemon).await;
    daemon.send(purchases(0..3)).await;
    eventually("the backlog in the chart", async || {
        let history = api.json("/api/history").await;
        (history["sinks"]["partner"]["pending"].as_array()?.last()? == 3.0).then_some(())
    })
    .await;
    project.wait_for_status("/sinks/partner/state", "throttled").await;
    let metrics = api.text("/metrics").await;
    for pattern in [
        r#"sink_state\{sink="partner",state="throttled"\} 1\n"#,
        r#"events_pending\{sink="partner"\} 3\n"#,
        r#"throttled_seconds_total\{sink="partner"\} (899|900)"#,
    ] {
        assert!(Regex::new(pattern).unwrap().is_match(&metrics), "no {pattern} in\n{metrics}");
    }
}

async fn promtool(args: &[&str], stdin: impl Into<Stdio>) {
    let mut command = Command::new(tool("bin/promtool"));
    command.args(args).stdin(stdin).current_dir(env!("CARGO_MANIFEST_DIR"));
    let output = command.output().await.unwrap();
    let said = [output.stdout, output.stderr].concat();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&said));
}

#[tokio::test]
#[ignore = "needs promtool: use tests/run"]
async fn promtool_accepts_the_metrics() {
    let scraped = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&scraped, after_mixed_traffic().await).unwrap();
    promtool(&["check", "metrics"], scraped.reopen().unwrap()).await;
}

#[tokio::test]
#[ignore = "needs promtool: use tests/run"]
async fn promtool_accepts_the_alerts_and_sees_each_fire() {
    promtool(&["check", "rules", "packaging/prometheus/alerts.yaml"], Stdio::null()).await;
    promtool(&["test", "rules", "tests/fixtures/alerts.yaml"], Stdio::null()).await;
}
