//! `dlq list`, `dlq show`, `dlq purge` and retention.

use serde_json::json;

use super::*;
use crate::support::eventually;

/// Two sinks: `down` answers 503 with terminal escape codes, and `locked` answers 401.
async fn two_kinds_of_failure() -> (Project, Receiver) {
    let down = Receiver::start(|_| Answer::text(503, "\u{1b}[2Jtry\nlater")).await;
    let locked = Receiver::start(require_good_token).await;
    let sinks = [
        sink("down", &down, "retry: {delays: [1ms], max_retries: 1},"),
        sink("locked", &locked, ""),
    ];
    let project = broken(&config(PIPE, &sinks));
    fail(&project, 0..25).await;
    (project, locked)
}

#[tokio::test]
async fn the_list_groups_by_sink_and_reason_and_gives_a_hint() {
    let (project, _) = two_kinds_of_failure().await;
    let listed = dlq(&project, "list --limit 2").await.expect_code(0).stdout;
    assert_says(
        &listed,
        &[
            "down: retries_exhausted (503), 25 events in 3 batches",
            "locked: auth (401), 25 events in 3 batches",
            "the token has expired: put a new one in the config",
            "50 events in 6 batches; --limit",
        ],
    );
    assert!(!listed.contains('\u{1b}') && !listed.contains(STALE_TOKEN), "{listed}");

    let letters = dlq(&project, "list --sink down --format json").await.json();
    assert_eq!(letters.as_array().unwrap().len(), 3);
    let expected = json!({
        "version": 1, "destination": "down", "destinationType": "http", "sourceId": "pipe",
        "reason": "retries_exhausted", "errorCode": "503", "retryAttempts": 1, "replayCount": 0,
        "exhaustedRetryCondition": "MaximumRetryAttempts", "events": null,
    });
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(&letters[0][key], value, "{key}");
    }
}

#[tokio::test]
async fn filters_select_and_a_misspelt_one_is_an_error() {
    let (project, _) = two_kinds_of_failure().await;
    let batch = text(&project.dead_letters().await[0]["batchId"]);
    for (filter, count) in [
        ("--reason auth", 3),
        ("--reason auth --sink down", 0),
        ("--since 1h", 6),
        ("--until 1h", 0),
        ("--since 2020-01-01 --until 2999-01-01T00:00:00Z", 6),
        (batch.as_str(), 1),
    ] {
        let listed = dlq(&project, &format!("list --format json {filter}")).await.json();
        assert_eq!(listed.as_array().unwrap().len(), count, "{filter}");
    }
    let misspelt = dlq(&project, "purge --sink lokced").await.expect_code(1);
    assert_says(&misspelt.stderr, &["did you mean `locked`?"]);
    assert_says(&dlq(&project, "show nothing").await.expect_code(1).stderr, &["no dead letter"]);
    dlq(&project, "list --since 03/04/2026").await.expect_code(2);
}

#[tokio::test]
async fn show_prints_the_events_as_they_were_sent() {
    let (project, locked) = two_kinds_of_failure().await;
    let shown = dlq(&project, "show --sink locked --format json").await.json();
    let first = shown.as_array().unwrap().iter().find(|it| it["events"][0]["event_id"] == "e0");
    let first = first.unwrap();
    let request = locked.requests().into_iter().find(|it| it.event_ids()[0] == "e0").unwrap();
    assert_eq!(first["events"], request.json());

    let batch = text(&first["batchId"]);
    assert_eq!(&dlq(&project, &format!("show {batch} --format json")).await.json(), first);
    let as_text = dlq(&project, &format!("show {batch}")).await.expect_code(0).stdout;
    assert_says(&as_text, &[&batch, "locked (http)", "HTTP 401", r#""event_id":"e9""#]);
}

#[tokio::test]
async fn purge_deletes_what_is_chosen_and_a_dry_run_nothing() {
    let (project, _) = two_kinds_of_failure().await;
    let dry_run = dlq(&project, "purge --dry-run").await.expect_code(0);
    assert_eq!(dry_run.stdout, "would delete 50 events in 6 batches\n");
    let purged = dlq(&project, "purge --sink down").await.expect_code(0);
    assert_eq!(purged.stdout, "deleted 25 events in 3 batches\n");
    let left: Vec<_> =
        project.dead_letters().await.iter().map(|it| text(&it["destination"])).collect();
    assert_eq!(left, ["locked"; 3]);
    assert_eq!(project.status().await["sinks"]["down"]["dead_lettered"], 25);
}

#[tokio::test]
async fn where_nothing_has_run_there_is_nothing_and_nothing_is_made() {
    let project = broken(&config(PIPE, &[sink("partner", &Receiver::accepting().await, "")]));
    assert_eq!(dlq(&project, "list").await.expect_code(0).stdout, "no dead letters\n");
    assert_eq!(dlq(&project, "list --format json").await.expect_code(0).stdout, "[]\n");
    dlq(&project, "purge").await.expect_code(0);
    dlq(&project, "replay").await.expect_code(0);
    assert!(!project.path("data").exists());
}

#[tokio::test]
async fn each_sink_keeps_its_letters_as_long_as_it_says() {
    let platform = Receiver::start(require_good_token).await;
    let sinks = [
        sink("brief", &platform, "dlq: {type: local, retention: 1s},"),
        sink("none", &platform, "dlq: {type: drop},"),
        sink("usual", &platform, ""),
    ];
    let project = broken(&config(WEB, &sinks));
    let daemon = project.start().await;
    daemon.send(purchases(0..10)).await;
    daemon.wait_for_log("expired and were deleted destination=\"brief\" batches=1 events=10").await;
    project.wait_for_status("/sinks/none/dropped", 10).await;
    let letters = eventually("the lasting letter", async || {
        Some(project.dead_letters().await).filter(|letters| !letters.is_empty())
    });
    let kept: Vec<_> = letters.await.iter().map(|it| text(&it["destination"])).collect();
    assert_eq!(kept, ["usual"]);
}

#[tokio::test]
async fn check_names_what_is_wrong_with_a_dlq_block() {
    let platform = Receiver::accepting().await;
    let with = |dlq: &str| broken(&config(PIPE, &[sink("partner", &platform, dlq)]));
    let unset = with("dlq: {type: s3_sqs},");
    let said = unset.run(&["check", "postback.yaml"], "").await.expect_code(78).stderr;
    assert_says(&said, &["DLQ_S3_BUCKET", "DLQ_SQS_QUEUE_URL"]);
    unset.run(&["check", "postback.yaml", "--no-environment"], "").await.expect_code(0);

    let pasted = with("dlq: {type: s3_sqs, bucket: 's3://b', queue_url: 'arn:aws:sqs:r:1:q'},");
    let said = pasted.run(&["check", "postback.yaml"], "").await.expect_code(78).stderr;
    assert_says(&said, &["bare name of a bucket", "expected a queue's URL"]);
}
