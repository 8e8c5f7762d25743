//! `dlq replay` from the data directory.

use std::{
    collections::BTreeSet,
    time::{Duration, Instant},
};

use rustix::process::Signal;
use serde_json::json;

use super::*;
use crate::support::{Daemon, eventually, purchase};

#[tokio::test]
async fn a_replay_sends_the_same_bytes_with_the_new_token_to_the_failed_sink_only() {
    let (partner, healthy) =
        (Receiver::start(require_good_token).await, Receiver::accepting().await);
    let project = broken(&config(PIPE, &[sink("ok", &healthy, ""), sink("partner", &partner, "")]));
    fail(&project, 0..30).await;
    fix_token(&project);

    let dry_run = dlq(&project, "replay --dry-run").await.expect_code(0);
    assert_eq!(dry_run.stdout, "would replay 30 events in 3 batches\n");
    assert_eq!((partner.requests().len(), project.dead_letters().await.len()), (3, 3));

    let replayed = dlq(&project, "replay").await.expect_code(0);
    assert_eq!(replayed.stdout, "replayed 30 events in 3 batches: 30 sent, 0 failed again\n");
    let bodies = |status| -> BTreeSet<_> {
        partner
            .requests()
            .into_iter()
            .filter(|it| it.status == Some(status))
            .map(|it| it.body)
            .collect()
    };
    assert_eq!(bodies(200), bodies(401));
    assert_eq!(project.dead_letters().await.len(), 0);

    dlq(&project, "replay").await.expect_code(0);
    assert_each_arrived_once(&partner, 0..30);
    assert_each_arrived_once(&healthy, 0..30);
    let ledger = &project.status().await["sinks"]["partner"];
    assert_eq!([&ledger["received"], &ledger["sent"], &ledger["dead_lettered"]], [60, 30, 30]);
}

#[tokio::test]
async fn what_fails_again_is_a_new_letter_that_counts_its_replays() {
    let partner = Receiver::start(require_good_token).await;
    let project = broken(&config(PIPE, &[sink("partner", &partner, "")]));
    fail(&project, 0..10).await;
    for num_replays in 1..=2 {
        let summary = dlq(&project, "replay --format json").await.expect_code(3).json();
        assert_eq!([&summary["sent"], &summary["failed_again"]], [0, 10]);
        assert_eq!(project.dead_letters().await[0]["replayCount"], num_replays);
    }
    let limited = dlq(&project, "replay --max-replays 2").await.expect_code(3);
    assert_says(&limited.stdout, &["left 1 batch of partner: it has been replayed 2 times"]);
    assert_eq!(partner.requests().len(), 3);
}

#[tokio::test]
async fn beside_a_daemon_the_daemon_sends() {
    let partner = Receiver::start(require_good_token).await;
    let project = broken(&config(WEB, &[sink("partner", &partner, "")]));
    let daemon = project.start().await;
    daemon.send(purchases(0..20)).await;
    project.wait_for_status("/sinks/partner/dead_lettered", 20).await;
    fix_token(&project);

    let too_soon = dlq(&project, "replay").await.expect_code(3);
    assert_says(&too_soon.stdout, &["20 failed again", "reload it"]);
    daemon.signal(Signal::HUP);
    daemon.wait_for_log("reloaded").await;
    assert_says(&dlq(&project, "replay").await.expect_code(0).stdout, &["20 sent"]);
    assert_each_arrived_once(&partner, 0..20);
}

#[tokio::test]
async fn a_replay_shares_the_rate_limit_and_live_traffic_goes_first() {
    let partner = Receiver::start(require_good_token).await;
    let project = broken(&config(PIPE, &[sink("partner", &partner, "batch: {max_events: 500},")]));
    fail(&project, 0..5000).await;
    fix_token(&project);
    let limited = "batch: {max_events: 1}, rate_limit: {requests: 10, per: 1s},";
    project.write("postback.yaml", config(WEB, &[sink("partner", &partner, limited)]));

    let (daemon, started) = (project.start().await, Instant::now());
    dlq(&project, "replay --wait 0s").await.expect_code(0);
    partner.wait_for_events(1).await;
    let live = 5000..5021;
    for n in live.clone() {
        daemon.send(purchases([n])).await;
        tokio::time::sleep(Duration::from_secs(1) / 7).await;
    }
    let arrived = eventually("the live events", async || {
        let ids: Vec<_> = partner.accepted().iter().map(|it| text(&it["event_id"])).collect();
        live.clone().all(|n| ids.contains(&format!("e{n}"))).then_some(ids.len())
    });
    let (num_arrived, num_windows) = (arrived.await, started.elapsed().as_secs() as usize + 1);
    assert!(num_arrived <= 10 * num_windows, "{num_arrived} requests in {num_windows} s");
    assert!(project.status().await["sinks"]["partner"]["pending"].as_u64().unwrap() > 2500);
}

#[tokio::test]
async fn a_replay_that_is_killed_is_finished_by_the_next() {
    // Three requests fail at first; of their replays, the second gets no answer.
    let partner =
        Receiver::start(|it| if it.index == 4 { Answer::Hang } else { require_good_token(it) })
            .await;
    let project = broken(&config(PIPE, &[sink("partner", &partner, "request: {concurrency: 1},")]));
    fail(&project, 0..30).await;
    fix_token(&project);
    let replay = Daemon::spawn(project.command(&["dlq", "replay"]));
    partner.wait_for_requests(5).await;
    project.wait_for_status("/sinks/partner/sent", 10).await;
    replay.kill().await;

    dlq(&project, "replay").await.expect_code(0);
    assert_each_arrived_once(&partner, 0..30);
    assert_eq!(project.status().await["sinks"]["partner"]["pending"], 0);
}

#[tokio::test]
async fn a_replay_into_a_held_sink_says_so_and_ends() {
    let partner = Receiver::start(require_good_token).await;
    let project = broken(&config(PIPE, &[sink("partner", &partner, "")]));
    fail(&project, 0..10).await;
    let holding = sink("partner", &partner, "retry: {policy: persistent},");
    project.write("postback.yaml", config(PIPE, &[holding]));
    let held = dlq(&project, "replay --wait 1h").await.expect_code(3);
    assert_says(
        &held.stdout,
        &["waiting for partner: 10 (HTTP 401", "the next run will send them"],
    );

    fix_token(&project);
    assert_says(&dlq(&project, "replay").await.expect_code(0).stdout, &["10 sent"]);
    assert_each_arrived_once(&partner, 0..10);
}

#[tokio::test]
async fn an_outbox_that_is_full_of_dead_letters_can_be_replayed() {
    let partner = Receiver::start(require_good_token).await;
    let roomy = config(PIPE, &[sink("partner", &partner, "batch: {max_events: 500},")]);
    let project = broken(&roomy);
    fail(&project, 0..5000).await;
    fix_token(&project);
    project.write("postback.yaml", roomy + "outbox: {max_size: 1MiB}");
    dlq(&project, "replay").await.expect_code(0);
    assert_each_arrived_once(&partner, 0..5000);
}

#[tokio::test]
async fn an_invalid_event_is_encoded_again_with_its_id_and_time() {
    let (facebook, partner) = (Receiver::accepting().await, Receiver::accepting().await);
    let sinks = config(PIPE, &[meta(&facebook, 1), sink("partner", &partner, "")]);
    let project = elsewhere(&sinks);
    let mut event = purchase(1);
    event.as_object_mut().unwrap().retain(|key, _| key != "currency" && key != "event_id");
    project.run(&["run"], event.to_string()).await.expect_code(3);
    let kept = dlq(&project, "show --sink meta --format json").await.json()[0].take();
    assert_eq!((&kept["reason"], &kept["events"]), (&json!("invalid"), &json!([event])));
    let num_at_partner = partner.requests().len();

    let unfixed = dlq(&project, "replay --sink meta").await.expect_code(3);
    assert_says(&unfixed.stdout, &["would fail again", "currency"]);

    // So that the time of the replay differs from the time of intake.
    tokio::time::sleep(Duration::from_secs(1)).await;
    project.write("postback.yaml", sinks + "defaults: {currency: EUR}");
    dlq(&project, "replay --sink meta").await.expect_code(0);
    let [sent] = &facebook.accepted()[..] else { panic!("{:?}", facebook.accepted()) };
    let intake: jiff::Timestamp = text(&kept["records"][0]["receivedAt"]).parse().unwrap();
    assert_eq!(sent["event_id"], kept["records"][0]["id"]);
    assert_eq!(sent["event_time"], intake.as_second());
    assert_eq!(sent["custom_data"]["currency"], "EUR");
    assert_eq!(partner.requests().len(), num_at_partner);
    project.status().await;
}

#[tokio::test]
async fn unreadable_input_goes_through_its_component_again() {
    let partner = Receiver::accepting().await;
    let with_program = |program: &str| {
        let after = sink("partner", &partner, "").replace("'*'", "once");
        format!(
            "{}transforms:\n  label: {{type: remap, inputs: [pipe], source: '{program}'}}\n  \
             once: {{type: dedupe, fields: [event_id], inputs: [label]}}",
            config(PIPE, &[after])
        )
    };
    let project = elsewhere(&with_program(".plan = upcase!(.plan)"));
    project.run(&["run"], purchases([0, 1, 1]) + "not json\n").await.expect_code(3);
    project.write("postback.yaml", with_program(r#".plan = upcase(.plan) ?? "NONE""#));

    let replayed = dlq(&project, "replay").await.expect_code(3);
    assert_says(&replayed.stdout, &["2 sent", "left 1 batch of pipe: it would fail again"]);
    assert_each_arrived_once(&partner, 0..2);
    assert_eq!(partner.accepted()[0]["plan"], "NONE");
    let left = dlq(&project, "show").await.stdout;
    assert_says(&left, &["pipe (stdin)", ":4  not json"]);
}
