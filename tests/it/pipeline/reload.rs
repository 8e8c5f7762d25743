//! SIGHUP and `--watch-config`.

use rustix::process::Signal;

use super::*;
use crate::support::{Answer, Daemon, Received, closed_port, purchases};

fn takes_only_the_second_token(request: &Received) -> Answer {
    let whole = format!("{request:?}");
    if whole.contains("second-token") { request.accept() } else { Answer::status(401) }
}

#[tokio::test]
async fn reloads_under_traffic_refuse_no_request_and_lose_no_event() {
    let platform = Receiver::accepting().await;
    let project = serving(&platform, AT_ONCE);
    let daemon = project.start().await;
    let traffic = async {
        for n in 0..200 {
            daemon.send(purchases([n])).await;
        }
    };
    let reloads = async {
        for n in 1..=5 {
            let batch = format!("batch: {{ timeout: 0s, max_events: {n} }}");
            project.write("postback.yaml", config(&platform.origin, &batch));
            daemon.signal(Signal::HUP);
            daemon.wait_for_log(&format!("(?s)(?:reloaded.*){{{n}}}")).await;
        }
    };
    tokio::join!(traffic, reloads);
    project.wait_for_status("/sinks/meta/sent", 200).await;
    assert_eq!(platform.accepted().len(), 200);
}

#[tokio::test]
async fn a_rotated_secret_wakes_a_held_sink() {
    let platform = Receiver::start(takes_only_the_second_token).await;
    let held = config(&platform.origin, PERSISTENT).replace("first-token", "{ file: token }");
    let project = Project::new(&held);
    project.write("token", "first-token\n");
    let daemon = project.start_with(&["--watch-config"]).await;
    daemon.send(purchases(0..3)).await;
    project.wait_for_status("/sinks/meta/state", "held").await;
    project.write("token", "second-token\n");
    let status = project.wait_for_status("/sinks/meta/sent", 3).await;
    assert_eq!(status["sinks"]["meta"]["state"], "healthy");
}

#[tokio::test]
async fn a_sink_is_failing_until_a_request_succeeds_also_after_a_reload_or_a_restart() {
    let platform = Receiver::start(|request| match request.index {
        0 => Answer::status(503),
        _ => request.accept(),
    })
    .await;
    let project = serving(&platform, "batch: { timeout: 0s }, retry: { delays: [1h] }");
    let daemon = project.start().await;
    daemon.send(purchases(0..1)).await;
    let before = project.wait_for_status("/sinks/meta/state", "failing").await;
    assert!(before["sinks"]["meta"]["since"].is_string());
    daemon.signal(Signal::HUP);
    daemon.wait_for_log("reloaded").await;
    daemon.terminate().await.expect_code(0);
    project.start().await.terminate().await.expect_code(0);
    assert_eq!(project.status().await["sinks"]["meta"], before["sinks"]["meta"]);

    let daemon = project.start().await;
    daemon.send(purchases(1..2)).await;
    let after = project.wait_for_status("/sinks/meta/state", "healthy").await;
    assert!(after["sinks"]["meta"]["since"].is_null());
}

#[tokio::test]
async fn an_invalid_config_is_reported_and_the_old_one_stays() {
    let platform = Receiver::accepting().await;
    let project = serving(&platform, AT_ONCE);
    let daemon = project.start().await;
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let valid = config(&platform.origin, AT_ONCE);
    for (n, (config, message)) in [
        (valid.replace("pixel_id", "pixel"), r"cannot reload.*postback.yaml:4:\d+"),
        (valid.clone() + "data_dir: elsewhere", "cannot reload.*needs a restart"),
        (
            valid.replace("127.0.0.1:0", &taken.local_addr().unwrap().to_string()),
            "cannot reload.*in use",
        ),
    ]
    .into_iter()
    .enumerate()
    {
        project.write("postback.yaml", config);
        daemon.signal(Signal::HUP);
        daemon.wait_for_log(message).await;
        daemon.send(purchases([n])).await;
        platform.wait_for_events(n + 1).await;
    }
}

#[tokio::test]
async fn a_backlog_never_goes_to_another_account_and_never_vanishes() {
    let (_socket, address) = closed_port();
    let platform = Receiver::accepting().await;
    let other = config(&platform.origin, AT_ONCE);
    for (changed, code) in [
        (other.replace("1000", "2000"), "account_changed"),
        (other.replace("  meta:", "  renamed:"), "sink_removed"),
    ] {
        let project = Project::new(&config(&format!("http://{address}"), PERSISTENT));
        let daemon = project.start().await;
        daemon.send(purchases(0..3)).await;
        daemon.wait_for_log("retrying").await;
        project.write("postback.yaml", changed);
        daemon.signal(Signal::HUP);
        project.wait_for_status("/sinks/meta/dead_lettered", 3).await;
        assert_eq!(project.dead_letters().await[0]["errorCode"], code);
        let num_before = platform.requests().len();
        daemon.send(purchases(3..4)).await;
        assert_eq!(
            platform.wait_for_requests(num_before + 1).await[num_before].event_ids(),
            ["e3"]
        );
    }
    assert_eq!(platform.accepted().len(), 2);
}

#[tokio::test]
async fn a_change_of_account_that_is_taken_back_in_time_costs_nothing() {
    let platform =
        Receiver::start(|it| if it.index == 0 { Answer::Hang } else { it.accept() }).await;
    let right = config(&platform.origin, &format!("{PERSISTENT}, request: {{ timeout: 10s }}"));
    let project = Project::new(&right);
    let daemon = project.start().await;
    daemon.send(purchases(0..1)).await;
    platform.wait_for_requests(1).await;
    for (n, config) in (1..).zip([right.replace("1000", "2000"), right]) {
        project.write("postback.yaml", config);
        daemon.signal(Signal::HUP);
        daemon.wait_for_log(&format!("(?s)(?:reloaded.*){{{n}}}")).await;
    }
    daemon.send(purchases(1..3)).await;
    project.wait_for_status("/sinks/meta/sent", 3).await;
}

#[tokio::test]
async fn the_loss_of_the_only_listener_ends_the_run_though_a_backlog_waits() {
    let port = std::net::TcpListener::bind("127.0.0.3:0").unwrap();
    let (taken, (_socket, platform)) = (port.local_addr().unwrap(), closed_port());
    let at = |address: &str| {
        config(&format!("http://{platform}"), PERSISTENT).replace("127.0.0.1:0", address)
    };
    let project = Project::new(&at(&format!("127.0.0.4:{}", taken.port())));
    let daemon = project.start().await;
    daemon.send(purchases(0..1)).await;
    project.write("postback.yaml", at(&taken.to_string()));
    daemon.signal(Signal::HUP);
    let log = daemon.wait().await.expect_code(1).stderr;
    assert!(log.contains("the source has failed") && log.contains("in use"), "{log}");
    assert_eq!(project.status().await["sinks"]["meta"]["pending"], 1);
}

#[tokio::test]
async fn systemd_hears_of_readiness_reloads_and_the_stop() {
    let project = Project::new(&config("http://127.0.0.1:1", ""));
    let socket = tokio::net::UnixDatagram::bind(project.path("notify")).unwrap();
    let path = project.path("notify");
    let project = project.with_env("NOTIFY_SOCKET", path.to_str().unwrap());
    let hear = async |expected: &str| {
        let mut message = Vec::with_capacity(256);
        socket.recv_buf(&mut message).await.unwrap();
        assert!(String::from_utf8(message).unwrap().contains(expected), "{expected}");
    };
    let daemon = project.start().await;
    hear("READY=1").await;
    daemon.signal(Signal::HUP);
    hear("RELOADING=1").await;
    hear("READY=1").await;
    daemon.terminate().await.expect_code(0);
    hear("STOPPING=1").await;
}

#[tokio::test]
async fn a_reload_does_not_repeat_an_import_that_has_ended() {
    let platform = Receiver::accepting().await;
    let import = "sources:\n  old: { type: file, include: [old.ndjson], read_once: true }";
    let project = Project::new(&config(&platform.origin, AT_ONCE).replace("sources:", import));
    project.write("old.ndjson", purchases(0..1));
    let daemon = project.start().await;
    project.wait_for_status("/sinks/meta/sent", 1).await;
    std::fs::remove_file(project.path("old.ndjson")).unwrap();
    daemon.signal(Signal::HUP);
    daemon.wait_for_log("reloaded").await;
}

#[tokio::test]
async fn a_change_that_standard_input_cannot_take_says_that_it_needs_a_restart() {
    let platform = Receiver::accepting().await;
    let reading =
        |source| config(&platform.origin, "").replace("http, address: '127.0.0.1:0'", source);
    let project = Project::new(&reading("stdin, format: csv"));
    let (input, _kept_open) = std::io::pipe().unwrap();
    let mut command = project.command(&["run"]);
    command.stdin(input);
    let daemon = Daemon::spawn(command);
    daemon.wait_for_log(" running ").await;
    for (changed, refusal) in [
        (reading("stdin, format: json"), "a change to its settings needs a restart"),
        (
            reading("stdin, format: csv") + "defaults: { currency: EUR }",
            "`defaults` needs a restart",
        ),
        (reading("stdin, format: csv").replace("web:", "pipe:"), "another source needs a restart"),
    ] {
        project.write("postback.yaml", changed);
        daemon.signal(Signal::HUP);
        daemon.wait_for_log(&format!("cannot reload.*{refusal}")).await;
    }
    assert!(!daemon.log().contains("reloaded"));
    project.write("postback.yaml", reading("stdin, format: csv"));
    daemon.signal(Signal::HUP);
    daemon.wait_for_log("reloaded").await;
}

#[tokio::test]
async fn a_source_that_is_added_after_all_have_ended_says_that_it_needs_a_restart() {
    let platform = Receiver::start(|_| Answer::status(503)).await;
    let project = piped(&platform.origin, "batch: { timeout: 1h }, retry: { policy: persistent }");
    project.write("events", purchases(0..1));
    let mut command = project.command(&["run"]);
    command.stdin(std::fs::File::open(project.path("events")).unwrap());
    let daemon = Daemon::spawn(command);
    // Only the end of the input sends the batch before its timeout.
    platform.wait_for_requests(1).await;
    daemon.signal(Signal::HUP);
    daemon.wait_for_log("reloaded").await;
    assert!(!daemon.log().contains("needs a restart"));
    project.write("postback.yaml", config(&platform.origin, PERSISTENT));
    daemon.signal(Signal::HUP);
    daemon.wait_for_log("WARN every source has ended.*needs a restart").await;
}
