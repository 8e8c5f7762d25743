use jiff::{Timestamp, ToSpan, tz::TimeZone};
use rustix::process::Signal;

use super::*;
use crate::support::Api;

#[tokio::test]
async fn amounts_are_exact_and_a_day_is_the_events_own_in_the_zone() {
    let platform = Receiver::accepting().await;
    let top = "history: {}\ndefaults: { timezone: Asia/Tokyo }";
    let project = Project::new(&config(top, STDIN, &platform));
    let day = TimeZone::UTC.to_datetime(Timestamp::now()).date() - 3.days();
    let at = |n, time: &str, value: &str, currency: &str| {
        order(
            n,
            json!({"event_time": format!("{day}T{time}Z"), "value": value, "currency": currency}),
        )
    };
    let events = [
        at(1, "14:59:59", "0.1", "USD"),
        at(2, "01:00:00", "0.2", "USD"),
        at(2, "01:00:00", "0.2", "USD"),
        at(3, "15:00:00", "800", "JPY"),
    ];
    project.run(&["run"], events.concat()).await.expect_code(0);

    let row = |day: &str, currency, sent, value| {
        json!({"day": day, "sink": "meta", "event_name": "purchase", "currency": currency,
               "sent": sent, "sent_value": value, "skipped": 0, "failed": 0, "pending": 0})
    };
    let (day, next) = (&day.to_string(), &(day + 1.day()).to_string());
    let both = [row(day, "USD", 2, "0.30"), row(next, "JPY", 1, "800")];
    assert_eq!(json_rows(&project, &["report", "--since", "7d"]).await, both);
    assert_eq!(json_rows(&project, &["report", "--since", day, "--until", day]).await, both[..1]);
    assert_eq!(json_rows(&project, &["report", "--since", next]).await, both[1..]);
    project.run(&["report", "--since", next, "--until", day], "").await.expect_code(1);
    project.run(&["report", "--since", "03/04/2026"], "").await.expect_code(2);
}

#[tokio::test]
async fn an_event_counts_once_through_a_reload_a_replay_to_another_sink_and_a_purge() {
    let (down, up) = (Receiver::start(|_| Answer::status(503)).await, Receiver::accepting().await);
    let with_sink = |name, platform| {
        let sink = meta(name, platform, "inputs: [web], retry: { policy: deferred }");
        format!("history: {{}}\n{HTTP}sinks:\n{sink}")
    };
    let project = Project::new(&with_sink("old", &down));
    let daemon = project.start().await;
    let (skipped, invalid) = (order(3, json!({"user": {}})), order(4, json!({"currency": null})));
    daemon.send(orders([1, 2, 2]) + &skipped + &invalid).await;
    assert_eq!(counts(&project, "old").await, [0, 1, 1, 2]);

    project.write("postback.yaml", with_sink("new", &up));
    daemon.signal(Signal::HUP);
    project.wait_for_status("/sinks/old/pending", 0).await;
    assert_eq!(counts(&project, "old").await, [0, 1, 3, 0]);

    let replay = ["dlq", "replay", "--reason", "auth", "--to", "new", "--allow-duplicates"];
    project.run(&replay, "").await.expect_code(0);
    project.run(&["dlq", "purge", "--yes"], "").await.expect_code(0);
    assert_eq!(counts(&project, "old").await, [0, 1, 1, 0]);
    assert_eq!(counts(&project, "new").await, [2, 0, 0, 0]);

    daemon.send(order(3, json!({})) + &order(1, json!({"user": {}}))).await;
    project.wait_for_status("/sinks/new/pending", 0).await;
    assert_eq!(counts(&project, "new").await, [3, 0, 0, 0], "what was sent stays sent");
}

#[tokio::test]
async fn invented_names_are_bounded_and_never_become_formulas() {
    let platform = Receiver::accepting().await;
    let project =
        Project::new(&config("history: {}\napi: { address: '127.0.0.1:0' }", HTTP, &platform));
    let daemon = project.start().await;
    let named = |n: usize| order(n, json!({"event_name": format!("=HYPERLINK(\"é\",{n})")}));
    daemon.send(String::from_iter((0..500).map(named)) + &orders([500])).await;
    project.wait_for_status("/sinks/meta/sent", 501).await;
    assert_eq!(counts(&project, "meta").await, [501, 0, 0, 0]);

    let text = project.run(&["report", "--format", "csv"], "").await.expect_code(0).stdout;
    assert_eq!(
        Api::of(&daemon).await.text("/api/report?format=csv").await.trim_start_matches('\u{feff}'),
        &text[3..]
    );
    let rows: Vec<_> =
        csv::Reader::from_reader(text.as_bytes()).into_records().map(Result::unwrap).collect();
    let num_named = |start: &str| rows.iter().filter(|row| row[2].starts_with(start)).count();
    assert_eq!(["'=HYPERLINK(\"é\",", "(other)", "purchase"].map(num_named), [200, 1, 1]);
    assert_eq!(rows.len(), 202);
}
