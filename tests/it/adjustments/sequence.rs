//! When an adjustment may leave.

use super::*;
use crate::support::Api;

async fn letter_with(shop: &Shop, reason: &str) -> String {
    let letters = shop.project.dead_letters().await;
    let letter = letters.iter().find(|letter| letter["reason"] == reason).expect(reason);
    letter["batchId"].as_str().unwrap().into()
}

#[tokio::test]
async fn refunds_wait_for_a_pending_purchase_across_a_kill_and_then_leave_one_at_a_time() {
    let shop = Shop::new(HTTP, &["microsoft_ads"], "retry: { policy: persistent }").await;
    shop.sandbox.set_faults(json!({"fault": "outage"})).await;
    let daemon = shop.project.start().await;
    daemon.send(lines(&[purchase("1"), refund("1", "r1", 10.0), refund("1", "r2", 20.0)])).await;
    let waits = async || shop.trace("r2").await.contains("waits for its purchase").then_some(());
    eventually("the refund to wait", waits).await;
    daemon.kill().await;

    shop.sandbox.set_faults(json!({})).await;
    let _daemon = shop.project.start().await;
    shop.project.wait_for_status("/sinks/microsoft_ads/sent", 3).await;
    let events = shop.sandbox.get("events/microsoft_ads").await;
    let values = events.as_array().unwrap().iter().map(|it| it["AdjustmentValue"].as_f64());
    assert_eq!(Vec::from_iter(values), [None, Some(90.0), Some(70.0)]);
    assert!(shop.sandbox.requests("microsoft_ads").await.iter().all(|it| it["events"] == 1));
}

#[tokio::test]
async fn a_refund_follows_its_purchase_into_the_dead_letters_and_out_again() {
    let shop = Shop::new(STDIN, &["google_ads"], "").await;
    // Only the purchase has a cart.
    shop.sandbox.set_faults(json!({"reject_events": "mug"})).await;
    shop.run(&[purchase("1"), refund("1", "r1", 10.0)], 3).await;
    shop.sandbox.set_faults(json!({})).await;
    assert!(shop.trace("r1").await.contains("its purchase was not sent"));

    let alone = letter_with(&shop, "purchase_not_sent").await;
    shop.project.run(&["dlq", "replay", &alone], "").await;
    assert_eq!(shop.totals("google_ads").await, [""; 0]);
    shop.project.run(&["dlq", "replay"], "").await.expect_code(0);
    assert_eq!(shop.totals("google_ads").await, ["90"]);
}

#[tokio::test]
async fn a_replayed_total_never_overwrites_a_newer_one() {
    let shop = Shop::new(STDIN, &["google_ads"], "").await;
    shop.sandbox.set_faults(json!({"reject_events": "87.5"})).await;
    let sale = with(purchase("1"), json!({"event_time": hours_ago(1)}));
    shop.run(&[sale, refund("1", "r1", 12.5), refund("1", "r2", 20.0)], 3).await;
    shop.sandbox.set_faults(json!({})).await;
    shop.project
        .run(&["dlq", "replay", &letter_with(&shop, "rejected").await], "")
        .await
        .expect_code(0);
    assert_eq!(shop.totals("google_ads").await, ["67.5"]);
    assert_eq!(shop.skipped("google_ads").await, json!({"superseded": 1}));
}

#[tokio::test]
async fn google_retracts_only_a_conversion_that_is_a_day_old_and_the_wait_holds_up_nothing() {
    let shop = Shop::new(STDIN, &["google_ads"], "ads_api: true").await;
    let old = with(purchase("old"), json!({"event_time": hours_ago(25)}));
    shop.run(&[purchase("new"), cancellation("new"), old, refund("old", "r1", 100.0)], 0).await;
    let conversions = shop.sandbox.get("conversions/google_ads").await;
    assert_eq!([&conversions[0]["retracted"], &conversions[1]["retracted"]], [false, true]);
    assert!(shop.trace("new").await.contains("only once the purchase is older"));

    let sink = sink("google_ads", Some(&shop.sandbox.origin), "ads_api: true");
    let api = "api: { address: '127.0.0.1:0' }";
    shop.project.write("postback.yaml", format!("{}{api}", config(HTTP, &sink)));
    let daemon = shop.project.start().await;
    eventually("the retraction to be two seconds old", async || {
        let status = shop.project.status().await;
        let since = status["sinks"]["google_ads"]["oldest_pending_at"].as_str()?.parse().ok()?;
        (Timestamp::now().duration_since(since).as_secs() >= 2).then_some(())
    })
    .await;
    let metrics = Api::of(&daemon).await.text("/metrics").await;
    assert!(metrics.contains("oldest_pending_age_seconds{sink=\"google_ads\"} 0\n"), "{metrics}");
}

#[tokio::test]
#[ignore = "needs libfaketime; run with tests/run"]
async fn a_retraction_leaves_after_a_day_with_all_its_retries() {
    let shop =
        Shop::new(STDIN, &["google_ads"], "ads_api: true, retry: { policy: persistent }").await;
    shop.run(&[purchase("1"), cancellation("1")], 0).await;
    shop.sandbox.set_faults(json!({"fault": "outage", "fault_requests": 1})).await;
    let mut run = shop.project.command(&["run"]);
    run.env("LD_PRELOAD", crate::support::libfaketime()).env("FAKETIME", "+25h");
    run.env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
    crate::support::Daemon::spawn(run).wait().await.expect_code(0);
    assert_eq!(shop.sandbox.get("conversions/google_ads").await[0]["retracted"], true);
}
