//! What is purged, replayed or expired leaves every file of the data directory.

use std::{fs, io::Read};

use rusqlite::Connection;
use serde_json::json;

use super::*;
use crate::support::{Daemon, eventually, purchase};

const DATABASE: &str = "data/outbox.sqlite";
/// In the address of every buyer, as it was posted.
const PLAIN: &str = "@Example.com";

/// Purchases that Meta's encoder finds invalid until `defaults` gives a currency. Some are larger
/// than a page of the database.
fn without_currency(numbers: Range<usize>) -> String {
    let event = |n: usize| {
        let mut event = purchase(n);
        event.as_object_mut().unwrap().remove("currency");
        event["padding"] = json!(" ".repeat(n % 5 * 6000));
        format!("{event}\n")
    };
    numbers.map(event).collect()
}

/// A running daemon with 20 `invalid` events, of which half have a letter each.
async fn with_invalid_events(config: &str) -> (Project, Daemon) {
    let project = elsewhere(config);
    let daemon = project.start().await;
    for n in 0..10 {
        daemon.send(without_currency(n..n + 1)).await;
    }
    daemon.send(without_currency(10..20)).await;
    (project, daemon)
}

async fn wait_until_erased(project: &Project, text: &str) {
    let look = async || project.files_with(text).is_empty().then_some(());
    eventually(&format!("`{text}` to leave the files"), look).await;
}

#[tokio::test]
async fn a_purge_erases_before_it_ends_with_or_without_a_daemon() {
    for is_killed in [false, true] {
        let platform = Receiver::accepting().await;
        let (project, daemon) = with_invalid_events(&config(WEB, &[meta(&platform, 1)])).await;
        if is_killed {
            daemon.kill().await;
        }
        let one = text(&project.dead_letters().await[3]["batchId"]);
        dlq(&project, &format!("purge {one}")).await.expect_code(0);
        let is_kept = |n| !project.files_with(&format!("Buyer.{n}@")).is_empty();
        assert_eq!(Vec::from_iter((0..20).filter(|&n| !is_kept(n))), [3]);
        dlq(&project, "purge").await.expect_code(0);
        assert_eq!(project.files_with(PLAIN), [""; 0]);
    }
}

#[tokio::test]
async fn a_replay_erases_the_input_with_or_without_a_daemon() {
    for is_killed in [false, true] {
        let platform = Receiver::accepting().await;
        let config = config(WEB, &[meta(&platform, 1)]);
        let (project, daemon) = with_invalid_events(&config).await;
        assert!(!project.files_with(PLAIN).is_empty());
        project.write("postback.yaml", config + "defaults: {currency: USD}");
        if is_killed {
            daemon.kill().await;
        }
        dlq(&project, "replay").await.expect_code(0);
        assert_each_arrived_once(&platform, 0..20);
        wait_until_erased(&project, PLAIN).await;
    }
}

#[tokio::test]
async fn what_expires_is_erased_even_after_a_kill() {
    let platform = Receiver::accepting().await;
    let sink = meta(&platform, 1).replace("batch:", "dlq: {type: local, retention: 1s}, batch:");
    let (project, daemon) = with_invalid_events(&config(WEB, &[sink])).await;
    let has_expired = async || project.dead_letters().await.is_empty().then_some(());
    eventually("the letters to expire", has_expired).await;
    wait_until_erased(&project, PLAIN).await;

    // A query that is still running keeps the log from being emptied before the kill.
    daemon.send(without_currency(20..30)).await;
    let reader = Connection::open(project.path(DATABASE)).unwrap();
    reader.execute_batch("BEGIN; SELECT * FROM queues").unwrap();
    eventually("the letters to expire", has_expired).await;
    daemon.kill().await;
    reader
        .set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)
        .unwrap();
    drop(reader);
    let _daemon = project.start().await;
    wait_until_erased(&project, PLAIN).await;
}

#[tokio::test]
async fn what_an_http_sink_has_delivered_is_erased() {
    let partner =
        Receiver::start(|it| if it.index < 3 { Answer::status(503) } else { it.accept() });
    let partner = partner.await;
    let project = elsewhere(&config(WEB, &[sink("partner", &partner, "")]));
    let daemon = project.start().await;
    daemon.send(purchases(0..500)).await;
    daemon.send(purchases(500..501)).await;
    project.wait_for_status("/sinks/partner/sent", 501).await;
    assert!(partner.accepted()[0].to_string().contains(PLAIN));
    wait_until_erased(&project, PLAIN).await;
}

#[tokio::test]
async fn what_format_1_left_in_the_file_is_erased_by_a_run_or_a_purge() {
    let fixture = include_bytes!("../../fixtures/outbox-v1/outbox.sqlite.gz");
    let mut database = Vec::new();
    flate2::read::GzDecoder::new(&fixture[..]).read_to_end(&mut database).unwrap();
    for command in [&["run"][..], &["dlq", "purge", "--reason", "too_old"]] {
        let platform = Receiver::accepting().await;
        let project = elsewhere(&config(PIPE, &[sink("other", &platform, "")]));
        fs::create_dir(project.path("data")).unwrap();
        project.write(DATABASE, &database);
        let outbox = Connection::open(project.path(DATABASE)).unwrap();
        // One is left in a page that is still in use, and one in free pages.
        for (id, num_repeats) in [(1000, 1), (1001, 10_000)] {
            let row = (id, "left@example.com".repeat(num_repeats).into_bytes());
            outbox.execute("INSERT INTO dead_letter_records VALUES (?, ?)", row).unwrap();
        }
        outbox.execute("DELETE FROM dead_letter_records WHERE dead_letter >= 1000", []).unwrap();
        drop(outbox);
        assert_eq!(project.files_with("left@"), ["outbox.sqlite"]);
        project.run(command, "").await;
        assert_eq!(project.files_with("left@"), [""; 0], "{command:?}");
    }
}

#[tokio::test]
async fn a_purge_during_a_replay_counts_only_what_was_not_sent() {
    let partner = Receiver::start(require_good_token).await;
    let project = broken(&config(PIPE, &[sink("partner", &partner, "")]));
    fail(&project, 0..3000).await;
    fix_token(&project);
    let replay = Daemon::spawn(project.command(&["dlq", "replay", "--format", "json"]));
    let outbox = Connection::open(project.path(DATABASE)).unwrap();
    let count = || outbox.query_row("SELECT count(*) FROM dead_letters", [], |row| row.get(0));
    eventually("the replay", async || count().is_ok_and(|it: u32| it < 300).then_some(())).await;

    let purged = dlq(&project, "purge").await.expect_code(0).stdout;
    let num_purged = purged.split(' ').nth(1).and_then(|it| it.parse().ok()).unwrap_or(0);
    let summary = replay.wait().await.expect_code(0).json();
    assert_eq!(summary["replayed"]["events"], 3000 - num_purged, "{purged}");
    assert_eq!(partner.accepted().len(), 3000 - num_purged);
}
