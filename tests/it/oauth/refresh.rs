use std::{
    fs,
    os::unix::fs::PermissionsExt,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use super::*;
use crate::support::purchases;

const NO_RETRIES: &str = "retry: { policy: none }";

#[tokio::test]
async fn requests_that_need_a_token_at_once_share_one_refresh() {
    let google = Google::start(|it| issue(it).after(Duration::from_millis(500)), ingest).await;
    google.project(STDIN, &[OAUTH]).run(&["run"], purchases(0..24)).await.expect_code(0);

    assert_eq!(google.access_tokens_seen(), ["marked-access-0"; 24]);
    let [refresh] = &google.issuer.requests()[..] else { panic!("more than one refresh") };
    let expected = [
        ("grant_type", "refresh_token"),
        ("refresh_token", "marked-refresh-0"),
        ("client_id", "client-1"),
        ("client_secret", "marked-client-secret"),
    ];
    assert_eq!(form(refresh), expected.map(|(key, value)| (key.into(), value.into())).into());
}

#[tokio::test]
async fn a_short_lived_token_is_replaced_without_being_refused() {
    let brief = |request: &Received| {
        let mut body = token(request);
        body["expires_in"] = 4.into();
        Answer::json(200, body)
    };
    let google = Google::start(brief, ingest).await;
    let project = google.project(HTTP, &[OAUTH]);
    let daemon = project.start().await;
    daemon.send(purchases([0])).await;
    let issued_at = google.issuer.wait_for_requests(1).await[0].at;
    google.ads.wait_for_requests(1).await;

    tokio::time::sleep_until((issued_at + Duration::from_secs(3)).into()).await;
    daemon.send(purchases([1])).await;
    google.ads.wait_for_requests(2).await;
    assert_eq!(google.access_tokens_seen(), ["marked-access-0", "marked-access-1"]);
}

#[tokio::test]
async fn a_refused_token_is_replaced_once_and_the_resend_spends_no_retry() {
    let refuse_the_first = |request: &Received| match bearer(request) {
        "marked-access-0" => unauthenticated(request).after(Duration::from_millis(200)),
        _ => ingest(request),
    };
    let google = Google::start(issue, refuse_the_first).await;
    let project = google.project(STDIN, &[OAUTH, NO_RETRIES]);
    project.run(&["run"], purchases(0..8)).await.expect_code(0);

    assert_eq!(project.status().await["sinks"]["ads"]["sent"], 8);
    assert_eq!(google.issuer.requests().len(), 2);
    let (refused, taken): (Vec<_>, Vec<_>) =
        google.ads.requests().into_iter().partition(|request| request.status == Some(401));
    assert_eq!(taken.len(), 8);
    assert!(!refused.is_empty());
    assert!(refused.iter().all(|first| taken.iter().any(|second| second.body == first.body)));
}

#[tokio::test]
async fn a_second_refusal_is_an_auth_failure() {
    let google = Google::start(issue, unauthenticated).await;
    let project = google.project(STDIN, &[OAUTH]);
    let output = project.run(&["run"], purchases([0])).await.expect_code(3);

    assert_eq!(google.access_tokens_seen(), ["marked-access-0", "marked-access-1"]);
    let letter = &project.dead_letters().await[0];
    assert_eq!(letter["reason"], "auth");
    assert_eq!(letter["errorMessage"], "[secret] has expired");
    assert!(!output.stderr.contains("marked-"), "{}", output.stderr);
}

#[tokio::test]
async fn invalid_grant_asks_for_a_person_and_is_not_tried_for_every_batch() {
    let google = Google::start(revoke, ingest).await;
    let project = google.project(STDIN, &[OAUTH]);
    let output = project.run(&["run"], purchases(0..100)).await.expect_code(3);

    assert_eq!(project.status().await["sinks"]["ads"]["dead_lettered"], 100);
    let letter = &project.dead_letters().await[0];
    assert_eq!(
        (&letter["reason"], &letter["errorCode"]),
        (&json!("auth"), &json!("invalid_grant"))
    );
    for text in [&output.stderr, &letter.to_string()] {
        assert!(
            text.contains("a person must sign in again") && !text.contains("marked-"),
            "{text}"
        );
    }
    assert!(google.ads.requests().is_empty());
    assert!(google.issuer.requests().len() < 15, "{}", google.issuer.requests().len());
}

#[tokio::test]
async fn under_persistent_the_events_wait_until_tokens_are_issued_again() {
    let is_fixed = Arc::new(AtomicBool::new(false));
    let seen = Arc::clone(&is_fixed);
    let issuer =
        move |it: &Received| if seen.load(Ordering::SeqCst) { issue(it) } else { revoke(it) };
    let google = Google::start(issuer, ingest).await;
    let project = google.project(HTTP, &[OAUTH, "retry: { policy: persistent }"]);
    let daemon = project.start().await;
    daemon.send(purchases(0..3)).await;
    daemon.wait_for_log("a person must sign in again").await;

    is_fixed.store(true, Ordering::SeqCst);
    let status = project.wait_for_status("/sinks/ads/sent", 3).await;
    assert_eq!(status["sinks"]["ads"]["dead_lettered"], 0);
}

#[tokio::test]
async fn a_token_endpoint_that_fails_for_a_while_is_retried() {
    let flaky = |request: &Received| match request.index {
        0 => Answer::Cut,
        1 => Answer::text(200, &"x".repeat(1 << 20)),
        _ => issue(request),
    };
    let google = Google::start(flaky, ingest).await;
    google.project(STDIN, &[OAUTH]).run(&["run"], purchases([0])).await.expect_code(0);
    assert_eq!(google.access_tokens_seen(), ["marked-access-2"]);
}

#[tokio::test]
async fn credentials_do_not_follow_a_redirect() {
    let elsewhere = Receiver::start(issue).await;
    let location = elsewhere.origin.clone();
    let redirect = move |_: &Received| Answer::status(307).with_header("location", &location);
    let google = Google::start(redirect, ingest).await;
    let output = google.project(STDIN, &[OAUTH]).run(&["run"], purchases([0])).await.expect_code(3);
    assert!(output.stderr.contains("check `oauth.token_url`"), "{}", output.stderr);
    assert!(elsewhere.requests().is_empty());
}

#[tokio::test]
async fn a_rotated_token_survives_a_kill_and_is_overridden_by_a_newly_configured_one() {
    let google = Google::start(rotate, ingest).await;
    let project = google.project(HTTP, &[OAUTH]);
    let deliver_and_kill = async |project: &Project, count: usize| {
        let daemon = project.start().await;
        daemon.send(purchases([count])).await;
        project.wait_for_status("/sinks/ads/sent", count).await;
        daemon.kill().await;
    };
    deliver_and_kill(&project, 1).await;
    deliver_and_kill(&project, 2).await;
    let project = project.with_env("REFRESH", "after-a-new-sign-in");
    deliver_and_kill(&project, 3).await;

    let expected = ["marked-refresh-0", "marked-refresh-1", "after-a-new-sign-in"];
    assert_eq!(google.refresh_tokens_seen(), expected);
    let file = fs::metadata(project.path("data/oauth-ads.json")).unwrap();
    assert_eq!(file.permissions().mode() & 0o777, 0o600);
}
