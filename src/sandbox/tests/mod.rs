mod samples;

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use self::samples::{Sample, TIME, sample};
use super::{FaultConfig, stage::Stage, twins::TWINS};

/// The reply, and what the sandbox recorded of the request.
struct Exchange {
    status: u16,
    body: Value,
    visit: Value,
}

fn stage(faults: Value) -> Stage {
    Stage::new(FaultConfig::from_json(faults.to_string().as_bytes()).unwrap()).unwrap()
}

fn now() -> Timestamp {
    Timestamp::from_second(TIME + 60).unwrap()
}

async fn call(stage: &Stage, head: http::request::Builder, body: &str, at: Timestamp) -> Exchange {
    let (head, ()) = head.body(()).unwrap().into_parts();
    let (head, body) = stage.answer(&head, body.as_bytes(), at).await.into_parts();
    let body = axum::body::to_bytes(body, usize::MAX).await.unwrap();
    Exchange {
        status: head.status.as_u16(),
        body: serde_json::from_slice(&body).unwrap_or_default(),
        visit: json!(stage.journal().requests.back()),
    }
}

async fn send_at(stage: &Stage, sample: &Sample, at: Timestamp) -> Exchange {
    let method = if sample.body.is_null() { "GET" } else { "POST" };
    let head = http::Request::builder().method(method).uri(&sample.uri);
    let headers = sample.headers.iter().chain(&[("content-type", "application/json")]);
    let head = headers.fold(head, |head, (name, value)| head.header(*name, *value));
    call(stage, head, &sample.body.to_string(), at).await
}

async fn send(stage: &Stage, sample: &Sample) -> Exchange {
    send_at(stage, sample, now()).await
}

#[tokio::test]
async fn each_twin_takes_a_sound_event_and_knows_a_copy_if_its_platform_does() {
    let stage = stage(json!({}));
    for name in TWINS.iter().map(|twin| twin.name) {
        for id in ['a', 'b'] {
            let Exchange { status, visit, .. } = send(&stage, &sample(name, id)).await;
            assert!(status < 300 && visit["platform"] == name && visit["accepted"] == 1, "{visit}");
        }
        let counts_twice = matches!(name, "snapchat" | "linkedin" | "floodlight");
        let visit = send(&stage, &sample(name, 'a')).await.visit;
        assert_eq!(visit[if counts_twice { "accepted" } else { "duplicates" }], 1, "{visit}");
    }
}

#[tokio::test]
async fn a_bad_event_is_reported_in_the_platforms_own_form() {
    let stage = stage(json!({"reject_events": "bbbbbbbb"}));
    for (name, status, num_accepted, pointer, expected) in [
        ("meta", 400, 0, "/error/code", "100"),
        ("tiktok", 400, 0, "/message", "Invalid value for data.1"),
        ("pinterest", 200, 1, "/events/1/status", "failed"),
        ("snapchat", 200, 0, "/event", "2"),
        ("reddit", 400, 0, "/error/fields/0/field", "$.data.events[1]"),
        ("linkedin", 422, 0, "/message", "Index: 1, ERROR :: "),
        ("ga4", 204, 1, "", "null"),
        ("google_ads", 400, 0, "/error/details/2/fieldViolations/0/field", "events.events[1]"),
        ("cm360", 200, 1, "/status/1/errors/0/code", "INVALID_ARGUMENT"),
        ("microsoft_ads", 200, 1, "/PartialErrors/0/Index", "1"),
        ("microsoft_uet", 200, 1, "/error/details/0/index", "1"),
    ] {
        let mut pair = sample(name, 'a');
        pair.events().append(sample(name, 'b').events());
        let Exchange { status: seen, body, visit } = send(&stage, &pair).await;
        assert_eq!((seen, &visit["accepted"]), (status, &json!(num_accepted)), "{visit}");
        let said = body.pointer(pointer).unwrap().to_string();
        assert!(said.trim_matches('"').starts_with(expected), "{name}: {body}");
    }
}

#[tokio::test]
async fn throttling_and_a_bad_token_come_in_the_platforms_own_form() {
    for (fault, name, status, pointer, expected) in [
        ("throttle", "meta", 400, "/error/code", json!(80004)),
        ("throttle", "tiktok", 401, "/code", json!(40100)),
        ("throttle", "cm360", 403, "/error/errors/0/reason", json!("userRateLimitExceeded")),
        ("throttle", "microsoft_ads", 400, "/Errors/0/Code", json!(117)),
        ("bad-token", "meta", 400, "/error/code", json!(190)),
        ("bad-token", "tiktok", 200, "/code", json!(40105)),
        ("bad-token", "ga4", 204, "", Value::Null),
    ] {
        let exchange = send(&stage(json!({"fault": fault})), &sample(name, 'a')).await;
        assert_eq!((exchange.status, exchange.body.pointer(pointer)), (status, Some(&expected)));
        assert_eq!(exchange.visit["accepted"], 0);
    }
}

#[tokio::test]
async fn the_usual_mistakes_are_caught() {
    let stage = stage(json!({}));
    for (name, pointer, value, problem) in [
        ("meta", "/event_time", json!(TIME * 1000), "event_time is in the future"),
        ("meta", "/event_time", json!(i64::MIN), "event_time is too old"),
        ("meta", "/user_data/em/0", json!("a@example.com"), "user_data.em[0] must be a SHA-256"),
        ("meta", "/user_data/em", Value::Null, "user_data has too little to match"),
        ("meta", "/custom_data/currency", Value::Null, "custom_data.currency is required"),
        ("meta", "/event_source_url", Value::Null, "event_source_url is required"),
        ("tiktok", "/page", Value::Null, "page.url is required"),
        ("tiktok", "/user", json!({"phone_number": "1"}), "user.phone_number is not a known"),
        ("tiktok", "/properties/contents/0/content_id", json!(7), "content_id must be a string"),
        ("pinterest", "/custom_data/value", json!(9.5), "custom_data.value must be a string"),
        ("pinterest", "/user_data", json!({"click_id": "c"}), "too little to match"),
        ("snapchat", "/event_name", json!("LEAD"), "event_name must be one of"),
        ("reddit", "/event_at", json!(TIME), "event_at is too old"),
        ("reddit", "/user", json!({"uuid": "1.x"}), "user.uuid must be a UUID"),
        ("linkedin", "/conversionValue/amount", json!(9.5), "amount must be a string"),
        ("linkedin", "/user/userIds", json!([]), "too little to match"),
        ("ga4", "/name", json!("trial-start"), "name must be a valid name"),
        ("ga4", "/params/transaction_id", json!("x".repeat(101)), "at most 100 characters"),
        ("google_ads", "/eventSource", Value::Null, "eventSource is required"),
        ("google_ads", "/eventTimestamp", json!("2026-12-21 09:00:00Z"), "an RFC 3339 time"),
        ("cm360", "/dclid", Value::Null, "exactly one of"),
        ("microsoft_ads", "/ConversionTime", json!("2026-12-21T10:00:00+01:00"), "in UTC"),
        ("microsoft_uet", "/eventType", json!("pageLoad"), "eventSourceUrl is required"),
    ] {
        let mut sample = sample(name, 'a');
        *sample.events()[0].pointer_mut(pointer).unwrap() = value;
        let visit = send(&stage, &sample).await.visit;
        assert_eq!(visit["rejected"], 1, "{name} {pointer}");
        assert!(visit["problem"].as_str().unwrap().contains(problem), "{visit}");
    }
}

#[tokio::test]
async fn the_batch_and_the_age_have_the_platforms_limits() {
    let stage = stage(json!({}));
    for (name, max_events, max_age_days) in [
        ("meta", 1000, 7),
        ("tiktok", 1000, 7),
        ("pinterest", 1000, 7),
        ("snapchat", 2000, 7),
        ("reddit", 1000, 7),
        ("linkedin", 5000, 90),
        ("ga4", 25, 3),
        ("google_ads", 2000, 90),
        ("cm360", 1000, 28),
        ("microsoft_ads", 1000, 90),
        ("microsoft_uet", 1000, 7),
    ] {
        let mut sample = sample(name, 'a');
        let too_late = now() + SignedDuration::from_hours(24 * max_age_days);
        assert_eq!(send_at(&stage, &sample, too_late).await.visit["rejected"], 1, "{name}");

        let event = sample.events()[0].clone();
        sample.events().resize(max_events, event.clone());
        let in_time = too_late - SignedDuration::from_mins(2);
        assert_eq!(send_at(&stage, &sample, in_time).await.visit["rejected"], 0, "{name}");

        sample.events().push(event);
        assert_eq!(send(&stage, &sample).await.visit["rejected"], max_events + 1, "{name}");
    }
}

#[tokio::test]
async fn every_header_of_a_sample_is_needed_and_no_body_causes_a_panic() {
    let stage = stage(json!({}));
    for name in TWINS.iter().map(|twin| twin.name).filter(|name| *name != "floodlight") {
        let sound = sample(name, 'a');
        let mut broken: Vec<_> = [json!(1), json!("x"), json!([[]]), json!({"data": [null, 1]})]
            .map(|body| Sample { body, ..sound.clone() })
            .into();
        for index in 0..sound.headers.len() {
            broken.push(sound.clone());
            broken.last_mut().unwrap().headers.remove(index);
        }
        for sample in broken.iter().filter(|sample| name != "http" || !sample.body.is_object()) {
            let visit = send(&stage, sample).await.visit;
            assert!(visit["accepted"] == 0 && visit["problem"].is_string(), "{visit}");
        }
    }
}

#[tokio::test]
async fn a_dry_run_records_nothing() {
    let stage = stage(json!({}));
    let mut dry = sample("pinterest", 'a');
    dry.uri += "?test=true";
    assert_eq!(send(&stage, &dry).await.visit["tested"], 1);
    assert_eq!(send(&stage, &sample("pinterest", 'a')).await.visit["accepted"], 1);
}

#[tokio::test(start_paused = true)]
async fn a_fault_ends_by_count_or_by_time_and_spares_other_platforms() {
    let meta = sample("meta", 'a');
    let counted =
        stage(json!({"fault": "outage", "fault_requests": 1, "fault_platforms": ["meta"]}));
    assert_eq!(send(&counted, &sample("reddit", 'a')).await.status, 200);
    assert_eq!(send(&counted, &meta).await.status, 503);
    assert_eq!(send(&counted, &meta).await.status, 200);

    let timed = stage(json!({"fault": "lost-reply", "fault_duration": "1m", "latency": "60s"}));
    let (first, second) = (send(&timed, &meta).await, send(&timed, &meta).await);
    assert_eq!((first.status, &first.visit["accepted"]), (504, &json!(1)));
    assert_eq!((second.status, &second.visit["duplicates"]), (200, &json!(1)));
}

#[tokio::test]
async fn an_issued_token_works_until_it_expires() {
    let ask = async |stage: &Stage, form| {
        let head = http::Request::post("/any/path");
        call(stage, head.header("content-type", "application/x-www-form-urlencoded"), form, now())
            .await
            .body
    };
    let form = "grant_type=refresh_token&client_id=c&refresh_token=r";
    let revoked = stage(json!({"fault": "bad-token", "fault_platforms": ["oauth"]}));
    assert_eq!(ask(&revoked, form).await["error"], "invalid_grant");

    let stage = stage(json!({"token_lifetime": "60s"}));
    assert_eq!(
        ask(&stage, "grant_type=refresh_token&client_id=c").await["error"],
        "invalid_request"
    );
    let issued = ask(&stage, form).await;
    assert_eq!(issued["expires_in"], 60);
    let mut sample = sample("microsoft_ads", 'a');
    sample.headers[0].1 = format!("Bearer {}", issued["access_token"].as_str().unwrap()).leak();
    assert_eq!(send(&stage, &sample).await.status, 200);
    let late = send_at(&stage, &sample, now() + SignedDuration::from_secs(60)).await;
    assert_eq!((late.status, &late.body["Errors"][0]["Code"]), (401, &json!(109)));
}
