//! Three instances that share a topic or a queue, one of which dies with events on its disk.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, Mutex},
};

use serde_json::json;

use super::{config, kafka, orders, sqs, tansu::Tansu};
use crate::support::{Answer, Daemon, Project, Received, Receiver, eventually, moto::Moto};

/// The instances differ only in their pixel, by which the platform tells them apart.
const PIXELS: [&str; 3] = ["1001", "1002", "1003"];

#[derive(Clone, Copy, PartialEq)]
enum Crash {
    /// It restarts with its disk, which is the only crash that `acknowledge: stored` survives.
    Restart,
    LostDisk,
}

impl Crash {
    fn acknowledge(self) -> &'static str {
        if self == Self::Restart { "stored" } else { "settled" }
    }
}

/// What the platform has received. It accepts one request from the first instance, and then fails
/// that instance's requests until it has been killed.
#[derive(Default)]
struct Platform {
    ids_by_value: BTreeMap<u64, BTreeSet<String>>,
    num_events: usize,
    num_victim_requests: usize,
    has_victim_died: bool,
}

impl Platform {
    fn answer(&mut self, request: &Received) -> Answer {
        if request.path.contains(PIXELS[0]) && !self.has_victim_died {
            self.num_victim_requests += 1;
            if self.num_victim_requests > 1 {
                return Answer::status(503);
            }
        }
        let events = request.events();
        self.num_events += events.len();
        for event in &events {
            let value = event["custom_data"]["value"].as_f64().unwrap() as u64;
            self.ids_by_value.entry(value).or_default().insert(event["event_id"].to_string());
        }
        Answer::json(200, json!({ "events_received": events.len() }))
    }
}

async fn survive(
    crash: Crash,
    source: &str,
    num_events: usize,
    is_balanced: impl Fn(&[Daemon]) -> bool,
    produce: impl AsyncFn(Vec<String>),
) {
    let platform = Arc::new(Mutex::new(Platform::default()));
    let shared = platform.clone();
    let meta = Receiver::start(move |request| shared.lock().unwrap().answer(request)).await;
    let source = format!("{source}, acknowledge: {}", crash.acknowledge());
    let projects = PIXELS.map(|id| Project::new(&config(&source, &meta)).with_env("PIXEL_ID", id));
    let mut daemons = Vec::new();
    for project in &projects {
        daemons.push(project.start().await);
    }
    eventually("the work to be balanced", async || is_balanced(&daemons).then_some(())).await;

    let victim = daemons.remove(0);
    let num_victim_requests = || platform.lock().unwrap().num_victim_requests;
    let producing = async {
        produce(orders(1..=num_events / 2)).await;
        eventually("the victim to deliver", async || (num_victim_requests() > 0).then_some(()))
            .await;
        produce(orders(num_events / 2 + 1..=num_events)).await;
    };
    let dying = async {
        eventually("the victim to be stuck", async || (num_victim_requests() > 1).then_some(()))
            .await;
        victim.kill().await;
        assert_ne!(projects[0].status().await["sinks"]["meta"]["pending"], 0);
        platform.lock().unwrap().has_victim_died = true;
        match crash {
            Crash::Restart => daemons.push(projects[0].start().await),
            Crash::LostDisk => std::fs::remove_dir_all(projects[0].path("data")).unwrap(),
        }
    };
    tokio::join!(producing, dying);

    let has_all =
        async || (platform.lock().unwrap().ids_by_value.len() == num_events).then_some(());
    eventually("every event", has_all).await;
    for daemon in daemons {
        daemon.terminate().await.expect_code(0);
    }
    let platform = platform.lock().unwrap();
    let ids: BTreeSet<_> = platform.ids_by_value.values().flatten().collect();
    assert_eq!(ids.len(), num_events, "each event must have one id, whoever delivers it");
    let num_duplicates = platform.num_events - num_events;
    println!("{}: {num_events} events, {num_duplicates} duplicates", crash.acknowledge());
}

/// `POSTBACK_TEST_KAFKA_EVENTS=100000` is the full size.
async fn survive_on_kafka(crash: Crash) {
    let size = std::env::var("POSTBACK_TEST_KAFKA_EVENTS");
    let num_events = size.map_or(6000, |size| size.parse().unwrap());
    let tansu = Tansu::start(None, &[]).await;
    let client = kafka::client(&tansu.address);
    kafka::create_topic(&client, 6).await;
    let have_two_each =
        |daemons: &[Daemon]| daemons.iter().all(|it| kafka::num_partitions(it) == 2);
    let produce = async |bodies| kafka::produce(&client, 6, bodies).await;
    survive(crash, &kafka::source(&tansu.address), num_events, have_two_each, produce).await;
}

async fn survive_on_sqs(crash: Crash) {
    let moto = Moto::start().await;
    let queue_url = moto.create_queue("orders", json!({})).await;
    let source = sqs::source(&queue_url) + ", visibility_timeout_secs: 10";
    let are_reading = |daemons: &[Daemon]| daemons.iter().all(|it| it.log().contains("the queue"));
    let produce = async |bodies| sqs::produce(&moto, &queue_url, bodies).await;
    survive(crash, &source, 600, are_reading, produce).await;
}

#[tokio::test]
#[ignore = "needs Tansu: use tests/run"]
async fn kafka_loses_nothing_when_an_instance_is_killed_and_restarted() {
    survive_on_kafka(Crash::Restart).await;
}

#[tokio::test]
#[ignore = "needs Tansu: use tests/run"]
async fn kafka_loses_nothing_settled_when_an_instance_and_its_disk_vanish() {
    survive_on_kafka(Crash::LostDisk).await;
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn sqs_loses_nothing_when_an_instance_is_killed_and_restarted() {
    survive_on_sqs(Crash::Restart).await;
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn sqs_loses_nothing_settled_when_an_instance_and_its_disk_vanish() {
    survive_on_sqs(Crash::LostDisk).await;
}
