use std::{fs, io::Write, process::Stdio};

use flate2::{Compression, write::GzEncoder};

use super::project;
use crate::support::{Daemon, Project, Receiver, eventually, purchases};

fn append(project: &Project, name: &str, text: &str) {
    let mut file = fs::File::options().create(true).append(true).open(project.path(name)).unwrap();
    file.write_all(text.as_bytes()).unwrap();
}

async fn wait_until_accepted(project: &Project, at_least: usize) {
    eventually("the source to read further", async || {
        let accepted = project.status().await["sources"]["orders"]["accepted"].as_u64()?;
        (accepted >= at_least as u64).then_some(())
    })
    .await;
}

#[tokio::test]
async fn no_line_is_lost_or_read_twice_across_kills_and_rotations() {
    const ROUND: usize = 4000;
    let receiver = Receiver::accepting().await;
    let project = project("type: file, include: ['orders.log*']", &receiver);
    let log = project.path("orders.log");
    for round in 0..3 {
        append(&project, "orders.log", &purchases(round * ROUND..(round + 1) * ROUND - 10));
        let daemon = project.start().await;
        wait_until_accepted(&project, round * ROUND + 1).await;
        daemon.kill().await;
        append(&project, "orders.log", &purchases((round + 1) * ROUND - 10..(round + 1) * ROUND));
        match round {
            0 => fs::rename(&log, project.path("orders.log.1")).unwrap(),
            1 => {
                fs::copy(&log, project.path("orders.log.2")).unwrap();
                project.write("orders.log", "");
            }
            _ => {
                let mut compressed = GzEncoder::new(Vec::new(), Compression::fast());
                compressed.write_all(&fs::read(&log).unwrap()).unwrap();
                project.write("orders.log.3.gz", compressed.finish().unwrap());
                fs::remove_file(&log).unwrap();
            }
        }
    }
    let daemon = project.start().await;
    // The newest file is read last, so nothing is read after this line.
    append(&project, "orders.log", &purchases([3 * ROUND]));
    assert_eq!(receiver.wait_for_events(3 * ROUND + 1).await.len(), 3 * ROUND + 1);
    daemon.terminate().await.expect_code(0);
    let source = &project.status().await["sources"]["orders"];
    assert_eq!([&source["accepted"], &source["rejected"]], [3 * ROUND + 1, 0]);
}

#[tokio::test]
async fn an_import_keeps_an_unreadable_line_with_its_line_number_and_is_not_repeated() {
    let receiver = Receiver::accepting().await;
    let project = project("type: file, include: [orders.ndjson], read_once: true", &receiver);
    project.write("orders.ndjson", purchases(0..2) + "{\"event_name\": \"pur\n" + &purchases(2..4));
    let log = project.run(&["run"], "").await.expect_code(3).stderr;
    assert!(log.contains("reason=unreadable") && log.contains("orders.ndjson:3"), "{log}");
    let letters = project.dead_letters().await;
    assert_eq!((letters.len(), &letters[0]["reason"]), (1, &"unreadable".into()));
    let reason = letters[0]["failureReason"].as_str().unwrap();
    assert!(reason.contains("orders.ndjson:3"), "{reason}");

    append(&project, "orders.ndjson", &purchases([4]));
    project.run(&["run"], "").await.expect_code(0);
    assert_eq!(receiver.accepted().len(), 5);
}

#[tokio::test]
async fn an_import_of_a_file_that_is_not_there_fails() {
    let receiver = Receiver::accepting().await;
    let project = project("type: file, include: [ordres.csv], read_once: true", &receiver);
    let output = project.run(&["run"], "").await.expect_code(1);
    assert!(output.stderr.contains("cannot read ordres.csv"), "{}", output.stderr);
}

#[tokio::test]
async fn an_open_pipe_is_read_line_by_line_and_does_not_delay_a_stop() {
    let receiver = Receiver::accepting().await;
    let project = project("type: stdin, format: csv", &receiver);
    let (output, mut input) = std::io::pipe().unwrap();
    let mut command = project.command(&["run"]);
    command.stdin(Stdio::from(output));
    let daemon = Daemon::spawn(command);
    input.write_all(b"Event ID,Event Name,Order ID\ne1,lead,1001\ne2,lead,10").unwrap();
    receiver.wait_for_events(1).await;
    daemon.terminate().await.expect_code(0);
    assert_eq!(receiver.accepted().len(), 1);
    let letters = project.dead_letters().await;
    assert!(letters[0]["failureReason"].as_str().unwrap().contains("row 3 is truncated"));
}
