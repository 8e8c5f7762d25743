//! A backlog, a pause and a request in flight each belong to an account.

use rustix::process::Signal;

use super::*;
use crate::support::{Answer, Daemon, closed_port, libfaketime, purchases};

const NEVER_FULL: &str = "batch: { timeout: 1h }";

async fn reload(project: &Project, daemon: &Daemon, config: &str) {
    let num_reloads = daemon.log().matches("reloaded").count() + 1;
    project.write("postback.yaml", config);
    daemon.signal(Signal::HUP);
    daemon.wait_for_log(&format!("(?s)(?:reloaded.*){{{num_reloads}}}")).await;
}

#[tokio::test]
async fn a_move_between_the_platform_and_an_endpoint_is_a_change_of_account() {
    let (platform, (_socket, proxy)) = (Receiver::accepting().await, closed_port());
    let real = config("", NEVER_FULL).replace("endpoint: '',", "");
    let redirected = |settings| config(&platform.origin, settings);
    for (before, after) in [(real.clone(), redirected(AT_ONCE)), (redirected(NEVER_FULL), real)] {
        // The proxy keeps a request on this machine, should one be made.
        let project = Project::new(&before).with_env("HTTPS_PROXY", &format!("http://{proxy}"));
        let daemon = project.start().await;
        daemon.send(purchases(0..3)).await;
        reload(&project, &daemon, &after).await;
        project.wait_for_status("/sinks/meta/dead_lettered", 3).await;
        assert_eq!(project.dead_letters().await[0]["errorCode"], "account_changed");
        let left = project.run(&["dlq", "replay"], "").await.expect_code(3).stdout;
        assert!(left.contains("meta 1000 at an `endpoint`"), "{left}");
    }
    assert!(platform.requests().is_empty());
}

#[tokio::test]
async fn a_renamed_sink_gets_its_backlog_with_replay_to() {
    let platform = Receiver::accepting().await;
    let project = serving(&platform, NEVER_FULL);
    let daemon = project.start().await;
    daemon.send(purchases(0..3)).await;
    let renamed = config(&platform.origin, AT_ONCE).replace("  meta:", "  facebook:");
    let other = "  other: { type: meta, inputs: [web], pixel_id: 2, access_token: t, endpoint: ";
    reload(&project, &daemon, &format!("{renamed}{other}'{}' }}", platform.origin)).await;
    project.wait_for_status("/sinks/meta/dead_lettered", 3).await;
    assert!(project.dead_letters().await[0]["cure"].as_str().unwrap().contains("--to"));

    let replay_to = async |sink| project.run(&["dlq", "replay", "--to", sink], "").await;
    assert!(replay_to("facebok").await.expect_code(1).stderr.contains("`facebook`"));
    assert!(replay_to("other").await.expect_code(3).stdout.contains("--allow-other-account"));
    assert!(platform.requests().is_empty());
    replay_to("facebook").await.expect_code(0);
    assert_eq!(platform.requests()[0].event_ids(), ["e0", "e1", "e2"]);
    assert_eq!(project.status().await["sinks"]["facebook"]["sent"], 3);
    assert!(project.dead_letters().await.is_empty());
}

#[tokio::test]
async fn replay_to_takes_the_letters_of_a_configured_sink_only_if_it_is_named() {
    let platform =
        Receiver::start(|it| if it.index < 2 { Answer::status(401) } else { it.accept() }).await;
    let one = config(&platform.origin, AT_ONCE);
    let project =
        Project::new(&(one.clone() + &one.lines().last().unwrap().replace("  meta:", "  other:")));
    let daemon = project.start().await;
    daemon.send(purchases(0..1)).await;
    project.wait_for_status("/sinks/meta/dead_lettered", 1).await;
    project.wait_for_status("/sinks/other/dead_lettered", 1).await;

    project.run(&["dlq", "replay", "--to", "meta", "--from", "sqs"], "").await.expect_code(2);
    project.run(&["dlq", "replay", "--to", "meta"], "").await.expect_code(0);
    assert_eq!(project.dead_letters().await[0]["destination"], "other");
    project.run(&["dlq", "replay", "--to", "meta", "--sink", "other"], "").await.expect_code(0);
    assert_eq!(project.status().await["sinks"]["meta"]["sent"], 2);
}

#[tokio::test]
async fn a_pause_ends_with_its_account_and_follows_that_account_to_another_name() {
    let throttle = Answer::status(429).with_header("retry-after", "3600");
    let platform =
        Receiver::start(move |it| if it.index == 0 { throttle.clone() } else { it.accept() }).await;
    let paused = config(&platform.origin, AT_ONCE);
    let project = Project::new(&paused);
    let daemon = project.start().await;
    daemon.send(purchases(0..1)).await;
    project.wait_for_status("/sinks/meta/state", "throttled").await;

    for (n, other) in (1..).zip([
        paused
            .replace("type: meta", "type: http")
            .replace("pixel_id: 1000, access_token: first-token, endpoint", "url"),
        paused.replace("1000", "2000"),
    ]) {
        reload(&project, &daemon, &other).await;
        let status = project.wait_for_status("/sinks/meta/state", "healthy").await;
        assert!(status["sinks"]["meta"]["last_error"].is_null());
        daemon.send(purchases([n])).await;
        project.wait_for_status("/sinks/meta/sent", n).await;
    }
    reload(&project, &daemon, &paused.replace("  meta:", "  renamed:")).await;
    project.wait_for_status("/sinks/renamed/state", "throttled").await;
}

#[tokio::test]
#[ignore = "needs libfaketime: use tests/run"]
async fn a_request_in_flight_at_a_kill_is_resent_only_within_the_deduplication_window() {
    for (downtime, num_resent) in [("+47h", 2), ("+72h", 0)] {
        let platform =
            Receiver::start(|it| if it.index == 0 { Answer::Hang } else { it.accept() }).await;
        let project = serving(&platform, "batch: { max_events: 2, timeout: 1h }");
        let daemon = project.start().await;
        daemon.send(purchases(0..3)).await;
        platform.wait_for_requests(1).await;
        daemon.kill().await;

        let mut run = project.command(&["run"]);
        run.env("LD_PRELOAD", libfaketime())
            .envs([("FAKETIME", downtime), ("FAKETIME_DONT_FAKE_MONOTONIC", "1")]);
        let _daemon = Daemon::spawn(run);
        let status = project.wait_for_status("/sinks/meta/pending", 0).await;
        // The third event was never sent, so it goes at any time.
        assert_eq!(status["sinks"]["meta"]["sent"], num_resent + 1);
        assert_eq!(platform.accepted().len(), num_resent + 1);
        let letters = project.dead_letters().await;
        assert_eq!(letters.len(), usize::from(num_resent == 0));
        assert!(letters.iter().all(|it| it["reason"] == "ambiguous" && it["eventCount"] == 2));
    }
}
