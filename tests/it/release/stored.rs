//! A copy of the data directory that the release wrote, with the clock set back to that morning.

use std::{
    fs::{self, DirBuilder, File, OpenOptions},
    io,
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    process::Stdio,
};

use flate2::read::GzDecoder;
use jiff::Timestamp;
use serde_json::Value;

use super::{fixture, platforms::Platforms, words};
use crate::support::{Daemon, Output, Project, eventually};

/// The release was killed at about 09:00. At this time its retries and its pause are not over.
pub const SOON: &str = "2026-12-21T09:10:00Z";
/// Everything is due, and no age limit or deduplication window has passed.
pub const LATER: &str = "2026-12-21T11:00:00Z";

pub struct Stored {
    pub project: Project,
    pub platforms: Platforms,
}

impl Stored {
    pub async fn open_at(time: &str) -> Self {
        let library = crate::support::libfaketime();
        // An offset, so that the clock goes on from one command to the next.
        let offset = time.parse::<Timestamp>().unwrap().as_second() - Timestamp::now().as_second();
        let project = Project::new("")
            .with_env("LD_PRELOAD", library.to_str().unwrap())
            .with_env("FAKETIME", &format!("{offset:+}"))
            .with_env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
        for name in ["postback.yaml", "orders.ndjson", "sales.csv"] {
            project.write(name, fs::read(fixture("stored").join(name)).unwrap());
        }
        DirBuilder::new().mode(0o700).create(project.path("data")).unwrap();
        for entry in fs::read_dir(fixture("stored/data")).unwrap() {
            let packed = entry.unwrap().path();
            let path = project.path("data").join(packed.file_stem().unwrap());
            let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path);
            let mut contents = GzDecoder::new(File::open(packed).unwrap());
            io::copy(&mut contents, file.as_mut().unwrap()).unwrap();
        }
        let platforms = Platforms::start(&project).await;
        Self { project: project.with_env("ENDPOINT", &platforms.origin), platforms }
    }

    pub fn edit_config(&self, old: &str, new: &str) {
        let config = fs::read_to_string(self.project.path("postback.yaml")).unwrap();
        assert!(config.contains(old), "the config has no `{old}`");
        self.project.write("postback.yaml", config.replacen(old, new, 1));
    }

    pub async fn run(&self, command: &str) -> Output {
        self.project.run(&words(command), "").await
    }

    pub async fn json(&self, command: &str) -> Value {
        self.run(&format!("{command} --format json")).await.json()
    }

    /// Starts a daemon whose standard input stays open, and waits until it has sent what is due.
    pub async fn start_and_send_backlog(&self) -> Daemon {
        let mut command = self.project.command(&["run"]);
        command.stdin(Stdio::piped());
        let daemon = Daemon::spawn(command);
        daemon.wait_for_log(" running ").await;
        eventually("only retries and the paused sink to wait", async || {
            let status = self.project.status().await;
            let mut sinks = status["sinks"].as_object().unwrap().iter();
            let is_idle =
                sinks.all(|(name, it)| name == "paused" || it["pending"].as_u64() <= Some(1));
            is_idle.then_some(())
        })
        .await;
        daemon
    }
}
