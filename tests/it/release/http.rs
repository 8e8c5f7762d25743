//! The routes, JSON keys and metrics that the release served.

use regex::Regex;
use serde_json::json;

use super::{
    facts::Facts,
    stored::{SOON, Stored},
    words,
};
use crate::support::{Api, Daemon, Project, Sandbox, client, purchase};

/// Makes a request such as `GET /health`, and adds its status, content type and keys under `name`.
async fn add_reply(facts: &mut Facts, name: &str, origin: &str, request: &str, body: &str) {
    let (method, path) = request.split_once(' ').unwrap();
    let request = client().request(method.parse().unwrap(), format!("{origin}{path}"));
    let reply = request.body(body.to_owned()).send().await.unwrap();
    facts.add(name, reply.status().as_str());
    if let Some(content_type) = reply.headers().get("content-type") {
        facts.add(name, content_type.to_str().unwrap().split(';').next().unwrap());
    }
    if let Ok(json) = serde_json::from_slice(&reply.bytes().await.unwrap()) {
        facts.add_keys(name, &json);
    }
}

async fn serve_api() -> (Stored, Daemon, Api) {
    let stored = Stored::open_at(SOON).await;
    stored.edit_config("\nsources:", "\napi: { address: '127.0.0.1:0' }\nsources:");
    let daemon = stored.start_and_send_backlog().await;
    let api = Api::of(&daemon).await;
    (stored, daemon, api)
}

#[tokio::test]
#[ignore = "needs libfaketime: use tests/run"]
async fn the_api_keeps_its_routes_and_keys() {
    let (stored, _daemon, api) = serve_api().await;
    let mut facts = Facts::default();
    let batch_id = async |reason| {
        let letters = stored.json(&format!("dlq list --reason {reason}")).await;
        letters[0]["batchId"].as_str().unwrap().to_owned()
    };
    let (rejected, ambiguous) = (batch_id("rejected").await, batch_id("ambiguous").await);
    for route in [
        "GET /",
        "GET /index.html",
        "GET /health",
        "HEAD /health",
        "GET /ready",
        "HEAD /ready",
        "GET /metrics",
        "HEAD /metrics",
        "POST /metrics",
        "GET /api/status",
        "GET /api/history?range=10m",
        "GET /api/history?range=1h",
        "GET /api/history?range=24h",
        "GET /api/trace?event_id=sent",
        "GET /api/trace?event_id=exhausted",
        "GET /api/trace?event_id=retry",
        "GET /api/dead-letters",
        "GET /api/dead-letters?sink=meta&reason=auth&before=1000",
        "GET /api/dead-letters/REJECTED",
        "GET /api/dead-letters/no-such-batch",
        "GET /api/dead-letters/REJECTED/replay",
        "POST /api/dead-letters/REJECTED/replay",
        "POST /api/dead-letters/AMBIGUOUS/replay",
        "POST /api/dead-letters/AMBIGUOUS/replay?force=true",
    ] {
        let request = route.replace("REJECTED", &rejected).replace("AMBIGUOUS", &ambiguous);
        add_reply(&mut facts, route, &api.origin, &request, "").await;
    }
    facts.assert_nothing_lost("offers/api.txt");
}

#[tokio::test]
#[ignore = "needs libfaketime: use tests/run"]
async fn every_metric_keeps_its_type_and_labels() {
    let (_stored, _daemon, api) = serve_api().await;
    let (label, mut facts) = (Regex::new(r#"(\w+)="([^"]*)""#).unwrap(), Facts::default());
    for line in api.text("/metrics").await.lines().filter(|line| !line.starts_with("# HELP")) {
        if let Some((name, kind)) = line.strip_prefix("# TYPE ").and_then(|it| it.split_once(' ')) {
            facts.add(name, format!("type={kind}"));
            continue;
        }
        let name = line.split(['{', ' ']).next().unwrap();
        let labels: Vec<_> = label.captures_iter(line).map(|it| it.extract::<2>().1).collect();
        for &[label, value] in &labels {
            let is_closed = ["state", "key", "le"].contains(&label)
                || (name, label) == ("postback_skips_total", "reason");
            facts.add(name, if is_closed { format!("{label}={value}") } else { label.into() });
        }
    }
    facts.assert_nothing_lost("offers/metrics.txt");
}

#[tokio::test]
async fn the_http_source_and_the_sandbox_keep_their_routes_and_keys() {
    let sandbox = Sandbox::start(&[]).await;
    let project = Project::new(&format!(
        "sources: {{ web: {{ type: http, address: '127.0.0.1:0' }} }}
sinks:
  meta: {{ type: meta, inputs: [web], pixel_id: 1, access_token: t, endpoint: '{}' }}",
        sandbox.origin
    ));
    let daemon = project.start().await;
    let (source, mut facts) = (format!("http://{}", daemon.address("web").await), Facts::default());
    let events = format!("{}\nnot an event\n", purchase(0));
    add_reply(&mut facts, "POST /v1/events", &source, "POST /v1/events", &events).await;
    let message = json!({"type": "track", "event": "Signed Up", "userId": "u1"});
    for path in words("batch import track page identify screen group alias b t p i s g a") {
        let is_batch = ["batch", "b", "import"].contains(&path);
        let body = if is_batch { json!({"batch": [message]}) } else { message.clone() };
        let route = format!("POST /v1/{path}");
        add_reply(&mut facts, &route, &source, &route, &body.to_string()).await;
    }

    project.wait_for_status("/sinks/meta/pending", 0).await;
    let faults = json!({"fault": "throttle", "fault_requests": 1, "fault_duration": "1s",
        "fault_platforms": ["meta"], "reject_events": "e1", "latency": "1ms", "token_lifetime": "1h"});
    for (route, body) in [
        ("GET /_sandbox/", ""),
        ("GET /_sandbox/requests", ""),
        ("GET /_sandbox/events/meta", ""),
        ("PUT /_sandbox/faults", &faults.to_string()),
        ("DELETE /_sandbox/faults", ""),
        ("DELETE /_sandbox/", ""),
    ] {
        add_reply(&mut facts, route, &sandbox.origin, route, body).await;
    }
    facts.assert_nothing_lost("offers/source-and-sandbox.txt");
}
