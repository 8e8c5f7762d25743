//! Batches, retries and dead letters over real sockets.

use std::time::Duration;

use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::*;
use crate::support::{Answer, closed_port, eventually, purchases};

#[tokio::test]
async fn of_three_batches_only_the_one_that_keeps_failing_is_dead_lettered() {
    let platform = Receiver::start(|request| match request.event_ids()[0].as_str() {
        "e500" => Answer::text(502, "<html>Bad Gateway</html>"),
        _ => request.accept(),
    })
    .await;
    let project = piped(
        &platform.origin,
        "batch: { timeout: 1h }, retry: { delays: [10ms], max_retries: 2 }",
    );
    let output = project.run(&["run", "--format", "json"], purchases(0..1500)).await.expect_code(3);

    let sizes: Vec<_> = platform.requests().iter().map(|it| it.events().len()).collect();
    assert_eq!(sizes, [500; 5]);
    let expected = (0..500).chain(1000..1500).map(|n| format!("e{n}")).collect();
    assert_eq!(platform.wait_for_events(1000).await, expected);
    let ledger = &output.json()["sinks"]["meta"];
    assert_eq!([&ledger["sent"], &ledger["dead_lettered"], &ledger["pending"]], [1000, 500, 0]);
    let [letter] = &project.dead_letters().await[..] else { panic!("not one dead letter") };
    assert_eq!(letter["reason"], "retries_exhausted");
    assert_eq!(letter["exhaustedRetryCondition"], "MaximumRetryAttempts");
    assert_eq!([&letter["eventCount"], &letter["retryAttempts"]], [500, 2]);
    let retry = format!(
        "retrying sink=meta batch={} cause=\"HTTP 502",
        letter["batchId"].as_str().unwrap()
    );
    assert!(output.stderr.contains(&retry) && output.stderr.contains("attempt=1 wait=10ms"));
    // The next run's exit code covers only its own events.
    project.run(&["run"], purchases(0..1)).await.expect_code(0);
}

#[tokio::test]
async fn a_429_or_a_5xx_is_retried_on_schedule_with_identical_bytes() {
    let platform = Receiver::start(|request| match request.index {
        0..3 => Answer::status([429, 500, 503][request.index]),
        _ => request.accept(),
    })
    .await;
    // The event has no id or time, so a retry must keep those assigned at intake.
    let event = purchases(0..1).replace("\"event_id\":\"e0\",", "");
    let output = piped(&platform.origin, "").run(&["run"], event).await.expect_code(0);

    let requests = platform.requests();
    assert_eq!(requests.len(), 4);
    for (pair, wait) in requests.windows(2).zip(["500ms", "2s", "5s"]) {
        assert_eq!(pair[0].body, pair[1].body);
        let least = humantime::parse_duration(wait).unwrap() - Duration::from_millis(2);
        assert!(
            pair[1].at - pair[0].at >= least && output.stderr.contains(&format!("wait={wait}\n"))
        );
    }
}

#[tokio::test]
async fn a_refused_connection_is_retried_on_the_same_schedule() {
    let (socket, address) = closed_port();
    let project = Project::new(&config(&format!("http://{address}"), AT_ONCE));
    let daemon = project.start().await;
    daemon.send(purchases(0..2)).await;
    daemon.wait_for_log("(?s)Connection refused.*attempt=1 wait=500ms.*wait=2s.*wait=5s").await;
    let platform = Receiver::on(socket.listen(16).unwrap(), |request| request.accept());
    platform.wait_for_events(2).await;
    project.wait_for_status("/sinks/meta/sent", 2).await;
}

#[tokio::test]
async fn a_400_401_or_403_is_not_retried() {
    for (status, reason) in [(400, "rejected"), (401, "auth"), (403, "auth")] {
        let platform = Receiver::start(move |_| Answer::text(status, "no, first-token")).await;
        let project = piped(&platform.origin, "");
        let output = project.run(&["run"], purchases(0..4)).await.expect_code(3);
        assert_eq!(platform.requests().len(), 1);
        let letter = project.dead_letters().await.remove(0);
        assert_eq!([&letter["reason"], &letter["errorMessage"]], [reason, "no, [secret]"]);
        assert!(!(output.stdout + &output.stderr).contains("first-token"));
    }
}

#[tokio::test]
async fn retry_after_as_a_date_pauses_the_whole_sink() {
    let until = jiff::Timestamp::now() + Duration::from_mins(30);
    let date = until.strftime("%a, %d %b %Y %H:%M:%S GMT").to_string();
    let platform =
        Receiver::start(move |_| Answer::status(429).with_header("retry-after", &date)).await;
    let project = serving(&platform, AT_ONCE);
    let daemon = project.start().await;
    daemon.send(purchases(0..1)).await;
    let status = project.wait_for_status("/sinks/meta/state", "throttled").await;
    let told: jiff::Timestamp = status["sinks"]["meta"]["until"].as_str().unwrap().parse().unwrap();
    assert!(told.duration_since(until).abs().as_secs() < 60, "{told} for {until}");
    daemon.send(purchases(1..2)).await;
    let output = daemon.terminate().await.expect_code(0);
    assert!(output.stdout.contains("throttled until"), "{}", output.stdout);
    assert_eq!(platform.requests().len(), 1);
}

#[tokio::test]
async fn a_platform_that_never_answers_holds_up_no_other() {
    let (stuck, working) = (Receiver::start(|_| Answer::Hang).await, Receiver::accepting().await);
    let other = format!("  other: {{ type: http, inputs: [web], url: '{}' }}", working.origin);
    let project = Project::new(&(config(&stuck.origin, "request: { timeout: 1h }") + &other));
    let daemon = project.start().await;
    for first in (0..5000).step_by(500) {
        daemon.send(purchases(first..first + 500)).await;
    }
    let status = project.wait_for_status("/sinks/other/sent", 5000).await;
    assert_eq!(status["sinks"]["meta"]["pending"], 5000);
    assert!(!stuck.requests().is_empty());
}

#[tokio::test]
async fn an_old_event_costs_only_itself_and_drop_only_counts_it() {
    let platform = Receiver::accepting().await;
    let mut old = crate::support::purchase(499);
    old["event_time"] = json!(jiff::Timestamp::now() - Duration::from_hours(8 * 24));
    let events = purchases(0..499) + &old.to_string();
    let project = piped(&platform.origin, "");
    project.run(&["run"], &events).await.expect_code(3);
    assert_eq!(platform.accepted().len(), 499);
    let letter = project.dead_letters().await.remove(0);
    assert_eq!((&letter["reason"], &letter["eventCount"]), (&json!("too_old"), &json!(1)));

    let project = piped(&platform.origin, "dlq: { type: drop }");
    project.run(&["run"], &events).await.expect_code(3);
    assert_eq!(project.status().await["sinks"]["meta"]["dropped"], 1);
    assert!(project.dead_letters().await.is_empty());
}

#[tokio::test]
async fn a_full_outbox_pushes_back_until_it_has_drained() {
    let (socket, address) = closed_port();
    let config = config(&format!("http://{address}"), PERSISTENT) + "outbox: { max_size: 1MiB }";
    let project = Project::new(&config);
    let daemon = project.start().await;
    let mut num_accepted = 0;
    while daemon.post(purchases(num_accepted..num_accepted + 500)).await.0 == 200 {
        num_accepted += 500;
        assert!(num_accepted < 10_000, "the outbox has no limit");
    }
    assert_eq!(daemon.post(purchases(0..1)).await.0, 429);
    let platform = Receiver::on(socket.listen(16).unwrap(), |request| request.accept());
    project.wait_for_status("/sinks/meta/sent", num_accepted).await;
    assert_eq!(platform.wait_for_events(num_accepted).await.len(), num_accepted);
    eventually("room", async || (daemon.post(purchases(0..1)).await.0 == 200).then_some(())).await;
}

#[tokio::test]
async fn credentials_do_not_follow_a_redirect() {
    let elsewhere = Receiver::accepting().await;
    let location = elsewhere.origin.clone();
    let platform =
        Receiver::start(move |_| Answer::status(307).with_header("location", &location)).await;
    let project = piped(&platform.origin, "");
    project.run(&["run"], purchases(0..1)).await.expect_code(3);
    assert_eq!(project.dead_letters().await[0]["errorCode"], "307");
    assert!(elsewhere.requests().is_empty());
}

#[tokio::test]
async fn an_endless_reply_is_cut_short_whether_it_floods_or_drips() {
    for (piece_len, pause_ms, code) in [(65_536, 0, "200"), (1, 50, "timeout")] {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let origin = format!("http://{}", listener.local_addr().unwrap());
        tokio::spawn(async move {
            let mut stream = listener.accept().await?.0;
            stream.read_u8().await?;
            stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await?;
            while stream.write_all(&vec![b'['; piece_len]).await.is_ok() {
                tokio::time::sleep(Duration::from_millis(pause_ms)).await;
            }
            std::io::Result::Ok(())
        });
        let timeout = if pause_ms == 0 { "1h" } else { "2s" };
        let project = piped(
            &origin,
            &format!("retry: {{ policy: none }}, request: {{ timeout: {timeout} }}"),
        );
        project.run(&["run"], purchases(0..1)).await.expect_code(3);
        let letter = project.dead_letters().await.remove(0);
        assert_eq!(letter["errorCode"], code);
        assert!(letter.to_string().len() < 2000);
    }
}
