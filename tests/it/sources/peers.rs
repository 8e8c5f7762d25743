//! Clients that are slow, idle, numerous or oversized. Each is refused, and others are served.

use std::time::Duration;

use futures_util::future::join_all;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::{sleep, timeout},
};

use super::{Listener, config, gzip};
use crate::support::{Project, Receiver, purchase, purchases};

const MIB: usize = 1 << 20;

fn head(framing: &str) -> String {
    format!("POST /v1/events HTTP/1.1\r\nhost: localhost\r\n{framing}\r\n\r\n")
}

/// Everything that the server sends until it closes the connection.
async fn read_until_closed(mut stream: impl AsyncReadExt + Unpin) -> String {
    let mut response = Vec::new();
    let reading = timeout(Duration::from_secs(120), stream.read_to_end(&mut response));
    // A reset closes it too.
    reading.await.expect("the connection stayed open").ok();
    String::from_utf8(response).unwrap()
}

impl Listener {
    async fn connect(&self, first_bytes: &str) -> TcpStream {
        let mut stream = TcpStream::connect(self.address).await.unwrap();
        stream.write_all(first_bytes.as_bytes()).await.unwrap();
        stream
    }

    async fn serves_others(&self) {
        self.post("/v1/events", &[], purchases([0])).await.expect_accepted(1);
    }

    fn peak_memory(&self) -> usize {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", self.daemon.pid())).unwrap();
        let kib = status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap();
        kib.parse::<usize>().unwrap() << 10
    }

    #[track_caller]
    fn assert_grew_less_than(&self, limit: usize, before: usize) {
        let growth = self.peak_memory().saturating_sub(before);
        println!("the peak memory grew by {} MiB", growth / MIB);
        assert!(growth < limit, "the peak memory grew by {} MiB", growth / MIB);
    }
}

#[tokio::test]
async fn silent_slow_and_idle_clients_are_disconnected() {
    let web =
        Listener::start("limits: { header_timeout: 3s, body_timeout: 3s, idle_timeout: 3s }").await;
    let event = purchases([1]);
    let request = head(&format!("content-length: {}", event.len()));
    let silent = web.connect("").await;
    let stalled = web.connect(&format!("{request}{{")).await;
    let idle = web.connect(&format!("{request}{event}")).await;
    let mut dripping = web.connect("POST /v1/events HTTP/1.1\r\nx: ").await;
    let drip = async {
        while dripping.write_all(b"x").await.is_ok() {
            sleep(Duration::from_millis(100)).await;
        }
    };
    timeout(Duration::from_secs(120), drip).await.expect("dripping headers kept the connection");
    assert_eq!(read_until_closed(silent).await, "");
    let response = read_until_closed(stalled).await;
    assert!(
        response.starts_with("HTTP/1.1 408") && response.contains("limits.body_timeout"),
        "{response}"
    );
    assert!(read_until_closed(idle).await.starts_with("HTTP/1.1 200"));
    web.serves_others().await;
    web.delivered(2).await;
}

#[tokio::test]
async fn thousands_of_connections_do_not_block_other_senders() {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).unwrap();
    let web = Listener::start("limits: { header_timeout: 1h, body_timeout: 1h }").await;
    web.serves_others().await;
    let before = web.peak_memory();
    let mut connections = Vec::new();
    for first_bytes in ["", "POST /v1/eve", &head("content-length: 16000000")].repeat(1000) {
        connections.push(web.connect(first_bytes).await);
    }
    web.serves_others().await;
    web.daemon.wait_for_log("`max_connections` is reached").await;
    web.assert_grew_less_than(128 * MIB, before);
}

#[tokio::test]
async fn running_out_of_file_descriptors_is_logged_and_recovered_from() {
    let receiver = Receiver::accepting().await;
    let settings = "limits: { max_connections: 1000, header_timeout: 1h }";
    let project = Project::new(&config(settings, &receiver));
    let web = Listener::through(&["prlimit", "--nofile=64"], project, receiver).await;
    let connections = join_all((0..150).map(|_| web.connect(""))).await;
    web.daemon.wait_for_log("Too many open files").await;
    web.serves_others().await;
    drop(connections);
    web.delivered(1).await;
}

#[tokio::test]
async fn a_request_past_a_limit_is_refused_by_that_limits_name() {
    let web = Listener::start("limits: { max_body_size: 100KiB, max_events: 3 }").await;
    let declared = read_until_closed(web.connect(&head("content-length: 102401")).await).await;
    let chunk = format!("1000\r\n{}\r\n", " ".repeat(0x1000));
    let endless = head("transfer-encoding: chunked") + &chunk.repeat(26);
    for response in [declared, read_until_closed(web.connect(&endless).await).await] {
        assert!(
            response.starts_with("HTTP/1.1 413") && response.contains("max_body_size"),
            "{response}"
        );
    }
    let too_many = web.post("/v1/events", &[], purchases(0..4)).await;
    too_many.expect_refusal(413, "too_large", "limits.max_events");
    let batch = json!({ "batch": vec![json!({ "type": "identify" }); 4] }).to_string();
    web.post("/v1/batch", &[], batch).await.expect_refusal(413, "too_large", "limits.max_events");

    let at_the_limit = purchases([0]) + &" ".repeat(102_400 - purchases([0]).len());
    web.post("/v1/events", &[], at_the_limit).await.expect_accepted(1);
    web.delivered(1).await;
}

#[tokio::test]
async fn an_event_that_is_too_large_or_too_deep_affects_no_other() {
    let web = Listener::start("").await;
    let large = json!({ "type": "page", "event_name": "lead", "url": "x".repeat(MIB) });
    let nest = "[".repeat(200_000) + &"]".repeat(200_000);
    let deep = format!(r#"{{"type": "page", "event_name": "lead", "properties": {nest}}}"#);
    for (path, body) in [
        ("/v1/events", format!("{large}\n{deep}\n{}", purchase(0))),
        ("/v1/batch", format!(r#"{{"batch": [{large}, {deep}, {{"type": "page"}}]}}"#)),
    ] {
        let reply = web.post(path, &[], body).await;
        reply.expect_accepted(1);
        for (index, limit) in ["limits.max_event_size", "limits.max_depth"].into_iter().enumerate()
        {
            let message = reply.body["rejected"][index]["message"].as_str().unwrap();
            assert!(message.contains(limit), "{path}: {message}");
        }
    }
    web.delivered(2).await;
}

#[tokio::test]
async fn gzip_that_expands_hugely_is_refused_in_bounded_memory() {
    let web = Listener::start("limits: { max_body_size: 4MiB }").await;
    web.serves_others().await;
    let before = web.peak_memory();
    // Gzip members can be concatenated, so this megabyte expands to a gigabyte.
    let zipped = gzip(&vec![b' '; MIB]).repeat(1024);
    let send = |_| web.post("/v1/events", &[("content-encoding", "gzip")], zipped.clone());
    let replies = join_all((0..16).map(send)).await;
    for reply in replies.iter().filter(|reply| reply.status != 429) {
        reply.expect_refusal(413, "too_large", "limits.max_body_size");
    }
    assert!(replies.iter().any(|reply| reply.status == 413));
    web.assert_grew_less_than(96 * MIB, before);
    web.serves_others().await;
}

#[tokio::test]
async fn large_bodies_that_stall_share_one_budget_and_lose_it() {
    let web = Listener::start("limits: { max_body_size: 4MiB, body_timeout: 20s }").await;
    web.serves_others().await;
    let before = web.peak_memory();
    let all_but_the_end = head(&format!("content-length: {}", 4 * MIB)) + &" ".repeat(4 * MIB - 1);
    let stall = async |_| {
        let mut stream = web.connect("").await;
        let (reading, mut writing) = stream.split();
        tokio::join!(writing.write_all(all_but_the_end.as_bytes()), read_until_closed(reading)).1
    };
    let (replies, ()) = tokio::join!(join_all((0..64).map(stall)), web.serves_others());
    assert!(replies.iter().any(|response| response.starts_with("HTTP/1.1 408")));
    let is_told_to_wait =
        |response: &String| response.contains("429") && response.contains("retry-after: 5");
    assert!(replies.iter().any(is_told_to_wait));
    // All of them at once would be 256 MiB.
    web.assert_grew_less_than(96 * MIB, before);
    web.post("/v1/events", &[], purchases(0..1000)).await.expect_accepted(1000);
}
