//! A pipeline with two platforms, of which one drops a duplicate and the other would count it.

use std::{collections::BTreeSet, fs, ops::Range};

use serde_json::{Value, json};
use tokio::sync::OnceCell;

use super::{DATABASE, count};
use crate::support::{Answer, Output, Project, Received, Receiver, purchase};

/// With these settings, a sink sends one request and keeps the rest.
pub const SLOW: &str = "rate_limit: { requests: 1, per: 1h }";
pub const WEB: &str = "type: http, address: '127.0.0.1:0'";

pub struct Shop {
    pub project: Project,
    pub meta: Receiver,
    pub ga4: Receiver,
}

/// A stopped outbox that has been in use.
pub struct Snapshot {
    pub database: Vec<u8>,
    pub pending: [BTreeSet<String>; 2],
}

pub fn events(numbers: Range<usize>) -> String {
    let event = |n: usize| {
        let mut event = purchase(n);
        event["order_id"] = json!(format!("e{n}"));
        event["ids"] = json!({"ga_client_id": format!("{}.1797770000", n / 25 + 1)});
        format!("{event}\n")
    };
    numbers.map(event).collect()
}

pub fn ids(numbers: Range<usize>) -> BTreeSet<String> {
    numbers.map(|n| format!("e{n}")).collect()
}

impl Shop {
    /// Its source is standard input, so that a run ends.
    pub async fn new() -> Self {
        let (meta, ga4) = (Receiver::accepting().await, Receiver::start(|_| Answer::status(204)));
        let shop = Self { project: Project::new(""), meta, ga4: ga4.await };
        shop.configure("type: stdin", "");
        shop
    }

    pub async fn from_snapshot(snapshot: &Snapshot) -> Self {
        let shop = Self::new().await;
        fs::create_dir(shop.project.path("data")).unwrap();
        shop.project.write(DATABASE, &snapshot.database);
        shop
    }

    pub fn configure(&self, source: &str, settings: &str) {
        let config = format!(
            "sources:
  web: {{ {source} }}
transforms:
  once: {{ type: dedupe, inputs: [web] }}
sinks:
  meta: {{ type: meta, inputs: [once], pixel_id: 1000, access_token: token, endpoint: '{}', {settings} }}
  ga4: {{ type: ga4, inputs: [once], measurement_id: G-TEST123, api_secret: secret, endpoint: '{}', {settings} }}",
            self.meta.origin, self.ga4.origin
        );
        self.project.write("postback.yaml", config);
    }

    /// Runs until the backlog and `input` are settled, or the run fails.
    pub async fn deliver(&self, input: &str) -> Output {
        self.configure("type: stdin", "");
        self.project.run(&["run"], input).await
    }

    /// The ids that Meta and GA4 were sent. GA4 must not have seen one twice.
    pub fn delivered(&self) -> [BTreeSet<String>; 2] {
        let id = |event: &Value| event["params"]["transaction_id"].as_str().unwrap().to_owned();
        let mut at_ga4 = BTreeSet::new();
        for request in self.ga4.requests() {
            for id in request.json()["events"].as_array().unwrap().iter().map(id) {
                assert!(at_ga4.insert(id), "GA4 has a duplicate");
            }
        }
        [self.meta.requests().iter().flat_map(Received::event_ids).collect(), at_ga4]
    }

    /// The pending events of Meta and GA4, in a ledger that adds up.
    pub async fn num_pending(&self) -> [usize; 2] {
        let status = self.project.status().await;
        ["meta", "ga4"].map(|sink| count(&status["sinks"][sink]["pending"]))
    }
}

impl Snapshot {
    /// It has receipts, dead letters, dedupe keys, free pages, small and large chunks, and for each
    /// sink a chunk that is settled in part.
    pub async fn get() -> &'static Self {
        static SNAPSHOT: OnceCell<Snapshot> = OnceCell::const_new();
        SNAPSHOT.get_or_init(Self::take).await
    }

    async fn take() -> Self {
        const NUM_EVENTS: usize = 1500;
        let shop = Shop::new().await;
        let unreadable = "not an event\n".repeat(20);
        shop.deliver(&(events(10_000..10_050) + &unreadable)).await.expect_code(3);

        shop.configure(WEB, &format!("{SLOW}, batch: {{ max_events: 20 }}"));
        let (daemon, mut next) = (shop.project.start().await, 0);
        for len in [100, 3, 8, 150, 20, 1, 18].repeat(5) {
            daemon.send(events(next..next + len)).await;
            next += len;
        }
        assert_eq!(next, NUM_EVENTS);
        shop.project.wait_for_status("/sinks/meta/sent", 70).await;
        shop.project.wait_for_status("/sinks/ga4/sent", 70).await;
        daemon.terminate().await.expect_code(0);

        let db = rusqlite::Connection::open(shop.project.path(DATABASE)).unwrap();
        db.execute_batch(
            "INSERT INTO positions VALUES ('gone', 'gone', hex(zeroblob(40000)));
             DELETE FROM positions WHERE source = 'gone';",
        )
        .unwrap();
        drop(db);
        let pending = shop.delivered().map(|sent| &ids(0..NUM_EVENTS) - &sent);
        Self { database: fs::read(shop.project.path(DATABASE)).unwrap(), pending }
    }

    pub fn num_pending(&self) -> [usize; 2] {
        self.pending.each_ref().map(BTreeSet::len)
    }
}
