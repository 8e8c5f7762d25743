//! Each sink reads its platform's errors.

use serde_json::json;

use super::{deliver, every_sink, fixture, mark, project, purchase, purchases, sinks_where};
use crate::support::Sandbox;

#[tokio::test]
async fn an_event_that_the_platform_rejects_costs_one_event() {
    let sandbox = Sandbox::start(&["--reject-events", &mark(5)]).await;
    let project = project(&sandbox, &every_sink(), json!({}));
    let ledger = deliver(&project, purchases(12), 3).await;
    let (seen, letters) = (sandbox.get("").await, project.dead_letters().await);
    for name in every_sink() {
        assert_eq!(seen["platforms"][name]["accepted"], 11, "{name}: {seen}");
        assert_eq!(seen["platforms"][name]["duplicates"], 0, "{name}: {seen}");
        if !fixture(name).confirms {
            continue;
        }
        assert_eq!([&ledger[name]["sent"], &ledger[name]["dead_lettered"]], [11, 1], "{name}");
        let letter = letters.iter().find(|letter| letter["destination"] == name).unwrap();
        assert_eq!(letter["reason"], "rejected", "{letter}");
        let shown = project.run(&["dlq", "show", letter["batchId"].as_str().unwrap()], "").await;
        assert!(shown.stdout.contains(&mark(5)), "{name} dead-lettered another event: {shown:?}");
    }
}

#[tokio::test]
async fn an_event_that_cannot_be_encoded_costs_one_event() {
    let sandbox = Sandbox::start(&[]).await;
    let sinks: Vec<_> = every_sink().into_iter().filter(|name| *name != "http").collect();
    let mut invalid = purchase(99);
    invalid["event_time"] = json!("2999-01-01T00:00:00Z");
    let events = format!("{invalid}\n{}", purchases(3));
    let ledger = deliver(&project(&sandbox, &sinks, json!({})), events, 3).await;
    let seen = sandbox.get("").await;
    for name in sinks {
        assert_eq!([&ledger[name]["sent"], &ledger[name]["dead_lettered"]], [3, 1], "{name}");
        let totals = &seen["platforms"][name];
        assert_eq!([&totals["accepted"], &totals["rejected"]], [3, 0], "{name}");
    }
}

#[tokio::test]
async fn a_bad_optional_field_costs_only_that_field() {
    let mut event = purchase(0);
    event["referrer"] = json!("nowhere");
    event["items"] = json!([{"id": 7, "quantity": 1.5, "price": "free"}, {}]);
    event["properties"] =
        json!({"plan-tier": {"a": [1]}, "num_items": "two", "tax": "x".repeat(300)});
    event["user"]["ip"] = json!("localhost");
    event["ids"]["ttclid"] = json!("t".repeat(1001));
    for id in ["fbp", "fbc", "rdt_uuid", "idfa"] {
        event["ids"][id] = json!("junk");
    }
    let sandbox = Sandbox::start(&[]).await;
    deliver(&project(&sandbox, &every_sink(), json!({})), event.to_string(), 0).await;
    let seen = sandbox.get("").await;
    for name in every_sink() {
        assert_eq!(seen["platforms"][name]["accepted"], 1, "{name}: {seen}");
    }
}

/// With no retry allowed, the dead letter shows how the sink classified the reply.
#[tokio::test]
async fn throttling_and_a_bad_token_are_recognized() {
    for (fault, reason, sinks) in [
        ("throttle", "retries_exhausted", every_sink()),
        ("bad-token", "auth", sinks_where(|fixture| fixture.confirms)),
    ] {
        let sandbox = Sandbox::start(&["--fault", fault]).await;
        let settings = json!({"retry": {"policy": "standard", "max_retries": 0}});
        let project = project(&sandbox, &every_sink(), settings);
        deliver(&project, purchases(1), 3).await;
        let letters = project.dead_letters().await;
        for name in sinks {
            let letter = letters.iter().find(|letter| letter["destination"] == name);
            assert_eq!(letter.map(|it| &it["reason"]), Some(&json!(reason)), "{name}: {letter:?}");
        }
    }
}
