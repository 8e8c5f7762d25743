//! What a replay leaves alone unless it is told otherwise.

use std::time::Duration;

use jiff::Timestamp;

use super::*;
use crate::support::purchase;

/// Fails the first request, as Meta does for a bad token.
async fn facebook() -> Receiver {
    Receiver::start(|it| if it.index == 0 { Answer::status(401) } else { it.accept() }).await
}

#[tokio::test]
async fn an_ambiguous_batch_needs_a_flag() {
    let partner = Receiver::start(|it| if it.index == 0 { Answer::Cut } else { it.accept() }).await;
    let project = elsewhere(&config(PIPE, &[sink("partner", &partner, "idempotent: false,")]));
    fail(&project, 0..10).await;
    assert_eq!(project.dead_letters().await[0]["reason"], "ambiguous");

    let warned = dlq(&project, "replay").await.expect_code(3);
    assert_says(&warned.stdout, &["may count them twice", "--allow-duplicates"]);
    assert_eq!(partner.requests().len(), 1);
    dlq(&project, "replay --allow-duplicates").await.expect_code(0);
    assert_each_arrived_once(&partner, 0..10);
}

#[tokio::test]
async fn a_batch_older_than_the_platform_deduplicates_needs_a_flag() {
    let facebook = facebook().await;
    let project = elsewhere(&config(PIPE, &[meta(&facebook, 1)]));
    fail(&project, 0..1).await;
    let outbox = rusqlite::Connection::open(project.path("data/outbox.sqlite")).unwrap();
    outbox.execute("UPDATE dead_letters SET failed_at = failed_at - 49 * 3600000", []).unwrap();

    let warned = dlq(&project, "replay").await.expect_code(3);
    assert_says(
        &warned.stdout,
        &["the deduplication window is 48 hours", "may count them twice", "--allow-duplicates"],
    );
    assert_eq!(facebook.requests().len(), 1);
    dlq(&project, "replay --allow-duplicates").await.expect_code(0);
    assert_each_arrived_once(&facebook, 0..1);
}

#[tokio::test]
async fn events_past_the_platforms_age_limit_are_not_sent() {
    let facebook = Receiver::accepting().await;
    let project = elsewhere(&config(PIPE, &[meta(&facebook, 1)]));
    let mut event = purchase(0);
    event["event_time"] = (Timestamp::now() - Duration::from_hours(8 * 24)).as_second().into();
    project.run(&["run"], event.to_string()).await.expect_code(3);

    let left = dlq(&project, "replay --allow-duplicates").await.expect_code(3);
    assert_says(&left.stdout, &["no longer accepts events of this age"]);
    assert_eq!(facebook.requests().len(), 0);
}

#[tokio::test]
async fn a_letter_goes_to_no_other_type_and_to_another_account_only_when_told() {
    let facebook = facebook().await;
    let project = elsewhere(&config(PIPE, &[meta(&facebook, 111)]));
    fail(&project, 0..1).await;

    for (now, flags, why) in [
        (sink("other", &facebook, ""), "--allow-other-account", "no such component"),
        (sink("meta", &facebook, ""), "--allow-other-account", "encoded for the type `meta`"),
        (
            meta(&facebook, 222),
            "--allow-duplicates",
            "meta 111, and the sink now sends to meta 222",
        ),
    ] {
        project.write("postback.yaml", config(PIPE, &[now]));
        assert_says(&dlq(&project, &format!("replay {flags}")).await.expect_code(3).stdout, &[why]);
        assert_eq!(facebook.requests().len(), 1);
    }
    dlq(&project, "replay --allow-other-account").await.expect_code(0);
    assert_says(&facebook.requests()[1].path, &["/222/"]);
}
