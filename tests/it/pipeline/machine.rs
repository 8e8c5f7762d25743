//! The disk, the data directory and the clock misbehave.

use std::{fs, os::unix::fs::PermissionsExt};

use rustix::process::{Pid, Resource, Rlimit, geteuid, prlimit};

use super::*;
use crate::support::{
    Answer, Api, Daemon, Received, closed_port, eventually, libfaketime, purchases,
};

const DATABASE: &str = "data/outbox.sqlite";

/// A stopped project with events in its outbox, and a config that would now deliver them.
async fn with_backlog(num_events: usize, platform: &Receiver) -> Project {
    let project = serving(platform, "batch: { timeout: 1h }");
    let daemon = project.start().await;
    daemon.send(purchases(0..num_events)).await;
    daemon.terminate().await.expect_code(0);
    let piped = config(&platform.origin, "").replace("http, address: '127.0.0.1:0'", "stdin");
    project.write("postback.yaml", piped);
    project
}

#[tokio::test]
async fn a_disk_that_takes_no_write_refuses_events_and_then_recovers() {
    let (socket, address) = closed_port();
    let config = config(&format!("http://{address}"), PERSISTENT);
    let project = Project::new(&format!("api: {{ address: '127.0.0.1:0' }}\n{config}"));
    let daemon = project.start().await;
    let api = Api::of(&daemon).await;
    let readiness = async || api.get("/ready").send().await.unwrap().status();
    daemon.send(purchases(0..10)).await;
    // Past this size a write fails as on a full disk. The log is smaller; the outbox is not.
    let limit_files = |daemon: &Daemon, current| {
        let limit = Rlimit { current, maximum: None };
        prlimit(Pid::from_raw(daemon.pid() as i32), Resource::Fsize, limit).unwrap();
    };
    limit_files(&daemon, Some(100_000));
    let (status, reply) = daemon.post(purchases(10..20)).await;
    assert_eq!(status, 429, "{reply}");
    daemon.wait_for_log("refusing events with 429.*the outbox cannot be written: .").await;
    assert_eq!(readiness().await, 503);
    daemon.wait_for_log("cannot write to the outbox").await;

    limit_files(&daemon, None);
    let platform = Receiver::on(socket.listen(16).unwrap(), |request| request.accept());
    eventually("room", async || (daemon.post(purchases(20..30)).await.0 == 200).then_some(()))
        .await;
    assert_eq!(readiness().await, 200);
    let status = project.wait_for_status("/sinks/meta/sent", 20).await;
    assert_eq!(status["sinks"]["meta"]["received"], 20);
    let expected = (0..10).chain(20..30).map(|n| format!("e{n}")).collect();
    assert_eq!(platform.wait_for_events(20).await, expected);
}

#[tokio::test]
async fn a_data_directory_that_cannot_be_made_is_named() {
    let project = piped("http://127.0.0.1:1", "");
    project.write("data", "a file is in the way");
    let stderr = project.run(&["run"], purchases(0..1)).await.expect_code(1).stderr;
    assert!(
        stderr.contains("cannot use the data directory") && stderr.contains("/data"),
        "{stderr}"
    );
}

#[tokio::test]
async fn a_read_only_data_directory_is_named_and_keeps_its_backlog() {
    let platform = Receiver::accepting().await;
    let project = with_backlog(5, &platform).await;
    // Root writes anywhere, unless it gives up that right.
    let unprivileged: &[_] =
        if geteuid().is_root() { &["setpriv", "--bounding-set=-dac_override"] } else { &[] };
    for (path, mode) in [("data", 0o700), ("data/lock", 0o600), (DATABASE, 0o600)] {
        let path = project.path(path);
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, mode);
        fs::set_permissions(&path, fs::Permissions::from_mode(mode - 0o200)).unwrap();
        let run = Daemon::spawn(project.command_through(unprivileged, &["run"]));
        let stderr = run.wait().await.expect_code(1).stderr;
        let is_clear = stderr.contains("Permission denied") || stderr.contains("readonly");
        assert!(is_clear && stderr.contains("/data"), "{stderr}");
        fs::set_permissions(&path, fs::Permissions::from_mode(mode)).unwrap();
    }
    assert_eq!(platform.requests().len(), 0);
    Daemon::spawn(project.command_through(unprivileged, &["run"])).wait().await.expect_code(0);
    assert_eq!(platform.accepted().len(), 5);
}

#[tokio::test]
#[ignore = "needs libfaketime: use tests/run"]
async fn a_clock_that_jumps_is_logged_and_deletes_no_dead_letter() {
    let script = |it: &Received| if it.index < 2 { Answer::status(400) } else { it.accept() };
    let partner = Receiver::start(script).await;
    let sink = format!("type: http, inputs: [web], url: '{}', {AT_ONCE}", partner.origin);
    let project = Project::new(&format!(
        "sources: {{ web: {{ type: http, address: '127.0.0.1:0' }} }}
sinks:
  kept: {{ {sink} }}
  swept: {{ {sink}, dlq: {{ type: local, retention: 5s }} }}"
    ));
    let set_clock = |offset| {
        project.write("clock.new", offset);
        fs::rename(project.path("clock.new"), project.path("clock")).unwrap();
    };
    set_clock("+0");
    let mut run = project.command(&["run"]);
    run.env("LD_PRELOAD", libfaketime())
        .env("FAKETIME_TIMESTAMP_FILE", project.path("clock"))
        .envs([("FAKETIME_NO_CACHE", "1"), ("FAKETIME_DONT_FAKE_MONOTONIC", "1")]);
    let daemon = Daemon::spawn(run);
    daemon.send(purchases(0..1)).await;
    daemon.wait_for_log("(?s)dead-lettered.*dead-lettered").await;

    set_clock("+365d");
    daemon.wait_for_log(r"clock has jumped.* seconds=3153\d{4}").await;
    daemon.wait_for_log(r#"expired and were deleted destination="?swept"#).await;
    assert_eq!(project.dead_letters().await[0]["destination"], "kept");

    set_clock("+0");
    daemon.wait_for_log(r"clock has jumped.* seconds=-3153\d{4}").await;
    daemon.send(purchases(1..2)).await;
    project.wait_for_status("/sinks/kept/sent", 1).await;
}

#[tokio::test]
async fn a_damaged_record_is_set_aside_and_the_rest_is_delivered() {
    let platform = Receiver::accepting().await;
    let project = with_backlog(5, &platform).await;
    let mut database = fs::read(project.path(DATABASE)).unwrap();
    let at = memchr::memmem::find(&database, b"\"e3\"").unwrap();
    database[at + 1] ^= 1;
    project.write(DATABASE, database);

    let output = project.run(&["run"], "").await.expect_code(3);
    assert!(output.stderr.contains("damaged records"), "{}", output.stderr);
    assert_eq!(platform.requests()[0].event_ids(), ["e0", "e1", "e2", "e4"]);
    assert_eq!(project.status().await["sinks"]["meta"]["dead_lettered"], 1);
    assert_eq!(project.dead_letters().await[0]["errorCode"], "damaged");
}

#[tokio::test]
async fn a_truncated_or_newer_outbox_is_refused_and_left_as_it_is() {
    let platform = Receiver::accepting().await;
    let project = with_backlog(400, &platform).await;
    let intact = fs::read(project.path(DATABASE)).unwrap();
    let mut newer = intact.clone();
    // SQLite keeps `user_version` in bytes 60 to 63 of its header.
    newer[63] = 99;
    for (contents, message) in [
        (&intact[..intact.len() / 2], "is damaged"),
        (&intact[..50], "is damaged"),
        (&intact[..0], "is damaged"),
        (&newer[..], "install a newer postback"),
    ] {
        project.write(DATABASE, contents);
        for command in ["run", "status"] {
            let stderr = project.run(&[command], "").await.expect_code(1).stderr;
            assert!(stderr.contains(message) && stderr.contains(DATABASE), "{stderr}");
        }
        assert!(fs::read(project.path(DATABASE)).unwrap() == contents);
    }
    project.write(DATABASE, intact);
    project.run(&["run"], "").await.expect_code(0);
    assert_eq!(platform.accepted().len(), 400);
}
