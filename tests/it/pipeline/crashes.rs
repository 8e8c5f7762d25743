//! Kills the binary at random while it works, and then accounts for every event.
//!
//! `POSTBACK_TEST_KILLS` and `POSTBACK_TEST_SEED` make the run longer or different.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::Write,
    sync::Mutex,
    time::Duration,
};

use fastrand::Rng;
use serde_json::{Value, json};

use crate::support::{Answer, Project, Received, Receiver, client, purchase, setting};

fn event(n: usize) -> String {
    let mut event = purchase(n);
    event["order_id"] = json!(format!("e{n}"));
    event["ids"] =
        json!({"ga_client_id": format!("{}.1797770000", n / 5 + 1), "fbclid": format!("F{n}")});
    format!("{event}\n")
}

fn is_poison(id: &str) -> bool {
    id.ends_with("077")
}

async fn misbehaving(seed: u64, behave: fn(&Received) -> Answer) -> Receiver {
    let rng = Mutex::new(Rng::with_seed(seed));
    Receiver::start(move |request| match rng.lock().unwrap().u8(..24) {
        0 => Answer::status(429),
        1 => Answer::status(503),
        2 => Answer::Hang,
        3 => Answer::Cut,
        delay => behave(request).after(Duration::from_millis(delay.into())),
    })
    .await
}

fn as_meta(request: &Received) -> Answer {
    if !request.event_ids().iter().any(|id| is_poison(id)) {
        return request.accept();
    }
    let error = json!({"message": "Invalid parameter", "code": 100, "error_subcode": 2804003});
    Answer::json(400, json!({"error": error}))
}

fn ga4_ids(request: &Received) -> Vec<String> {
    let id = |event: &Value| event["params"]["transaction_id"].as_str().unwrap().to_owned();
    request.json()["events"].as_array().unwrap().iter().map(id).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn no_kill_loses_an_event_or_its_key_doubles_one_at_ga4_or_takes_a_line_twice() {
    let (num_kills, seed) = (setting("POSTBACK_TEST_KILLS", 12), setting("POSTBACK_TEST_SEED", 1));
    let meta = misbehaving(seed, as_meta).await;
    let ga4 = misbehaving(seed + 1, |_| Answer::status(204)).await;
    let shared = "inputs: [once], batch: { timeout: 20ms }, request: { timeout: 500ms, concurrency: 16 }, \
                  retry: { policy: persistent, delays: [20ms] }";
    let project = Project::new(&format!(
        "history: {{}}
sources:
  web: {{ type: http, address: '127.0.0.1:0' }}
  orders: {{ type: file, include: [orders.ndjson], read_from: beginning }}
transforms:
  people: {{ type: identity, inputs: [web, orders] }}
  once: {{ type: dedupe, inputs: [people] }}
sinks:
  meta: {{ type: meta, pixel_id: 1000, access_token: token, endpoint: '{}', {shared} }}
  ga4: {{ type: ga4, measurement_id: G-TEST123, api_secret: secret, endpoint: '{}', {shared} }}",
        meta.origin, ga4.origin
    ));
    let mut file = std::fs::File::create(project.path("orders.ndjson")).unwrap();
    let (mut rng, client) = (Rng::with_seed(seed), client());
    let (mut num_events, mut num_lines, mut owed) = (0, 0, BTreeSet::new());
    for _ in 0..num_kills {
        let daemon = project.start().await;
        let url = format!("http://{}/v1/events", daemon.address("web").await);
        let life = Duration::from_millis(rng.u64(20..400));
        let load = async {
            loop {
                let numbers = num_events..num_events + rng.usize(1..12);
                num_events = numbers.end;
                let body: String = numbers.clone().map(event).collect();
                if rng.bool() {
                    file.write_all(body.as_bytes()).unwrap();
                    num_lines += numbers.len();
                } else {
                    assert_eq!(client.post(&url).body(body).send().await.unwrap().status(), 200);
                }
                owed.extend(numbers.map(|n| format!("e{n}")));
                tokio::time::sleep(Duration::from_millis(rng.u64(..10))).await;
            }
        };
        tokio::time::timeout(life, load).await.unwrap_err();
        assert!(!daemon.kill().await.stderr.contains("panicked"));
    }

    let daemon = project.start().await;
    project.wait_for_status("/sources/orders/accepted", num_lines).await;
    assert_eq!(num_remembered(&project, &owed).await, owed.len(), "a click is lost");
    let repeats: Vec<_> = owed.iter().map(|id| event(id[1..].parse().unwrap())).collect();
    for events in repeats.chunks(500) {
        daemon.send(events.concat()).await;
    }
    project.wait_for_status("/sinks/meta/pending", 0).await;
    project.wait_for_status("/sinks/ga4/pending", 0).await;
    daemon.terminate().await.expect_code(0);
    let status = project.status().await;
    let count = |pointer: &str| status.pointer(pointer).unwrap().as_u64().unwrap() as usize;
    assert_eq!(count("/sources/orders/accepted"), num_lines);
    assert_eq!(count("/transforms/once/skipped"), owed.len(), "a key is lost");

    let at_meta = meta.wait_for_events(0).await;
    assert!(owed.iter().all(|id| at_meta.contains(id) != is_poison(id)), "an event is missing");
    assert_eq!(count("/sinks/meta/sent"), at_meta.len());
    let poisoned = dead_ids(&project, "meta", |event| &event["event_id"]).await;
    assert!(poisoned.iter().all(|id| is_poison(id)));
    assert_eq!(count("/sinks/meta/dead_lettered"), poisoned.len());
    let num_accepted = count("/sources/web/accepted") + num_lines - owed.len();
    assert_eq!([count("/sinks/meta/received"), count("/sinks/ga4/received")], [num_accepted; 2]);
    assert!(owed.iter().filter(|id| is_poison(id)).all(|id| poisoned.contains(id)));

    // Only a 429 proves that GA4 did not count a request.
    let mut at_ga4 = BTreeMap::<_, u32>::new();
    for request in ga4.requests().iter().filter(|request| request.status != Some(429)) {
        ga4_ids(request).into_iter().for_each(|id| *at_ga4.entry(id).or_default() += 1);
    }
    assert!(at_ga4.values().all(|&times| times == 1), "GA4 has a duplicate");
    let ambiguous = dead_ids(&project, "ga4", |event| &event["params"]["transaction_id"]).await;
    assert!(owed.iter().all(|id| at_ga4.contains_key(id) || ambiguous.contains(id)));
    let num_certain = at_ga4.keys().filter(|id| !ambiguous.contains(*id)).count();
    assert_eq!(
        [count("/sinks/ga4/sent"), count("/sinks/ga4/dead_lettered")],
        [num_certain, ambiguous.len()]
    );
    println!(
        "{num_kills} kills; {} events acknowledged, {num_lines} of them lines; Meta saw {} copies; \
         {} ambiguous at GA4",
        owed.len(),
        meta.accepted().len() - at_meta.len(),
        ambiguous.len()
    );
}

/// How many of the events' people `identity` knows a click of.
async fn num_remembered(project: &Project, ids: &BTreeSet<String>) -> usize {
    let lead = |id: &String| {
        let email = &purchase(id[1..].parse().unwrap())["user"]["email"];
        format!("{}\n", json!({ "event_name": "lead", "user": { "email": email } }))
    };
    let args = ["preview", "--source", "web", "--format", "json"];
    let entries = project.run(&args, ids.iter().map(lead).collect::<String>()).await.json();
    let is_click = |entry: &&Value| entry["kind"] == "filled" && entry["field"] == "ids.fbc";
    entries.as_array().unwrap().iter().filter(is_click).count()
}

async fn dead_ids(project: &Project, sink: &str, id: fn(&Value) -> &Value) -> BTreeSet<String> {
    let letters =
        project.run(&["dlq", "show", "--sink", sink, "--format", "json"], "").await.json();
    let events = letters.as_array().unwrap().iter().flat_map(|it| it["events"].as_array().unwrap());
    events.map(|event| id(event).as_str().unwrap().to_owned()).collect()
}
