//! History's size, its retention, and switching it on and off.

use std::{fs::File, os::unix::fs::FileExt};

use rustix::process::Signal;

use super::*;
use crate::support::{Daemon, eventually};

async fn reload(project: &Project, daemon: &Daemon, config: String) {
    let num_before = daemon.log().matches("reloaded").count();
    project.write("postback.yaml", config);
    daemon.signal(Signal::HUP);
    daemon.wait_for_log(&format!("(?s)(?:reloaded.*){{{}}}", num_before + 1)).await;
}

#[tokio::test]
async fn it_evicts_its_oldest_takes_nothing_from_the_outbox_and_keeps_the_totals() {
    let platform = Receiver::accepting().await;
    let top = "history: { max_size: 1MiB }\noutbox: { max_size: 1MiB }";
    let project = Project::new(&config(top, HTTP, &platform));
    let daemon = project.start().await;
    for first in (0..4000).step_by(200) {
        daemon.send(orders(first..first + 200)).await;
        project.wait_for_status("/sinks/meta/pending", 0).await;
    }
    let history = eventually("history to fit", async || {
        let history = project.status().await["history"].take();
        (history["used_bytes"].as_u64().unwrap() <= 1 << 20).then_some(history)
    })
    .await;
    assert!(history["used_bytes"].as_u64().unwrap() > 1 << 19, "{history}");
    assert_eq!(states(&project, "o3999").await, ["meta sent"]);
    let stderr = project.run(&["trace", "o0"], "").await.expect_code(1).stderr;
    assert!(stderr.contains("history reaches back to 20"), "{stderr}");
    assert_eq!(json_rows(&project, &["report"]).await[0]["sent_value"], "239600.00");
}

#[tokio::test]
async fn an_event_that_expires_while_it_is_pending_still_counts() {
    let (down, up) = (Receiver::start(|_| Answer::status(401)).await, Receiver::accepting().await);
    let with = |platform| {
        let sink = meta("meta", platform, "inputs: [web], retry: { policy: persistent }");
        format!("history: {{ retention: 1s }}\n{HTTP}sinks:\n{sink}")
    };
    let project = Project::new(&with(&down));
    let daemon = project.start().await;
    daemon.send(orders([1])).await;
    project.wait_for_status("/history/used_bytes", 0).await;
    assert_eq!(counts(&project, "meta").await, [0, 0, 0, 1]);
    assert_eq!(states(&project, "o1").await, ["meta pending"]);

    reload(&project, &daemon, with(&up)).await;
    project.wait_for_status("/sinks/meta/sent", 1).await;
    assert_eq!(counts(&project, "meta").await, [1, 0, 0, 0]);
}

#[tokio::test]
async fn a_reload_switches_it_on_and_off_and_changes_its_limits() {
    let platform = Receiver::accepting().await;
    let project = Project::new(&config("", HTTP, &platform));
    let daemon = project.start().await;
    for (n, top) in ["", "history: {}", ""].into_iter().enumerate() {
        reload(&project, &daemon, config(top, HTTP, &platform)).await;
        daemon.send(orders([n])).await;
        project.wait_for_status("/sinks/meta/sent", n + 1).await;
    }
    project.wait_for_status("/history/enabled", false).await;
    assert_eq!(counts(&project, "meta").await, [1, 0, 0, 0]);
    for (id, has_body) in [("o0", false), ("o1", true), ("o2", false)] {
        let rows = json_rows(&project, &["trace", id, "--show"]).await;
        assert_eq!((&rows[0]["state"], rows[0]["body"].is_object()), (&json!("sent"), has_body));
    }

    reload(&project, &daemon, config("history: { retention: 1s }", HTTP, &platform)).await;
    project.wait_for_status("/history/since", Value::Null).await;
    project.run(&["trace", "o1"], "").await.expect_code(1);
    assert_eq!(counts(&project, "meta").await, [1, 0, 0, 0]);
}

#[tokio::test]
async fn a_zeroed_page_costs_its_own_events_and_does_not_stop_expiry() {
    let platform = Receiver::accepting().await;
    let project = Project::new(&config("history: {}", STDIN, &platform));
    project.run(&["run"], orders(0..3000)).await.expect_code(0);
    let path = project.path("data/outbox.sqlite");
    let first_leaf = "SELECT pgoffset, pgsize FROM dbstat
                      WHERE name = 'history_blocks' AND pagetype = 'leaf' ORDER BY path";
    let db = rusqlite::Connection::open(&path).unwrap();
    let (offset, size): (u64, usize) = db.query_row(first_leaf, [], |row| row.try_into()).unwrap();
    drop(db);
    File::options().write(true).open(path).unwrap().write_all_at(&vec![0; size], offset).unwrap();

    assert_eq!(
        json_rows(&project, &["trace", "o0", "--show"]).await.first().and_then(|it| it.get("body")),
        None
    );
    assert!(json_rows(&project, &["trace", "o2999", "--show"]).await[0]["body"].is_object());
    project.write("postback.yaml", config("history: { retention: 1s }", HTTP, &platform));
    let daemon = project.start().await;
    daemon.send(orders([3000])).await;
    project.wait_for_status("/sinks/meta/sent", 3001).await;
    project.wait_for_status("/history/since", Value::Null).await;
    assert_eq!(counts(&project, "meta").await, [3001, 0, 0, 0]);
}

#[tokio::test]
async fn a_record_that_is_damaged_in_the_backlog_is_lost_and_counts_as_failed() {
    let (down, up) = (Receiver::start(|_| Answer::status(401)).await, Receiver::accepting().await);
    let sink = meta("meta", &down, "inputs: [web], retry: { policy: persistent }");
    let project = Project::new(&format!("history: {{}}\n{HTTP}sinks:\n{sink}"));
    let daemon = project.start().await;
    daemon.send(orders([1, 2])).await;
    daemon.terminate().await;
    let damage = "UPDATE chunk_records
                  SET records = unhex(replace(hex(records), hex('\"e1\"'), hex('\"xx\"')))";
    let db = rusqlite::Connection::open(project.path("data/outbox.sqlite")).unwrap();
    db.execute(damage, []).unwrap();

    project.write("postback.yaml", config("history: {}", STDIN, &up));
    project.run(&["run"], "").await.expect_code(3);
    assert_eq!(counts(&project, "meta").await, [1, 0, 1, 0]);
    assert_eq!(states(&project, "o1").await, ["meta lost"]);
}
