//! What is stored about a person leaves the files, and everybody else's stays.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use super::*;
use crate::support::eventually;

const NOTHING: [&str; 0] = [];

/// It fails every request until the flag is set.
async fn unavailable() -> (Receiver, Arc<AtomicBool>) {
    let is_up = Arc::new(AtomicBool::new(false));
    let flag = Arc::clone(&is_up);
    let answer = move |request: &Received| {
        if flag.load(Ordering::SeqCst) { request.accept() } else { Answer::status(503) }
    };
    (Receiver::start(answer).await, is_up)
}

#[tokio::test]
async fn the_backlog_loses_only_their_events_with_or_without_a_daemon() {
    for (top, is_killed) in [("", false), ("", true), (&*[HISTORY, IDENTITY].concat(), false)] {
        let (platform, is_up) = unavailable().await;
        let project = Project::new(&config(top, &platform));
        let mut daemon = project.start().await;
        daemon.send(lines([bob(1), ada(2), bob(3)])).await;
        platform.wait_for_requests(2).await;
        daemon.send(lines([event(4, json!({"phone": ADA_PHONE})), bob(5)])).await;
        // A checkpoint may move her digest between two files while they are read.
        let is_stored =
            async || traces_of_ada(&project).contains(&format!("{ADA} hex")).then_some(());
        eventually("her digest to be in a file", is_stored).await;
        let running = if is_killed {
            daemon.kill().await;
            None
        } else {
            Some(daemon)
        };

        let report = forget(&project, &["--email", "Ada.King@Example.org"]).await;
        assert_eq!(report["pending_events"], json!({"meta": 2, "partner": 2}), "{top}");
        assert_eq!(traces_of_ada(&project), NOTHING, "{top}");
        is_up.store(true, Ordering::SeqCst);
        daemon = match running {
            Some(daemon) => daemon,
            None => project.start().await,
        };
        deliver(&project, &daemon, vec![bob(6)], 4).await;
        assert_eq!(Vec::from_iter(platform.wait_for_events(4).await), ["e1", "e3", "e5", "e6"]);
        let status = project.status().await;
        assert_eq!(status["sinks"]["meta"]["skipped_by_reason"], json!({"suppressed": 2}));
        assert_ledger_adds_up(&project).await;
        assert_eq!(traces_of_ada(&project), NOTHING, "{top}");
    }
}

#[tokio::test]
async fn every_platforms_hash_is_found_and_a_similar_address_is_not() {
    let (platform, _) = unavailable().await;
    let sink = |name: &str, settings: &str| {
        let origin = &platform.origin;
        format!("  {name}: {{ type: {name}, inputs: [web], endpoint: '{origin}', {settings} }}\n")
    };
    let sinks = [
        sink("reddit", "pixel_id: a2_x, access_token: t"),
        sink("microsoft_uet", "tag_id: 1, access_token: t"),
        sink("ga4", "measurement_id: G-ABCDEFGH12, api_secret: s"),
    ];
    let project = Project::new(&(config("", &platform) + &sinks.concat()));
    let daemon = project.start().await;
    let mut hers = event(1, json!({"email": ADA}));
    hers["ids"] = json!({"ga_client_id": "1234567.7654321"});
    daemon.send(lines([hers, bob(2)])).await;
    daemon.kill().await;
    let other = forget(&project, &["--email", "a.da.king@example.org", "--dry-run"]).await;
    assert_eq!(other["pending_events"], json!({"microsoft_uet": 1, "reddit": 1}));

    let report = forget(&project, &["--email", ADA]).await;
    let everywhere = json!({"ga4": 1, "meta": 1, "microsoft_uet": 1, "partner": 1, "reddit": 1});
    assert_eq!(report["pending_events"], everywhere);
    assert_eq!(traces_of_ada(&project), NOTHING);
    assert_eq!(project.files_with("1234567.7654321"), NOTHING);
    assert_ledger_adds_up(&project).await;
}

#[tokio::test]
async fn a_request_in_flight_ends_first_and_what_it_leaves_is_erased() {
    let answer = |_: &Received| Answer::status(400).after(Duration::from_secs(3));
    let platform = Receiver::start(answer).await;
    let project = Project::new(&config("", &platform));
    let daemon = project.start().await;
    daemon.send(lines([ada(1)])).await;
    platform.wait_for_requests(2).await;
    forget(&project, &["--phone", ADA_PHONE]).await;
    assert_eq!(project.status().await["sinks"]["partner"]["pending"], 0);
    assert!(project.dead_letters().await.is_empty());
    assert_eq!(traces_of_ada(&project), NOTHING);
    assert_ledger_adds_up(&project).await;
}

#[tokio::test]
async fn dead_letters_of_every_form_keep_the_other_events() {
    let platform = Receiver::start(|_| Answer::status(403)).await;
    let config = config("defaults: { phone_region: US }", &platform)
        .replace("http, address: '127.0.0.1:0'", "stdin")
        .replace("retry: { policy: persistent, delays: [1s] }", "retry: { policy: none }");
    let project = Project::new(&config);
    let invalid = |mut event: Value| {
        event["event_time"] = json!("soon");
        event
    };
    let input = lines([ada(1), bob(2), invalid(ada(3)), invalid(bob(4))])
        + "to=ada.king%40example.org&x\n"
        + "call (312) 555-0142\n"
        + "not canada.king@example.org\n"
        + "{\"email\": \"Ada.King\\u0040example.org\", \n";
    project.run(&["run"], &input).await.expect_code(3);
    let before = project.status().await;
    let count = async || {
        let letters = project.dead_letters().await;
        letters.iter().map(|letter| letter["eventCount"].as_u64().unwrap()).sum::<u64>()
    };
    assert_eq!(count().await, 12);

    let planned = forget(&project, &["--external-id", ADA_ID, "--dry-run"]).await;
    assert_eq!((&planned["erased"], count().await), (&json!(false), 12));
    let report = forget(&project, &["--external-id", ADA_ID]).await;
    assert_eq!(report["dead_lettered_events"], json!({"meta": 2, "partner": 2, "web": 3}));
    assert_eq!(report["dead_lettered_events"], planned["dead_lettered_events"]);
    assert_eq!(count().await, 5);
    assert_eq!(
        project.status().await["sinks"]["meta"]["dead_lettered"],
        before["sinks"]["meta"]["dead_lettered"]
    );
    for text in ["555-0142", "%40example", "u0040", "\"ada.king"] {
        assert_eq!(project.files_with(text), NOTHING, "{text}");
    }
    assert!(!project.files_with("canada.king@").is_empty());

    // The same input again makes letters of the others' events only.
    project.run(&["run"], &input).await.expect_code(3);
    assert_eq!(count().await, 10);
    assert_ledger_adds_up(&project).await;
}

#[tokio::test]
async fn history_loses_very_many_events_across_a_kill_and_keeps_its_totals() {
    let platform = Receiver::accepting().await;
    let project = Project::new(&config(&[HISTORY, IDENTITY].concat(), &platform));
    let daemon = project.start().await;
    let by_id = |n| event(n, json!({"external_id": ADA_ID}));
    let events = (0..1500).map(|n| [ada, by_id, bob][n % 3](n));
    deliver(&project, &daemon, events.collect(), 1500).await;
    let totals = project.run(&["report"], "").await.stdout;
    let planned = forget(&project, &["--email", ADA, "--dry-run"]).await;
    assert_eq!(planned["history_events"], 1000);
    assert_eq!(planned["identity"], true);
    assert_eq!(planned["not_reached"]["sent"], json!({"meta": 1000, "partner": 1000}));

    let first = Daemon::spawn(project.command(&["forget", "--email", ADA]));
    let has_begun = async || in_history(&project, [0]).await.is_empty().then_some(());
    eventually("the erasure to begin", has_begun).await;
    first.kill().await;
    forget(&project, &["--email", ADA]).await;
    assert_eq!(in_history(&project, [0, 1, 2, 1497, 1498, 1499]).await, [2, 1499]);
    for args in [["trace", "--email", ADA], ["trace", "o1498", "--show"]] {
        project.run(&args, "").await.expect_code(1);
    }
    let left = forget(&project, &["--external-id", ADA_ID, "--dry-run"]).await;
    assert_eq!((&left["history_events"], &left["identity"]), (&json!(0), &json!(false)));
    assert_eq!(traces_of_ada(&project), NOTHING);
    assert_eq!(project.run(&["report"], "").await.stdout, totals);
}

#[tokio::test]
async fn a_bad_value_is_refused_without_being_repeated() {
    let project = Project::new(&config("", &Receiver::accepting().await));
    let output = try_forget(&project, &["--email", "ada.king"]).await.expect_code(1);
    assert!(output.stderr.contains("user.email") && !output.stderr.contains("ada.king"));
    try_forget(&project, &[]).await.expect_code(2);
    try_forget(&project, &["--email", ADA, "--phone", ADA_PHONE]).await.expect_code(2);
    forget(&project, &["--email", ADA, "--dry-run"]).await;
    assert!(!project.path("data").exists());
}
