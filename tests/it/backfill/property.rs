//! For arbitrary events, a backfill makes the same requests as a sink that was there all along.

use fastrand::Rng;

use super::*;
use crate::{
    conformance::{
        self,
        fixture::{ID_PLACEHOLDER, fixtures, sinks_where},
        project_of,
    },
    support::Sandbox,
};

const NUM_EVENTS: usize = 40;

fn arbitrary_event(n: usize, random: &mut Rng) -> String {
    let ids = fixtures().iter().flat_map(|fixture| &fixture.ids);
    let ids = ids.map(|(name, id)| (name, id.replace(ID_PLACEHOLDER, &format!("{n:0>32}"))));
    let mut event = json!({"event_id": format!("e{n}"), "ids": Value::from_iter(ids)});
    // No age is near a platform's limit, which is a whole number of days.
    event["event_time"] = json!(hours_ago(random.choice([1, 2, 30, 60, 100, 200]).unwrap()));
    let choices = json!({
        "event_name": ["purchase", "purchase", "purchase", "Lead", "add_to_cart", "Demo Booked"],
        "action_source": ["web", "web", "web", "store", null],
        "order_id": [format!("#{n} é"), n, null],
        "url": ["https://shop.example.com/thanks?gclid=G&a=%20b#top", "https://example.com/"],
        "value": [59.9, "1234.505", 0, "0.1"],
        "currency": ["USD", "jpy", "KWD", "EUR"],
        "items": [[{"id": "s\"1", "name": "Käse", "price": 1.5, "quantity": 3}, {"id": 7}], null],
        "properties": [{"plan": "Pro", "n": 1e21, "deep": {"a": [1, null]}}, null],
        "consent": [null, null, true, {"ad_user_data": false}, {"analytics": false},
                    {"ad_user_data": true, "ad_personalization": false}],
        "user.email": ["A.b+c@GoogleMail.com", " Mira.Holt@example.org ", "ab".repeat(32), null],
        "user.phone": ["+44 20 7946 0958", "+1 (202) 555-0143", null],
        "user.first_name": ["Dr. Zoë-Ann", "İpek", null],
        "user.last_name": ["O'Neil Jr", null],
        "user.city": ["San José", null],
        "user.state": ["California", "ON", null],
        "user.zip": ["95113-1234", "SW1A 1AA", null],
        "user.country": ["US", "gb", null],
        "user.birth_date": ["1985-12-31", null],
        "user.external_id": ["Customer 77", 78, null],
        "user.ip": ["2001:db8::1", "203.0.113.1", null],
        "user.user_agent": ["Mozilla/5.0", "Mozilla/5.0 (é)"],
    });
    for (path, values) in choices.as_object().unwrap() {
        let value = random.choice(values.as_array().unwrap()).unwrap().clone();
        *path.split('.').fold(&mut event, |object, key| &mut object[key]) = value;
    }
    event["ids"].as_object_mut().unwrap().retain(|_, _| random.u8(..5) > 0);
    format!("{event}\n")
}

/// Each covers a request's path, query and body.
async fn fingerprints(sandbox: &Sandbox, sink: &str) -> Vec<String> {
    sorted(sandbox.requests(sink).await.iter().map(|request| request["fingerprint"].to_string()))
}

async fn run(seed: u64) {
    let mut random = Rng::with_seed(seed);
    let events = String::from_iter((0..NUM_EVENTS).map(|n| arbitrary_event(n, &mut random)));
    // An `http` sink copies plain fields, which history does not keep.
    let sinks = sinks_where(|fixture| fixture.kind != "http");
    let config_for = |sandbox: &Sandbox| {
        let settings = json!({"batch": {"max_events": 1}});
        let mut config = conformance::config(&sandbox.origin, &sinks, settings);
        config["history"] = json!({});
        config
    };
    let (live, late) = (Sandbox::start(&[]).await, Sandbox::start(&[]).await);
    let live_project = project_of(&config_for(&live));
    live_project.run(&["run"], &events).await;

    let (project, first) = (project_of(&config_for(&late)), Receiver::accepting().await);
    // History keeps an event that consent allows any sink, so there is one for each purpose.
    let analytics = Receiver::start(|_| Answer::status(204)).await;
    let second = format!(
        "  second: {{ type: ga4, inputs: [web], measurement_id: G-OTHER12345, api_secret: s, \
         endpoint: '{}' }}\n",
        analytics.origin
    );
    project.write("postback.yaml", config(STDIN, &(meta("first", 1, &first, "") + &second)));
    project.run(&["run"], &events).await;
    let mut config = config_for(&late);
    config["sources"]["web"] = json!({"type": "http", "address": "127.0.0.1:0"});
    project.write("postback.yaml", config.to_string());
    let _daemon = if seed % 2 == 1 { Some(project.start().await) } else { None };
    for &sink in &sinks {
        for _ in 0..2 {
            project.run(&["backfill", "--sink", sink, "--since", "30d"], "").await;
        }
        let expected = fingerprints(&live, sink).await;
        assert!(!expected.is_empty(), "seed {seed}, {sink}");
        assert_eq!(fingerprints(&late, sink).await, expected, "seed {seed}, {sink}");
    }
    let sent = async |project: &Project| {
        let rows = project.run(&["report", "--format", "json"], "").await.json();
        let rows = rows.as_array().unwrap().iter();
        let rows = rows.filter(|row| sinks.iter().any(|&it| row["sink"] == it) && row["sent"] != 0);
        let keys = ["day", "sink", "event_name", "currency", "sent", "sent_value"];
        Vec::from_iter(rows.map(|row| keys.map(|key| row[key].clone())))
    };
    assert_eq!(sent(&project).await, sent(&live_project).await, "seed {seed}");
    project.status().await;
}

/// Odd seeds run beside a daemon. `POSTBACK_TEST_SEEDS` runs more of them.
#[tokio::test]
async fn a_backfill_sends_the_bytes_that_a_live_sink_sent() {
    let num_seeds = std::env::var("POSTBACK_TEST_SEEDS").map_or(2, |it| it.parse().unwrap());
    for seed in 0..num_seeds {
        run(seed).await;
    }
}
