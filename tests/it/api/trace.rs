use serde_json::json;

use super::{config, picky_partner};
use crate::support::{Answer, Api, Project, Receiver, purchase};

#[tokio::test]
async fn trace_tells_each_sinks_outcome_with_or_without_the_daemon() {
    let (partner, meta) = (picky_partner(1).await, Receiver::accepting().await);
    let down = Receiver::start(|_| Answer::status(503)).await;
    let to_meta = format!("type: meta, pixel_id: 1, access_token: t, endpoint: '{}'", meta.origin);
    let more = format!(
        "  meta: {{ inputs: [web], {to_meta} }}\n  \
         strict: {{ inputs: [web], consent: opt_in, {to_meta} }}\n  \
         leads: {{ inputs: [lead], {to_meta} }}\n  \
         down: {{ type: http, inputs: [web], url: '{}', retry: {{ policy: deferred }} }}\n\
         transforms: {{ lead: {{ type: filter, inputs: [web], condition: .event_name == \"lead\" }} }}",
        down.origin
    );
    let project = Project::new(&(config(&partner, "") + &more));
    let daemon = project.start().await;
    let mut event = purchase(1);
    event["event_id"] = json!("poison & co/1");
    daemon.send(event.to_string()).await;
    for pointer in ["/sinks/meta/sent", "/sinks/partner/dead_lettered", "/sinks/down/retries"] {
        project.wait_for_status(pointer, 1).await;
    }

    let steps = Api::of(&daemon).await.json("/api/trace?event_id=poison+%26+co%2F1").await;
    let sent = steps.as_array().unwrap().iter().find(|step| step["component"] == "meta").unwrap();
    assert_eq!([&sent["state"], &sent["request_id"]], ["sent", "trace-1"]);
    daemon.terminate().await;

    let batch = project.dead_letters().await[0]["batchId"].as_str().unwrap().to_owned();
    let report = project.run(&["trace", "poison & co/1"], "").await.expect_code(0).stdout;
    for (sink, outcome) in [
        ("meta", "sent, request id trace-1"),
        ("strict", "skipped: no_consent"),
        ("down", "pending until 20"),
        ("partner", &format!("in dead letter {batch} (rejected)")),
        ("lead ", "skipped: discarded"),
        ("leads", "filtered out by lead"),
    ] {
        let line = report.lines().find(|line| line.starts_with(sink));
        assert!(line.is_some_and(|line| line.contains(outcome)), "{sink} in\n{report}");
    }

    let unknown = project.run(&["trace", "poison", "--format", "json"], "").await.expect_code(1);
    assert_eq!(unknown.json(), json!([]));
    assert!(unknown.stderr.contains("no trace of this id"), "{}", unknown.stderr);
}
