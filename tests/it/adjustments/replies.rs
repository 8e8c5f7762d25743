//! What the platforms' errors about an adjustment lead to.

use super::*;
use crate::support::{Answer, Receiver};

/// Cancels an order for each error, all in one request, and gives the trace of each cancellation.
async fn traces<const N: usize>(kind: &str, more: &str, reply: Value) -> [String; N] {
    let platform = Receiver::start(move |request| match &*request.path {
        "/token" => Answer::json(200, json!({"access_token": "access-token", "expires_in": 3600})),
        path if path.contains("Adjustments") => Answer::json(200, reply.clone()),
        _ => Answer::json(200, json!({"requestId": "1"})),
    })
    .await;
    let more = format!("{more} retry: {{ policy: persistent }}");
    let project = Project::new(&config(HTTP, &sink(kind, Some(&platform.origin), &more)));
    let daemon = project.start().await;
    let orders = Vec::from_iter((0..N).map(|n| n.to_string()));
    let old = |order: &String| with(purchase(order), json!({"event_time": hours_ago(48)}));
    daemon.send(lines(&Vec::from_iter(orders.iter().map(old)))).await;
    project.wait_for_status(&format!("/sinks/{kind}/sent"), N).await;
    daemon.send(lines(&Vec::from_iter(orders.iter().map(|order| cancellation(order))))).await;
    let mut traces = Vec::new();
    for order in orders {
        let settled = eventually("the reply", async || {
            let trace = project.run(&["trace", &format!("cancellation-{order}")], "").await.stdout;
            (!trace.contains("pending: queued")).then_some(trace)
        });
        traces.push(settled.await);
    }
    traces.try_into().unwrap()
}

#[tokio::test]
async fn googles_errors_are_read_row_by_row() {
    let cases = [
        ("CONVERSION_EXPIRED", "(rejected)"),
        ("CONVERSION_ALREADY_RETRACTED", "sent, request id 7"),
        ("CONVERSION_NOT_FOUND", "sent, request id 7"),
        ("TOO_RECENT_CONVERSION", "pending until"),
        ("NO_CONVERSION_ACTION_FOUND", "pending until"),
    ];
    let errors = cases.iter().enumerate().map(|(index, (code, _))| {
        json!({"errorCode": {"conversionAdjustmentUploadError": code}, "message": code,
            "location": {"fieldPathElements": [{"fieldName": "conversion_adjustments", "index": index}]}})
    });
    let reply = json!({"results": [{}, {}, {}, {}, {}], "jobId": "7",
        "partialFailureError": {"code": 3, "details": [{"errors": Value::from_iter(errors)}]}});
    let traces: [_; 5] = traces("google_ads", "ads_api: true,", reply).await;
    for ((code, expected), trace) in cases.iter().zip(traces) {
        assert!(trace.contains(expected), "{code}: {trace}");
    }
}

#[tokio::test]
async fn microsoft_refuses_one_adjustment_for_good_and_another_until_the_goal_is_fixed() {
    let reply = json!({"PartialErrors": [{"Index": 0, "Code": 5623}, {"Index": 1, "Code": 5627}]});
    let [late, unsupported, fine] = traces("microsoft_ads", "", reply).await;
    assert!(late.contains("(rejected)"), "{late}");
    assert!(unsupported.contains("pending until"), "{unsupported}");
    assert!(fine.contains("sent"), "{fine}");
}
