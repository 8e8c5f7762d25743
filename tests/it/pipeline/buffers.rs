//! A sink's `buffer`, and input that many sinks multiply.

use std::{fs, net::SocketAddr};

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{
    Answer, Daemon, Project, Receiver, client, closed_port, eventually, purchase, purchases,
};

/// `web` feeds both sinks, and `shop` only the healthy one.
fn config(stuck: SocketAddr, healthy: &Receiver, buffer: &str) -> String {
    format!(
        "outbox: {{ max_size: 2MiB }}
sources:
  web: {{ type: http, address: '127.0.0.1:0' }}
  shop: {{ type: http, address: '127.0.0.1:0' }}
sinks:
  healthy: {{ type: http, inputs: [web, shop], url: '{}', batch: {{ timeout: 0s }} }}
  stuck:
    type: meta
    inputs: [web]
    pixel_id: 1000
    access_token: a-token
    endpoint: http://{stuck}
    batch: {{ timeout: 0s }}
    retry: {{ policy: persistent, delays: [200ms] }}
    buffer: {buffer}
",
        healthy.origin
    )
}

fn count(status: &Value, sink: &str, key: &str) -> usize {
    status["sinks"][sink][key].as_u64().unwrap() as usize
}

async fn wait_for_room(daemon: &Daemon) {
    eventually("room", async || (daemon.post(purchases(0..1)).await.0 == 200).then_some(())).await;
}

#[tokio::test]
async fn drop_newest_loses_only_what_does_not_fit_and_accounts_for_it() {
    let ((socket, stuck), healthy) = (closed_port(), Receiver::accepting().await);
    let buffer = "{ max_size: 100KiB, when_full: drop_newest }";
    let project = Project::new(&config(stuck, &healthy, buffer));
    let daemon = project.start().await;
    // Without its buffer, the stuck sink would fill the outbox.
    for start in (0..8000).step_by(1000) {
        daemon.send(purchases(start..start + 1000)).await;
        healthy.wait_for_events(start + 1000).await;
    }
    let status = project.status().await;
    let num_kept = count(&status, "stuck", "pending");
    assert!((100..400).contains(&num_kept), "{num_kept} events of 256 to 1024 bytes in 100 KiB");
    assert_eq!(count(&status, "stuck", "dropped"), 8000 - num_kept);
    let traced = project.run(&["trace", "e7999"], "").await.stdout;
    assert!(traced.contains("dropped: the sink's buffer was full"), "{traced}");
    daemon.wait_for_log(r#"dropped new events.* sink="?stuck"#).await;
    assert!(daemon.log().matches("dropped new events").count() < 8);

    let platform = Receiver::on(socket.listen(16).unwrap(), |request| request.accept());
    let oldest = (0..num_kept).map(|n| format!("e{n}")).collect();
    assert_eq!(platform.wait_for_events(num_kept).await, oldest);
    project.wait_for_status("/sinks/stuck/pending", 0).await;
    daemon.send(purchases(8000..8010)).await;
    project.wait_for_status("/sinks/stuck/sent", num_kept + 10).await;
}

#[tokio::test]
async fn block_refuses_only_the_sources_of_that_sink_and_names_it_also_after_a_kill() {
    let ((socket, stuck), healthy) = (closed_port(), Receiver::accepting().await);
    let project = Project::new(&config(stuck, &healthy, "{ max_size: 100KiB }"));
    let daemon = project.start().await;
    daemon.send(purchases(0..500)).await;
    daemon.kill().await;

    let daemon = project.start().await;
    let refusal = json!({"code": "outbox_full", "message": "the buffer of sink `stuck` is full"});
    assert_eq!(daemon.post(purchases(500..501)).await, (429, refusal));
    let shop = format!("http://{}/v1/events", daemon.address("shop").await);
    assert_eq!(client().post(shop).body(purchases(600..610)).send().await.unwrap().status(), 200);
    let status = project.wait_for_status("/sinks/healthy/sent", 510).await;
    assert_eq!(
        [count(&status, "healthy", "received"), count(&status, "stuck", "pending")],
        [510, 500]
    );

    let _platform = Receiver::on(socket.listen(16).unwrap(), |request| request.accept());
    wait_for_room(&daemon).await;
}

#[tokio::test]
async fn a_buffer_follows_reloads_and_counts_the_backlog_from_before() {
    let ((_socket, stuck), healthy) = (closed_port(), Receiver::accepting().await);
    let project = Project::new(&config(stuck, &healthy, "{ max_size: 1MiB }"));
    let daemon = project.start().await;
    daemon.send(purchases(0..500)).await;
    for (num_reloads, max_size, status) in [(1, "100KiB", 429), (2, "1MiB", 200)] {
        project.write(
            "postback.yaml",
            config(stuck, &healthy, &format!("{{ max_size: {max_size} }}")),
        );
        daemon.signal(Signal::HUP);
        daemon.wait_for_log(&format!("(?s)(reloaded.*){{{num_reloads}}}")).await;
        assert_eq!(daemon.post(purchases(500..501)).await.0, status);
    }
}

#[tokio::test]
async fn dead_letters_fill_a_buffer_until_they_are_purged() {
    let (refusing, healthy) =
        (Receiver::start(|_| Answer::status(401)).await, Receiver::accepting().await);
    let address = refusing.origin.trim_start_matches("http://").parse().unwrap();
    let config = config(address, &healthy, "{ max_size: 100KiB }").replace("persistent", "none");
    let project = Project::new(&config);
    let daemon = project.start().await;
    daemon.send(purchases(0..500)).await;
    project.wait_for_status("/sinks/stuck/dead_lettered", 500).await;
    assert_eq!(daemon.post(purchases(500..501)).await.0, 429);
    project.run(&["dlq", "purge"], "").await.expect_code(0);
    wait_for_room(&daemon).await;
}

fn with_100_sinks(source: &str, settings: &str) -> Project {
    let sinks = (0..100).map(|n| format!("  s{n}: {{ type: http, inputs: [web], {settings} }}\n"));
    let sinks: String = sinks.collect();
    Project::new(&format!(
        "outbox: {{ max_size: 8MiB }}\nsources:\n  web: {source}\nsinks:\n{sinks}"
    ))
}

/// Events of 10 KB each.
fn large_events(num_events: usize) -> String {
    let event = |n| {
        let mut event = purchase(n);
        event["padding"] = json!("x".repeat(10_000));
        format!("{event}\n")
    };
    (0..num_events).map(event).collect()
}

fn peak_memory_mib(daemon: &Daemon) -> u64 {
    let status = fs::read_to_string(format!("/proc/{}/status", daemon.pid())).unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    peak.trim_end_matches("kB").trim().parse::<u64>().unwrap() >> 10
}

#[tokio::test]
async fn a_request_that_its_sinks_multiply_past_the_limit_is_refused_by_name() {
    let (_socket, address) = closed_port();
    let settings = format!("url: 'http://{address}', batch: {{ timeout: 1h }}");
    let project = with_100_sinks("{ type: http, address: '127.0.0.1:0' }", &settings);
    let daemon = project.start().await;
    let (status, reply) = daemon.post(large_events(1500)).await;
    assert_eq!((status, &reply["code"]), (413, &json!("too_large")));
    assert!(reply["message"].as_str().unwrap().contains("`outbox.max_size`"), "{reply}");
    assert!(peak_memory_mib(&daemon) < 400, "1,500 MiB if it were encoded in full");
    daemon.send(large_events(2)).await;
    assert_eq!(count(&project.status().await, "s99", "received"), 2);
}

#[tokio::test]
async fn a_file_for_many_sinks_is_read_in_batches_that_the_outbox_can_take() {
    let (socket, address) = closed_port();
    let settings = format!(
        "url: 'http://{address}', batch: {{ timeout: 0s }}, retry: {{ policy: persistent, delays: [1s] }}"
    );
    let project = with_100_sinks("{ type: file, include: [orders.ndjson] }", &settings);
    project.write("orders.ndjson", large_events(40));
    let daemon = project.start().await;
    daemon.wait_for_log("reading is paused.*the outbox is full").await;
    // An event takes 1 MB of the 8 MiB, and one batch of at most 8 MiB may go over.
    assert!(count(&project.status().await, "s0", "received") <= 17);

    let _partner = Receiver::on(socket.listen(256).unwrap(), |_| Answer::status(200));
    let status = project.wait_for_status("/sinks/s99/sent", 40).await;
    assert_eq!(count(&status, "s99", "received"), 40);
}
