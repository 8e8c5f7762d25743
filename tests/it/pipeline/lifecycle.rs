//! Starting, stopping and being killed.

use std::time::Duration;

use serde_json::Value;

use super::*;
use crate::support::{Answer, closed_port, purchases};

#[tokio::test]
async fn after_kill_9_every_acknowledged_event_arrives() {
    let (stuck, working) = (Receiver::start(|_| Answer::Hang).await, Receiver::accepting().await);
    let project = serving(&stuck, "");
    let daemon = project.start().await;
    daemon.send(purchases(0..1200)).await;
    let in_flight = stuck.wait_for_requests(1).await.remove(0);
    daemon.send(purchases(1200..1201)).await;
    daemon.kill().await;

    project.write("postback.yaml", config(&working.origin, ""));
    let _daemon = project.start().await;
    working.wait_for_events(1201).await;
    assert!(working.requests().iter().any(|request| request.body == in_flight.body));
    project.wait_for_status("/sinks/meta/sent", 1201).await;
}

#[tokio::test]
async fn sigterm_finishes_the_request_in_flight_and_leaves_the_rest_on_disk() {
    let platform = Receiver::start(|request| request.accept().after(Duration::from_secs(1))).await;
    let project = serving(&platform, "batch: { max_events: 10, timeout: 1h }");
    let daemon = project.start().await;
    daemon.send(purchases(0..13)).await;
    platform.wait_for_requests(1).await;
    daemon.terminate().await.expect_code(0);
    let meta = &project.status().await["sinks"]["meta"];
    assert_eq!([&meta["sent"], &meta["pending"]], [10, 3]);
}

#[tokio::test]
async fn a_second_daemon_on_one_data_directory_exits_1() {
    let platform = Receiver::accepting().await;
    let project = serving(&platform, AT_ONCE);
    let first = project.start().await;
    let second = project.run(&["run"], "").await.expect_code(1);
    assert!(second.stderr.contains("another postback is running"), "{}", second.stderr);
    first.send(purchases(0..1)).await;
    platform.wait_for_events(1).await;
}

#[tokio::test]
async fn an_invalid_config_exits_78_and_status_before_a_run_is_all_zeros() {
    let project = piped("http://127.0.0.1:1", "bacth: {}");
    assert!(project.run(&["run"], "").await.expect_code(78).stderr.contains("`batch`"));
    let project = piped("http://127.0.0.1:1", "");
    assert_eq!(project.status().await["sinks"]["meta"]["received"], 0);
    assert!(!project.path("data").exists());
}

#[tokio::test]
async fn an_unreadable_line_costs_that_line_and_is_kept_with_its_place() {
    let platform = Receiver::accepting().await;
    let project = piped(&platform.origin, "");
    let input = purchases(0..2) + "{\"event_name\": oops}\n" + &purchases(2..3);
    let ledger = project.run(&["run", "--format", "json"], input).await.expect_code(3).json();
    assert_eq!(
        [&ledger["sources"]["web"]["accepted"], &ledger["sources"]["web"]["rejected"]],
        [3, 1]
    );
    assert_eq!(platform.accepted().len(), 3);
    let letter = project.dead_letters().await.remove(0);
    assert_eq!([&letter["reason"], &letter["destination"]], ["unreadable", "web"]);
    assert!(letter["failureReason"].as_str().unwrap().contains(":3: "), "{letter}");
}

#[tokio::test]
async fn the_sandbox_needs_no_credentials_and_leaves_a_real_backlog_alone() {
    let (_socket, address) = closed_port();
    let real = config(&format!("http://{address}"), PERSISTENT);
    let project = Project::new(&real);
    let daemon = project.start().await;
    daemon.send(purchases(0..5)).await;
    daemon.terminate().await.expect_code(0);

    let unset =
        real.replace("first-token", "'${UNSET}'").replace("http, address: '127.0.0.1:0'", "stdin");
    project.write("postback.yaml", unset);
    let args =
        ["run", "--sandbox", "--format", "json", "--fault", "outage", "--fault-requests", "1"];
    let meta = &project.run(&args, purchases(0..2)).await.expect_code(0).json()["sinks"]["meta"];
    assert_eq!([&meta["received"], &meta["sent"], &meta["retries"]], [2, 2, 1]);
    assert_eq!(project.status().await["sinks"]["meta"]["pending"], 5);
    project.run(&["run", "--fault", "outage"], "").await.expect_code(2);
}

#[tokio::test]
async fn a_closed_stdout_turns_no_failure_into_a_success() {
    let project = Project::new("sinks: 1");
    let (_, closed) = std::io::pipe().unwrap();
    let mut check = project.command(&["check", "--format", "json", "postback.yaml"]);
    assert_eq!(check.stdout(closed).status().await.unwrap().code(), Some(141));
}

#[tokio::test]
async fn the_json_log_tells_of_invalid_events_in_one_line() {
    let project = piped("http://127.0.0.1:1", "");
    let event = r#"{"event_name": "purchase", "value": 5, "user": {"email": "ana@example.com"}}"#;
    let ran = project.run(&["run", "--log-format", "json"], format!("{event}\n{event}\n")).await;
    let log = ran.expect_code(3).stderr;
    let lines = |message: &str| -> Vec<serde_json::Value> {
        let all = log.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
        all.filter(|line| line["message"] == message).collect()
    };
    assert_eq!(lines("running")[0]["data_dir"], project.path("data").to_str().unwrap());
    let [line] = &lines("dead-lettered")[..] else { panic!("expected one line: {log}") };
    let names = [&line["component"], &line["reason"], &line["first"]];
    assert_eq!(names, ["meta", "invalid", "stdin:1"]);
    assert_eq!(line["events"], 2);
    assert!(line["cause"].as_str().unwrap().contains("defaults.currency"), "{line}");
    assert!(!log.contains("ana@"), "{log}");
}

#[tokio::test]
async fn log_lines_name_their_sink_at_any_level_and_in_json_their_pipeline() {
    let platform = Receiver::start(|_| Answer::status(401)).await;
    let project = piped(&platform.origin, "");
    let text = project.run(&["run", "-q"], purchases(0..1)).await.stderr;
    assert!(text.contains(" WARN dead-lettered sink=meta batch="), "{text}");
    let json = project.run(&["run", "--log-format", "json"], purchases(1..2)).await.stderr;
    let lines: Vec<Value> = json.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.iter().all(|line| line["pipeline"] == "postback"), "{json}");
    let line = lines.iter().find(|line| line["message"] == "dead-lettered").unwrap();
    assert!(line["sink"] == "meta" && line["level"] == "WARN" && line["events"] == 1, "{line}");
}
