//! Nothing but the store opens the outbox, because closing it would drop SQLite's locks.

use std::{fs, os::unix::fs::symlink};

use rustix::process::Signal;

use super::*;
use crate::support::{Daemon, eventually, purchases};

const LOG: &str = "data/outbox.sqlite-wal";
const FILES: [&str; 3] = ["data/outbox.sqlite", "data/outbox.sqlite-shm", LOG];

fn with_source(origin: &str, source: &str) -> String {
    config(origin, "batch: { timeout: 1h }").replace("sinks:", &format!("  {source}\nsinks:"))
}

/// Without the daemon's locks, `status` would delete the log that the next events are written to.
async fn assert_a_kill_loses_nothing(project: &Project, daemon: Daemon, num_before: usize) {
    project.status().await;
    assert!(project.path(LOG).exists());
    daemon.send(purchases(100..200)).await;
    daemon.kill().await;
    assert_eq!(project.status().await["sinks"]["meta"]["pending"], num_before + 100);
}

#[tokio::test]
async fn a_wide_pattern_reads_nothing_in_the_data_directory_even_through_a_link() {
    let platform = Receiver::accepting().await;
    let source = "all: { type: file, include: ['**/*'], exclude: ['*.yaml'] }";
    let project = Project::new(&with_source(&platform.origin, source));
    let checked = project.run(&["check", "postback.yaml"], "").await.expect_code(0);
    assert!(checked.stderr.contains("`include` reaches `data_dir`"), "{checked:?}");

    let daemon = project.start().await;
    project.write("data/other.ndjson", purchases(10..20));
    symlink(project.path("data"), project.path("folder")).unwrap();
    for (n, file) in FILES.into_iter().enumerate() {
        symlink(project.path(file), project.path(&format!("soft-{n}"))).unwrap();
        fs::hard_link(project.path(file), project.path(&format!("hard-{n}"))).unwrap();
    }
    project.write("orders.ndjson", purchases(0..3));
    project.wait_for_status("/sources/all/accepted", 3).await;
    daemon.signal(Signal::HUP);
    daemon.wait_for_log("reloaded").await;
    assert_eq!(project.problem("file_unread", "all").await, None);
    assert_a_kill_loses_nothing(&project, daemon, 3).await;
    assert_eq!(project.status().await["sources"]["all"]["rejected"], 0);
}

#[tokio::test]
async fn a_data_directory_may_also_hold_the_config_and_the_input() {
    let platform = Receiver::accepting().await;
    let source = "all: { type: file, include: ['*'], exclude: ['*.yaml'] }";
    let project = Project::new(&(with_source(&platform.origin, source) + "data_dir: ."));
    project.write("orders.ndjson", purchases(0..3));
    let daemon = project.start().await;
    daemon.signal(Signal::HUP);
    daemon.wait_for_log("reloaded").await;
    let status = project.wait_for_status("/sources/all/accepted", 3).await;
    assert_eq!(status["sources"]["all"]["rejected"], 0);
}

#[tokio::test]
async fn a_setting_that_names_the_outbox_is_refused_without_opening_it() {
    let platform = Receiver::accepting().await;
    let valid = config(&platform.origin, "batch: { timeout: 1h }");
    let kafka = "type: kafka, bootstrap_servers: '127.0.0.1:1', group_id: g, topics: [t]";
    let sources = [
        "other: { type: file, include: [FILE] }".to_owned(),
        "other: { type: http, address: '127.0.0.1:0', tls: { crt_file: FILE, key_file: FILE } }"
            .into(),
        format!("other: {{ {kafka}, tls: {{ ca_file: FILE }} }}"),
        format!("other: {{ {kafka}, librdkafka_options: {{ ssl.crl.location: FILE }} }}"),
    ];
    let mut configs = Vec::from(sources.map(|source| with_source(&platform.origin, &source)));
    configs
        .push(valid.clone() + "transforms: { edit: { type: remap, inputs: [web], file: FILE } }");
    configs.push(valid.replace("first-token", "{ file: FILE }"));

    let project = Project::new(&valid);
    let daemon = project.start().await;
    symlink(project.path(FILES[0]), project.path("soft")).unwrap();
    fs::hard_link(project.path(FILES[0]), project.path("hard")).unwrap();
    for config in configs {
        project.write("postback.yaml", config.replace("FILE", "soft"));
        let checked = project.run(&["check", "postback.yaml"], "").await;
        assert!(
            checked.code != Some(0) && checked.stderr.contains("part of an outbox"),
            "{checked:?}"
        );

        let start = daemon.log().len();
        project.write("postback.yaml", config.replace("FILE", "hard"));
        daemon.signal(Signal::HUP);
        let is_refused = async || daemon.log()[start..].contains("part of an outbox").then_some(());
        eventually(&config, is_refused).await;
    }
    project.write("postback.yaml", valid);
    assert_a_kill_loses_nothing(&project, daemon, 0).await;
}
