//! Arbitrary events go through faults, kills and replays, and `report` equals what the mocks took.

use std::collections::BTreeMap;

use fastrand::Rng;
use jiff::{SignedDuration, Timestamp, tz::TimeZone};
use rust_decimal::Decimal;

use super::*;
use crate::support::{Sandbox, eventually};

const ZONE: &str = "America/New_York";
/// Each sink, and the object in which its platform's events have their value.
const SINKS: [(&str, &str); 2] = [("meta", "custom_data"), ("tiktok", "properties")];

/// The count and the value, by day, sink, event name and currency.
type Totals = BTreeMap<[String; 4], (u64, Decimal)>;

fn arbitrary_event(n: usize, random: &mut Rng) -> Value {
    let mut event = purchase(n);
    let time = Timestamp::now() - SignedDuration::from_secs(random.i64(60..5 * 86_400));
    event["event_time"] = json!(time.as_second());
    event["event_name"] = json!(random.choice(["purchase", "lead", "add_to_cart", "quiz"]));
    let (currency, decimals) = random.choice([("USD", 2), ("EUR", 2), ("JPY", 0)]).unwrap();
    event["value"] = json!(Decimal::new(random.i64(1..10_000_000), decimals).to_string());
    event["currency"] = json!(currency);
    match random.u8(..20) {
        0 => event["user"] = json!({}),
        1 => event["consent"] = json!({"ad_user_data": false}),
        2 => (event["event_name"], event["currency"]) = (json!("purchase"), Value::Null),
        3 => event["url"] = json!("https://shop.example.com/poison"),
        _ => {}
    }
    event
}

fn arbitrary_faults(random: &mut Rng) -> Value {
    match random.choice(["outage", "lost-reply", "bad-token", "poison", "slow"]).unwrap() {
        "poison" => json!({"reject_events": "poison"}),
        "slow" => json!({"latency": "100ms"}),
        fault => json!({"fault": fault, "fault_requests": random.u64(1..8)}),
    }
}

fn add(totals: &mut Totals, key: [&str; 4], count: u64, value: &str) {
    let total = totals.entry(key.map(Into::into)).or_default();
    *total = (total.0 + count, total.1 + value.parse::<Decimal>().unwrap());
}

async fn taken_by_mocks(sandbox: &Sandbox, posted: &[Value]) -> Totals {
    let (mut totals, zone) = (Totals::new(), TimeZone::get(ZONE).unwrap());
    for (sink, data) in SINKS {
        for event in sandbox.get(&format!("events/{sink}")).await.as_array().unwrap() {
            let time = Timestamp::from_second(event["event_time"].as_i64().unwrap()).unwrap();
            let original = posted.iter().find(|it| it["event_id"] == event["event_id"]).unwrap();
            let (name, currency) = (&original["event_name"], &event[data]["currency"]);
            let day = zone.to_datetime(time).date().to_string();
            let key = [&day, sink, name.as_str().unwrap(), currency.as_str().unwrap()];
            add(&mut totals, key, 1, &event[data]["value"].to_string());
        }
    }
    totals
}

async fn reported(project: &Project) -> Totals {
    let mut totals = Totals::new();
    for row in json_rows(project, &["report"]).await.iter().filter(|row| row["sent"] != 0) {
        let key = ["day", "sink", "event_name", "currency"].map(|key| row[key].as_str().unwrap());
        add(&mut totals, key, row["sent"].as_u64().unwrap(), row["sent_value"].as_str().unwrap());
    }
    totals
}

async fn wait_until_settled(project: &Project) {
    eventually("every event to be settled", async || {
        let status = project.status().await;
        SINKS.iter().all(|(sink, _)| status["sinks"][sink]["pending"] == 0).then_some(())
    })
    .await;
}

async fn run(seed: u64) {
    let (mut random, sandbox) = (Rng::with_seed(seed), Sandbox::start(&[]).await);
    let shared = format!(
        "inputs: [web], access_token: t, endpoint: '{}', batch: {{ timeout: 10ms, max_events: 7 }}, \
         retry: {{ delays: [20ms], max_retries: 1 }}",
        sandbox.origin
    );
    let project = Project::new(&format!(
        "history: {{}}\ndefaults: {{ timezone: {ZONE} }}\n{HTTP}sinks:
  meta: {{ type: meta, pixel_id: 1, {shared} }}
  tiktok: {{ type: tiktok, pixel_code: CEXAMPLEPIXEL0000001, {shared} }}"
    ));
    let (mut daemon, mut posted) = (project.start().await, Vec::<Value>::new());
    let replay = ["dlq", "replay", "--allow-duplicates"];
    for _ in 0..12 {
        sandbox.set_faults(arbitrary_faults(&mut random)).await;
        let new = posted.len()..posted.len() + random.usize(1..30);
        posted.extend(new.clone().map(|n| arbitrary_event(n, &mut random)));
        let repeats = std::iter::repeat_with(|| random.usize(..posted.len())).take(4);
        daemon
            .send(String::from_iter(new.chain(repeats).map(|n| format!("{}\n", posted[n]))))
            .await;
        match random.u8(..4) {
            0 => {
                daemon.kill().await;
                daemon = project.start().await;
            }
            1 => drop(project.run(&replay, "").await),
            _ => wait_until_settled(&project).await,
        }
    }
    // Only a replay can tell postback that the mocks took an event whose reply was lost.
    sandbox.set_faults(json!({})).await;
    wait_until_settled(&project).await;
    project.run(&replay, "").await;
    wait_until_settled(&project).await;

    let taken = taken_by_mocks(&sandbox, &posted).await;
    assert!(taken.len() > 20, "seed {seed}");
    assert_eq!(reported(&project).await, taken, "seed {seed}");
    let num_with =
        |is_kind: fn(&Value) -> bool| posted.iter().filter(|it| is_kind(it)).count() as u64;
    let skipped = num_with(|it| it["user"] == json!({}) || it.get("consent").is_some());
    let invalid = num_with(|it| it["currency"].is_null());
    for (sink, _) in SINKS {
        let expected = [posted.len() as u64 - skipped - invalid, skipped, invalid, 0];
        assert_eq!(counts(&project, sink).await, expected, "seed {seed}, {sink}");
    }
}

/// `POSTBACK_TEST_SEEDS` runs more of them.
#[tokio::test]
async fn the_report_equals_what_the_mocks_took() {
    let num_seeds = std::env::var("POSTBACK_TEST_SEEDS").map_or(2, |it| it.parse().unwrap());
    for seed in 0..num_seeds {
        run(seed).await;
    }
}
