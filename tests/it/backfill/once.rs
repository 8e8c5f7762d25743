//! No platform gets an event twice, whatever became of it before.

use std::time::Duration;

use super::*;
use crate::{
    conformance::{self, project_of},
    support::{Daemon, Sandbox},
};

#[tokio::test]
async fn backfills_at_once_send_each_event_once_with_and_without_a_daemon() {
    for has_daemon in [false, true] {
        let project = with_history(purchases(0..2500)).await;
        let platform = Receiver::accepting().await;
        project.write("postback.yaml", config(HTTP, &meta("late", 2, &platform, "")));
        let daemon = if has_daemon { Some(project.start().await) } else { None };
        let run = || summary(&project, &[], 0);
        let summaries = <[Value; 3]>::from(tokio::join!(run(), run(), run()));
        assert_eq!(summaries.iter().map(|it| it["queued"].as_u64().unwrap()).sum::<u64>(), 2500);
        assert_eq!(summaries.iter().all(|it| it["is_beside_daemon"] == true), has_daemon);
        assert_eq!(accepted(&platform), ids(0..2500));
        assert_eq!(reported(&project).await, [2500, 0, 0, 0]);
        assert_eq!(project.status().await["sinks"]["late"]["received"], 2500);
        drop(daemon);
    }
}

#[tokio::test]
async fn a_killed_backfill_goes_on_where_it_was() {
    for has_daemon in [false, true] {
        let project = with_history(purchases(0..300)).await;
        let is_open = Arc::new(AtomicBool::new(false));
        let flag = Arc::clone(&is_open);
        let platform = Receiver::start(move |request| {
            let is_taken = request.index < 2 || flag.load(Ordering::SeqCst);
            if is_taken { request.accept() } else { Answer::status(503) }
        })
        .await;
        let settings = "buffer: { max_size: 100KiB }, request: { concurrency: 1 }, \
                        retry: { delays: [300ms], max_retries: 185 }";
        project.write("postback.yaml", config(HTTP, &meta("late", 2, &platform, settings)));
        let daemon = if has_daemon { Some(project.start().await) } else { None };
        let running = Daemon::spawn(project.command(&BACKFILL));
        platform.wait_for_requests(4).await;
        running.kill().await;
        let received = project.status().await["sinks"]["late"]["received"].as_u64().unwrap();
        assert!((1..300).contains(&received), "{received}");
        is_open.store(true, Ordering::SeqCst);
        assert_eq!(summary(&project, &[], 0).await["queued"], 300 - received);
        assert_eq!(accepted(&platform), ids(0..300));
        assert_eq!(reported(&project).await, [300, 0, 0, 0]);
        drop(daemon);
    }
}

#[tokio::test]
async fn a_dead_letter_whose_events_were_backfilled_is_not_sent_again() {
    let (platform, is_fixed) = broken_platform(rejection).await;
    let project = Project::new(&config(STDIN, &meta("late", 2, &platform, "")));
    project.run(&["run"], purchases(0..2) + &event(2, json!({"event_time": hours_ago(50)}))).await;
    assert_eq!(reported(&project).await, [0, 0, 3, 0]);
    is_fixed.store(true, Ordering::SeqCst);
    project.run(&["backfill", "--sink", "late", "--since", "9h"], "").await.expect_code(0);
    assert_eq!(reported(&project).await, [2, 0, 1, 0]);

    project.run(&["dlq", "replay", "--allow-duplicates"], "").await.expect_code(0);
    assert!(project.dead_letters().await.is_empty());
    assert_eq!(project.status().await["sinks"]["late"]["skipped_by_reason"]["duplicate"], 2);
    assert_eq!(summary(&project, &[], 0).await["queued"], 0);
    assert_eq!(accepted(&platform), ids(0..3));
    assert_eq!(reported(&project).await, [3, 0, 0, 0]);
}

#[tokio::test]
async fn original_input_that_was_backfilled_is_not_sent_again_either() {
    let platform = Receiver::accepting().await;
    let partner = |settings: &str| {
        let url = &platform.origin;
        format!("  late: {{ type: http, inputs: [web], url: '{url}', {settings} }}\n")
    };
    // Meta cannot encode a purchase without a value.
    let project = Project::new(&config(STDIN, &meta("late", 2, &platform, "")));
    project.run(&["run"], event(0, json!({"value": null, "currency": null}))).await.expect_code(3);
    project.write("postback.yaml", config(STDIN, &partner("batch: { timeout: 0s }")));
    assert_eq!(summary(&project, &[], 0).await["sent"], 1);
    project.run(&["dlq", "replay", "--allow-other-account"], "").await.expect_code(0);
    assert!(project.dead_letters().await.is_empty());
    assert_eq!(accepted(&platform), ids([0]));
    assert_eq!(reported(&project).await, [1, 0, 0, 0]);
}

#[tokio::test]
async fn an_event_that_may_have_arrived_is_sent_only_on_request() {
    let silence = |request: &Received| request.accept().after(Duration::from_secs(600));
    let (platform, is_fixed) = broken_platform(silence).await;
    let with = |settings| config(STDIN, &meta("late", 2, &platform, settings));
    let project = Project::new(&with("retry: { on_doubt: dead_letter }, request: { timeout: 1s }"));
    project.run(&["run"], purchases([0])).await.expect_code(3);
    is_fixed.store(true, Ordering::SeqCst);
    project.write("postback.yaml", with("retry: { on_doubt: dead_letter }"));
    assert_eq!(not_sent(&summary(&project, &[], 3).await), json!({"in_doubt": 1}));
    assert_eq!(summary(&project, &["--allow-duplicates"], 0).await["sent"], 1);
}

#[tokio::test]
async fn another_account_and_another_name_each_need_a_flag() {
    let platform = Receiver::accepting().await;
    let with = |name, pixel| config(STDIN, &meta(name, pixel, &platform, ""));
    let project = Project::new(&with("late", 1));
    project.run(&["run"], purchases([0])).await.expect_code(0);
    project.write("postback.yaml", with("late", 2));
    assert_eq!(not_sent(&summary(&project, &[], 3).await), json!({"other_account": 1}));
    assert_eq!(summary(&project, &["--allow-other-account"], 0).await["sent"], 1);
    for pixel in [1, 2] {
        project.write("postback.yaml", with("late", pixel));
        let again = summary(&project, &["--allow-other-account"], 0).await;
        assert_eq!(not_sent(&again), json!({"already_sent": 1}));
    }
    assert_eq!(reported(&project).await, [1, 0, 0, 0]);

    let renamed = with_history(purchases([0])).await;
    renamed.write("postback.yaml", with("late", 1));
    assert_eq!(not_sent(&summary(&renamed, &[], 3).await), json!({"sent_by_other_sink": 1}));
    assert_eq!(accepted(&platform), ids([0, 0]));
}

#[tokio::test]
async fn what_a_test_mode_did_not_record_is_sent() {
    let sandbox = Sandbox::start(&[]).await;
    let with = |settings| {
        let mut config = conformance::config(&sandbox.origin, &["google_ads"], settings);
        config["history"] = json!({});
        config
    };
    let project = project_of(&with(json!({"validate_only": true})));
    project.run(&["run"], purchases(0..2)).await.expect_code(0);
    project.write("postback.yaml", with(json!({})).to_string());
    for _ in 0..2 {
        project
            .run(&["backfill", "--sink", "google_ads", "--since", "1d"], "")
            .await
            .expect_code(0);
    }
    let requests = sandbox.requests("google_ads").await;
    let counts = requests.iter().map(|it| json!([it["tested"], it["accepted"]]));
    assert_eq!(Value::from_iter(counts), json!([[2, 0], [0, 2]]));
}
