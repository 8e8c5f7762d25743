//! `outbox_full`.

use rustix::process::{Pid, Resource, Rlimit, prlimit};

use super::*;
use crate::support::{eventually, purchases};

const PERSISTENT: &str = "retry: { policy: persistent, delays: [200ms] },";

#[tokio::test]
async fn a_filling_outbox_names_the_backlog_before_it_refuses_anything() {
    let scene = Scene::new(WEB, PERSISTENT).await;
    scene.project.write("postback.yaml", scene.config.clone() + "outbox: { max_size: 4MiB }");
    scene.answer(503);
    let daemon = scene.project.start().await;
    // Each request takes less than a tenth of it, and must be accepted.
    let mut starts = (0..).step_by(500);
    while scene.project.problem("outbox_full", "meta").await.is_none() {
        let start = starts.next().unwrap();
        daemon.send(purchases(start..start + 500)).await;
    }
    let phrases = ["nearly full", "The backlog of `meta`", "`outbox.max_size`"];
    scene.expect_open(&daemon, "outbox_full", "meta", &phrases).await;
    let since =
        async || scene.project.problem("outbox_full", "meta").await.unwrap()["since"].take();
    eventually("its start to be stored", async || (since().await == since().await).then_some(()))
        .await;

    scene.answer(200);
    scene.expect_resolved(&daemon, "outbox_full", "meta").await;
}

#[tokio::test]
async fn a_buffer_that_drops_events_names_the_dead_letters_that_fill_it() {
    let scene = Scene::new(WEB, "buffer: { max_size: 50KiB, when_full: drop_newest }").await;
    scene.answer(401);
    let daemon = scene.project.start().await;
    daemon.send(purchases(0..500)).await;
    scene.project.wait_for_status("/sinks/meta/pending", 0).await;
    let phrases = ["The buffer of `meta` is full", "are dropped", "The dead letters of `meta`"];
    scene.expect_open(&daemon, "outbox_full", "meta", &phrases).await;

    scene.project.run(&["dlq", "purge"], "").await.expect_code(0);
    scene.expect_open(&daemon, "outbox_full", "meta", &["It has room again"]).await;
}

#[tokio::test]
#[ignore = "needs libfaketime: use tests/run"]
async fn a_burst_that_overflows_a_buffer_is_a_problem_for_an_hour_also_after_a_restart() {
    let buffer = "buffer: { max_size: 50KiB, when_full: drop_newest }";
    let scene = Scene::new(WEB, buffer).await.with_fake_clock();
    let daemon = scene.project.start().await;
    daemon.send(purchases(0..500)).await;
    let status = scene.project.wait_for_status("/sinks/meta/pending", 0).await;
    let loss = format!("dropped {} events", status["sinks"]["meta"]["dropped"]);
    scene.expect_open(&daemon, "outbox_full", "meta", &[&loss, "meta.buffer.max_size"]).await;
    daemon.terminate().await.expect_code(0);

    scene.set_clock("+50m");
    let daemon = scene.project.start().await;
    scene.expect_open(&daemon, "outbox_full", "meta", &[&loss]).await;
    scene.set_clock("+70m");
    scene.expect_resolved(&daemon, "outbox_full", "meta").await;
}

#[tokio::test]
async fn a_full_outbox_is_reported_and_posted_while_it_refuses_events() {
    let scene = Scene::new(WEB, "retry: { policy: persistent, delays: [1s] }").await;
    scene.project.write("postback.yaml", scene.config.clone() + "outbox: { max_size: 1MiB }");
    scene.answer(503);
    let daemon = scene.project.start().await;
    let mut batches = (0..).step_by(500).map(|start| purchases(start..start + 500));
    while daemon.post(batches.next().unwrap()).await.0 != 429 {}
    let phrases = ["The outbox is full", "sources refuse new events", "The backlog of `meta`"];
    scene.expect_open(&daemon, "outbox_full", "meta", &phrases).await;
    scene.answer(200);
    scene.expect_resolved(&daemon, "outbox_full", "meta").await;
}

#[tokio::test]
async fn a_disk_that_refuses_writes_is_reported_without_writing_to_it() {
    let scene = Scene::new(WEB, "").await;
    let daemon = scene.project.start().await;
    // Past this size a write fails as on a full disk. The daemon's log is smaller.
    let limit_files = |current| {
        let limit = Rlimit { current, maximum: None };
        prlimit(Pid::from_raw(daemon.pid() as i32), Resource::Fsize, limit).unwrap();
    };
    limit_files(Some(20_000));
    assert_eq!(daemon.post(purchases(0..100)).await.0, 429);
    scene.expect_open(&daemon, "outbox_full", "", &["disk of `data_dir` refuses writes"]).await;

    limit_files(None);
    daemon.send(purchases(0..100)).await;
    scene.expect_resolved(&daemon, "outbox_full", "").await;
}
