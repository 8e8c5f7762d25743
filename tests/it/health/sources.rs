use std::{fs, io::Write, os::unix::fs::symlink, time::Duration};

use base64::{Engine, engine::general_purpose::STANDARD};
use flate2::write::GzEncoder;
use rdkafka::{
    ClientConfig, Offset, TopicPartitionList,
    consumer::{BaseConsumer, CommitMode, Consumer},
    mocking::MockCluster,
    producer::{FutureProducer, FutureRecord},
};
use reqwest::Method;
use ring::hmac;
use serde_json::json;

use super::{Scene, WEB};
use crate::support::{Answer, Api, Daemon, Receiver, client, eventually, purchase, purchases};

const ORDERS: &str = "/webhooks/orders";

async fn shop() -> Scene {
    let auth = "auth: { tokens: [right], signatures: [{ type: shopify, secrets: [old] }] }";
    Scene::new(&format!("{WEB}, paths: [{ORDERS}], {auth}"), "").await
}

async fn request(daemon: &Daemon, method: Method, path: &str, header: (&str, &str)) -> u16 {
    let request = client().request(method, format!("http://{}{path}", daemon.address("web").await));
    let body = r#"{"event_name": "lead"}"#;
    request.header(header.0, header.1).body(body).send().await.unwrap().status().as_u16()
}

async fn post_order(daemon: &Daemon, secret: &str) -> u16 {
    let key = hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes());
    let signature = STANDARD.encode(hmac::sign(&key, br#"{"event_name": "lead"}"#));
    request(daemon, Method::POST, ORDERS, ("x-shopify-hmac-sha256", &signature)).await
}

async fn post_event(daemon: &Daemon, token: &str) -> u16 {
    request(daemon, Method::POST, "/v1/events", ("authorization", &format!("Bearer {token}"))).await
}

#[tokio::test]
async fn one_order_with_another_secret_is_a_problem_until_one_is_accepted_on_that_path() {
    let scene = shop().await;
    let daemon = scene.project.start().await;
    assert_eq!(post_order(&daemon, "new").await, 401);
    scene.expect_open(&daemon, "requests_refused", "web", &[ORDERS, "auth.signatures"]).await;
    assert_eq!(post_event(&daemon, "right").await, 200);
    daemon.terminate().await;

    scene.project.write("postback.yaml", scene.config.replace("[old]", "[new]"));
    let daemon = scene.project.start().await;
    scene.expect_open(&daemon, "requests_refused", "web", &[ORDERS]).await;
    assert_eq!(post_order(&daemon, "new").await, 200);
    scene.expect_resolved(&daemon, "requests_refused", "web").await;
}

#[tokio::test]
async fn stray_requests_are_counted_and_are_no_problem() {
    let scene = shop().await;
    let daemon = scene.project.start().await;
    for _ in 0..5 {
        assert_eq!(request(&daemon, Method::POST, "/wp-login.php", ("accept", "*/*")).await, 404);
        assert_eq!(request(&daemon, Method::GET, ORDERS, ("accept", "*/*")).await, 405);
        assert_eq!(post_event(&daemon, "guess").await, 401);
        assert_eq!(post_event(&daemon, "right").await, 200);
    }
    assert_eq!(request(&daemon, Method::POST, ORDERS, ("accept", "*/*")).await, 401);
    scene.project.wait_for_status("/sources/web/requests_refused/unauthorized", 6).await;
    assert_eq!(scene.project.problem("requests_refused", "web").await, None);
    let metrics = Api::of(&daemon).await.text("/metrics").await;
    for (code, count) in [("not_found", 5), ("method_not_allowed", 5), ("unauthorized", 6)] {
        let labels = format!(r#"source="web",code="{code}""#);
        let sample = format!("\npostback_source_requests_refused_total{{{labels}}} {count}\n");
        assert!(metrics.contains(&sample), "{metrics}");
    }
}

#[tokio::test]
#[ignore = "needs libfaketime: use tests/run"]
async fn many_refusals_are_logged_once_and_end_a_day_after_the_last() {
    let scene = shop().await.with_fake_clock();
    let daemon = scene.project.start().await;
    for _ in 0..20 {
        assert_eq!(post_event(&daemon, "revoked").await, 401);
    }
    scene.project.wait_for_status("/sources/web/requests_refused/unauthorized", 20).await;
    scene.expect_open(&daemon, "requests_refused", "web", &["20 requests", "token"]).await;
    assert!((1..=2).contains(&daemon.log().matches("refusing requests").count()));
    scene.set_clock("+25h");
    scene.expect_resolved(&daemon, "requests_refused", "web").await;
}

#[tokio::test]
async fn a_file_is_unread_however_it_is_passed_over() {
    let mut gzip = GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(purchases(0..3).as_bytes()).unwrap();
    let gzip = gzip.finish().unwrap();
    for (name, contents, cause) in [
        ("a.ndjson.xz", Some(&b"\xfd7zXZ\0 and so on"[..]), "compressed with xz"),
        ("a.ndjson.gz", Some(&gzip[..gzip.len() / 2]), "ends in the middle"),
        ("a.ndjson", Some(&br#"{"event_name": "pur"#[..]), "ends in the middle"),
        ("a.csv", Some(&b"email,email\n1,2\n"[..]), "cannot read"),
        ("a.link", None, "No such file"),
    ] {
        let scene = Scene::new("type: file, include: ['a.*'], last_row_timeout: 1s", "").await;
        let daemon = scene.project.start().await;
        match contents {
            Some(contents) => scene.project.write(name, contents),
            None => symlink("gone", scene.project.path(name)).unwrap(),
        }
        scene.expect_open(&daemon, "file_unread", "web", &[name, cause]).await;
        fs::remove_file(scene.project.path(name)).unwrap();
        scene.expect_resolved(&daemon, "file_unread", "web").await;
    }
}

#[tokio::test]
async fn a_missing_file_is_a_problem_only_until_it_has_once_been_there() {
    let scene = Scene::new("type: file, include: [in/export.ndjson, 'in/*.xz']", "").await;
    let (project, folder) = (&scene.project, scene.project.path("in"));
    fs::create_dir(&folder).unwrap();
    let daemon = project.start().await;
    scene.expect_open(&daemon, "file_unread", "web", &["export.ndjson", "No such file"]).await;
    project.write("in/export.ndjson", purchases(0..1));
    scene.expect_resolved(&daemon, "file_unread", "web").await;
    daemon.terminate().await.expect_code(0);

    // The file that cannot be read shows when the source has looked.
    fs::remove_file(folder.join("export.ndjson")).unwrap();
    project.write("in/a.xz", b"\xfd7zXZ\0 and so on");
    let _daemon = project.start().await;
    let message_with = async |text: &str| {
        let problem = project.problem("file_unread", "web").await?;
        Some(problem["message"].as_str()?.to_owned()).filter(|message| message.contains(text))
    };
    let message = eventually("a problem", async || message_with("passes over").await).await;
    assert!(message.contains("1 file: ") && message.contains("a.xz"), "{message}");
    fs::remove_dir_all(folder).unwrap();
    eventually("the missing folder", async || message_with("export.ndjson").await).await;
}

#[tokio::test]
async fn a_source_that_cannot_start_is_posted_once_however_often_it_is_restarted() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let scene =
        Scene::new(&format!("type: http, address: '{}'", taken.local_addr().unwrap()), "").await;
    for _ in 0..3 {
        scene.project.run(&["run"], "").await.expect_code(1);
    }
    assert!(scene.project.problem("source_failed", "web").await.is_some());
    assert_eq!(scene.watch.posted("source_failed", "web"), ["open"]);
    drop(taken);
    scene.project.write(
        "postback.yaml",
        regex::Regex::new(r"type: http, address: '.*'")
            .unwrap()
            .replace(&scene.config, WEB)
            .as_bytes(),
    );
    let daemon = scene.project.start().await;
    scene.expect_resolved(&daemon, "source_failed", "web").await;
}

#[tokio::test]
async fn an_import_that_failed_shows_while_its_events_are_delivered() {
    let source = "type: file, include: ['a.*'], read_once: true";
    let scene = Scene::new(source, "retry: { policy: persistent, delays: [200ms] }").await;
    scene.project.write("a.ndjson", purchases(0..1));
    scene.project.write("a.xz", b"\xfd7zXZ\0 and so on");
    scene.answer(503);
    let daemon = scene.project.start().await;
    scene.expect_open(&daemon, "source_failed", "web", &["a.xz"]).await;
    daemon.terminate().await;
    fs::remove_file(scene.project.path("a.xz")).unwrap();
    let daemon = scene.project.start().await;
    scene.expect_resolved(&daemon, "source_failed", "web").await;
}

#[tokio::test]
#[ignore = "needs libfaketime: use tests/run"]
async fn a_source_is_silent_when_nothing_came_in_time_also_across_a_restart() {
    let scene = Scene::new(&format!("{WEB}, expect_every: 2h"), "").await.with_fake_clock();
    let daemon = scene.project.start().await;
    scene.set_clock("+10m");
    daemon.send(purchases(0..1)).await;
    daemon.terminate().await;
    scene.set_clock("+125m");
    let daemon = scene.project.start().await;
    scene.expect_healthy().await;
    scene.set_clock("+135m");
    scene.expect_open(&daemon, "source_silent", "web", &["every 2h", "expect_every"]).await;
    daemon.send(purchases(1..2)).await;
    scene.expect_resolved(&daemon, "source_silent", "web").await;
}

#[tokio::test]
#[ignore = "needs libfaketime: use tests/run"]
async fn an_offset_that_kafka_no_longer_has_is_logged_and_a_problem_for_a_day() {
    let cluster = MockCluster::new(1).unwrap();
    cluster.create_topic("orders", 1, 1).unwrap();
    let servers = cluster.bootstrap_servers();
    let client = ClientConfig::new().set("bootstrap.servers", &servers).clone();
    // The mock keeps 5 MiB of a partition, so the first of these messages are deleted.
    let producer: FutureProducer = client.create().unwrap();
    for n in 0..16 {
        let (key, event) = (vec![0; 512 << 10], purchase(n).to_string());
        let record = FutureRecord::to("orders").key(&key).payload(&event);
        producer.send_result(record).unwrap().await.unwrap().unwrap();
    }
    let group: BaseConsumer = client.clone().set("group.id", "acme").create().unwrap();
    let mut offsets = TopicPartitionList::new();
    offsets.add_partition_offset("orders", 0, Offset::Offset(1)).unwrap();
    group.commit(&offsets, CommitMode::Sync).unwrap();
    drop(group);

    let source =
        format!("type: kafka, bootstrap_servers: '{servers}', group_id: acme, topics: [orders]");
    let scene = Scene::new(&source, "").await.with_fake_clock();
    let daemon = scene.project.start().await;
    daemon.wait_for_log("WARN.*Kafka reset an offset").await;
    scene.expect_open(&daemon, "offsets_lost", "web", &["orders [0]", "ends by itself"]).await;
    scene.set_clock("+25h");
    scene.expect_resolved(&daemon, "offsets_lost", "web").await;
}

#[tokio::test]
async fn a_source_has_failed_while_kafka_is_down() {
    let cluster = MockCluster::new(1).unwrap();
    cluster.create_topic("orders", 1, 1).unwrap();
    cluster.broker_down(1).unwrap();
    let servers = cluster.bootstrap_servers();
    let source =
        format!("type: kafka, bootstrap_servers: '{servers}', group_id: acme, topics: [orders]");
    let scene = Scene::new(&source, "").await;
    let daemon = scene.project.start().await;
    scene.expect_open(&daemon, "source_failed", "web", &["all brokers are down"]).await;
    cluster.broker_up(1).unwrap();
    scene.expect_resolved(&daemon, "source_failed", "web").await;
}

#[tokio::test]
async fn a_source_has_failed_while_sqs_refuses_it() {
    let denial = json!({"__type": "AccessDenied", "message": "no"});
    let denying = Receiver::start(move |_| Answer::json(403, denial.clone())).await;
    let empty =
        Receiver::start(|_| Answer::json(200, json!({})).after(Duration::from_secs(1))).await;
    let source = format!("type: sqs, queue_url: '{0}/1/orders', endpoint: '{0}'", denying.origin);
    let scene = Scene::new(&source, "").await;
    let daemon = scene.project.start().await;
    scene.expect_open(&daemon, "source_failed", "web", &["sqs:ReceiveMessage"]).await;
    scene.reload(&daemon, &scene.config.replace(&denying.origin, &empty.origin));
    scene.expect_resolved(&daemon, "source_failed", "web").await;
}
