//! Problems: each is caused, seen everywhere and cleared. And how they are posted.

mod notify;
mod process;
mod sinks;
mod sources;
mod space;

use std::sync::{
    Arc,
    atomic::{AtomicU16, Ordering},
};

use rustix::process::Signal;
use serde_json::json;

use crate::support::{Answer, Daemon, ProblemWatch, Project, Receiver, libfaketime};

const WEB: &str = "type: http, address: '127.0.0.1:0'";

/// The source `web` into the sink `meta`, whose platform answers with a status that can be changed.
struct Scene {
    project: Project,
    watch: ProblemWatch,
    config: String,
    status: Arc<AtomicU16>,
    _platform: Receiver,
}

impl Scene {
    /// Takes the source's settings and more for the sink, in YAML's flow style.
    async fn new(source: &str, sink: &str) -> Self {
        let status = Arc::new(AtomicU16::new(200));
        let answer = Arc::clone(&status);
        let platform = Receiver::start(move |request| match answer.load(Ordering::SeqCst) {
            200 => request.accept(),
            // Meta's reply to bad data, which names no event.
            400 => Answer::json(400, json!({"error": {"code": 100, "message": "Invalid"}})),
            status => Answer::status(status),
        });
        let (platform, watch) = (platform.await, ProblemWatch::start().await);
        let config = format!(
            "{}sources: {{ web: {{ {source} }} }}
sinks:
  meta: {{ type: meta, inputs: [web], pixel_id: 1, access_token: t0ps3cret, endpoint: '{}',
          batch: {{ timeout: 0s }}, {sink} }}
",
            watch.settings(),
            platform.origin
        );
        Self { project: Project::new(&config), watch, config, status, _platform: platform }
    }

    /// Lets [`Self::set_clock`] move the wall clock of every command.
    fn with_fake_clock(self) -> Self {
        self.set_clock("+0");
        let clock = self.project.path("clock");
        let project = (self.project)
            .with_env("LD_PRELOAD", libfaketime().to_str().unwrap())
            .with_env("FAKETIME_TIMESTAMP_FILE", clock.to_str().unwrap())
            .with_env("FAKETIME_NO_CACHE", "1")
            .with_env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
        Self { project, ..self }
    }

    fn set_clock(&self, offset: &str) {
        self.project.write("clock.new", offset);
        std::fs::rename(self.project.path("clock.new"), self.project.path("clock")).unwrap();
    }

    fn answer(&self, status: u16) {
        self.status.store(status, Ordering::SeqCst);
    }

    fn reload(&self, daemon: &Daemon, config: &str) {
        self.project.write("postback.yaml", config);
        daemon.signal(Signal::HUP);
    }

    /// The problem must show everywhere, and say each of `phrases`.
    async fn expect_open(&self, daemon: &Daemon, code: &str, component: &str, phrases: &[&str]) {
        let text = self.watch.expect_open(&self.project, daemon, code, component).await;
        assert!(phrases.iter().all(|phrase| text.contains(phrase)), "{text}");
        assert!(!text.contains("t0ps3cret"), "{text}");
    }

    async fn expect_resolved(&self, daemon: &Daemon, code: &str, component: &str) {
        self.watch.expect_resolved(&self.project, daemon, code, component).await;
    }

    async fn expect_healthy(&self) {
        self.project.run(&["status", "--check"], "").await.expect_code(0);
    }
}
