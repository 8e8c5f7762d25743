use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use super::{Scene, WEB};
use crate::support::{Answer, Receiver, purchase, purchases};

const PERSISTENT: &str = "retry: { policy: persistent, delays: [200ms], max_event_age: 3h }";

#[tokio::test]
async fn a_refused_token_names_its_setting_and_when_the_oldest_event_expires() {
    let scene = Scene::new(WEB, PERSISTENT).await;
    let daemon = scene.project.start().await;
    scene.answer(401);
    daemon.send(purchases(0..2)).await;
    let oldest = &scene.project.status().await["sinks"]["meta"]["oldest_pending_at"];
    let oldest: Timestamp = oldest.as_str().unwrap().parse().unwrap();
    let expiry = format!("expires at {:.0}", oldest + SignedDuration::from_hours(3));
    let phrases = ["Replace `sinks.meta.access_token`, ", "SIGHUP", "2 events", &expiry];
    scene.expect_open(&daemon, "sink_held", "meta", &phrases).await;
    scene.answer(200);
    scene.expect_resolved(&daemon, "sink_held", "meta").await;
    scene.expect_healthy().await;
}

#[tokio::test]
async fn the_platforms_age_limit_and_the_end_of_the_retries_are_deadlines_too() {
    let scene = Scene::new(WEB, "retry: { delays: [1h], max_retries: 2, max_event_age: 3d }").await;
    let daemon = scene.project.start().await;
    scene.answer(503);
    // Meta takes events of up to seven days.
    let (mut old, hours) = (purchase(0), SignedDuration::from_hours);
    let limit = Timestamp::now() + hours(24);
    old["event_time"] = json!(limit - hours(7 * 24));
    daemon.send(format!("{}{old}\n", purchases(1..2))).await;
    scene.expect_open(&daemon, "sink_failing", "meta", &["after about 2h of retries"]).await;
    let problem = scene.project.problem("sink_failing", "meta").await.unwrap();
    let (_, rest) = problem["action"].as_str().unwrap().split_once("expires at ").unwrap();
    let expiry: Timestamp = rest.split_once(". ").unwrap().0.parse().unwrap();
    assert!((limit - hours(2)..=limit).contains(&expiry), "{problem}");
}

#[tokio::test]
async fn a_sink_whose_every_batch_is_refused_is_rejecting_though_few_events_are_singled_out() {
    for retry in
        ["policy: standard", "policy: persistent", "policy: persistent, max_split_requests: 0"]
    {
        let scene = Scene::new(WEB, &format!("retry: {{ {retry} }}")).await;
        let small_batches = scene.config.replace("timeout: 0s", "timeout: 0s, max_events: 50");
        scene.project.write("postback.yaml", small_batches);
        let daemon = scene.project.start().await;
        daemon.send(purchases(0..1000)).await;
        scene.project.wait_for_status("/sinks/meta/sent", 1000).await;
        scene.answer(400);
        daemon.send(purchases(1000..2000)).await;
        daemon.wait_for_log("retrying").await;
        scene.expect_open(&daemon, "sink_rejecting", "meta", &["refused by the platform"]).await;
    }
}

#[tokio::test]
async fn an_outage_lasts_until_a_request_succeeds() {
    let scene = Scene::new(WEB, "retry: { delays: [1ms], max_retries: 1 }").await;
    let daemon = scene.project.start().await;
    scene.answer(503);
    daemon.send(purchases(0..2)).await;
    scene.expect_open(&daemon, "sink_failing", "meta", &["503"]).await;
    scene.answer(200);
    daemon.send(purchases(2..3)).await;
    scene.expect_resolved(&daemon, "sink_failing", "meta").await;
}

#[tokio::test]
async fn a_sink_is_rejecting_while_most_recent_events_fail_in_any_way() {
    let unmatched = json!({"event_name": "lead", "action_source": "store"});
    let mut invalid = purchase(0);
    invalid["currency"] = Value::Null;
    for (event, status, phrase) in [
        (purchase(0), 400, "refused by the platform"),
        (invalid, 200, "were invalid"),
        (unmatched, 200, "no identifier"),
    ] {
        let scene = Scene::new(WEB, "dlq: { type: drop }").await;
        let daemon = scene.project.start().await;
        scene.answer(status);
        daemon.send(format!("{event}\n").repeat(6)).await;
        scene.expect_open(&daemon, "sink_rejecting", "meta", &["100%", phrase]).await;
        let text = scene.project.run(&["status"], "").await.stdout;
        assert!(!text.contains("healthy"), "{text}");
        scene.answer(200);
        daemon.send(purchases(1..11)).await;
        scene.expect_resolved(&daemon, "sink_rejecting", "meta").await;
    }
}

#[tokio::test]
#[ignore = "needs libfaketime: use tests/run"]
async fn a_backlog_is_old_after_an_hour() {
    let scene = Scene::new(WEB, PERSISTENT).await.with_fake_clock();
    let slow = scene.config.replace("timeout: 0s", "timeout: 30m");
    scene.project.write("postback.yaml", slow);
    let daemon = scene.project.start().await;
    daemon.send(purchases(0..1)).await;
    scene.answer(503);
    scene.set_clock("+80m");
    assert_eq!(scene.project.problem("backlog_old", "meta").await, None, "the batch may wait");
    scene.set_clock("+100m");
    scene.expect_open(&daemon, "backlog_old", "meta", &["1 event,", "expires at"]).await;
    scene.answer(200);
    scene.reload(&daemon, &scene.config);
    scene.expect_resolved(&daemon, "backlog_old", "meta").await;
}

#[tokio::test]
async fn dead_letters_are_a_problem_until_they_are_replayed() {
    let scene = Scene::new(WEB, "").await;
    let daemon = scene.project.start().await;
    scene.answer(400);
    daemon.send(purchases(0..1)).await;
    let phrases = ["1 event", "`rejected`", "dlq list --sink meta", "deleted at"];
    scene.expect_open(&daemon, "dead_letters", "meta", &phrases).await;
    scene.answer(200);
    scene.project.run(&["dlq", "replay", "--sink", "meta"], "").await.expect_code(0);
    scene.expect_resolved(&daemon, "dead_letters", "meta").await;
    scene.expect_healthy().await;
}

#[tokio::test]
async fn letters_that_aws_refuses_are_not_shipped_until_it_takes_them() {
    let denial = "<Error><Code>AccessDenied</Code><Message>no</Message></Error>";
    let denying = Receiver::start(|_| Answer::text(403, denial)).await;
    let taking = Receiver::start(|_| Answer::json(200, json!({}))).await;
    let dlq = format!(
        "dlq: {{ type: s3_sqs, bucket: acme, queue_url: '{0}/1/dlq', endpoint: '{0}' }}",
        denying.origin
    );
    let scene = Scene::new(WEB, &dlq).await;
    let daemon = scene.project.start().await;
    scene.answer(400);
    daemon.send(purchases(0..1)).await;
    scene.expect_open(&daemon, "not_shipped", "meta", &["s3:PutObject", "sinks.meta.dlq"]).await;
    scene.reload(&daemon, &scene.config.replace(&denying.origin, &taking.origin));
    scene.expect_resolved(&daemon, "not_shipped", "meta").await;
}
