//! What the platforms are left with.

use futures_util::future::join_all;

use super::*;

#[tokio::test]
async fn two_partial_refunds_with_a_kill_between_them_leave_the_right_total() {
    let shop = Shop::new(HTTP, &[&ADJUSTING[..], &["meta"]].concat(), "").await;
    let daemon = shop.project.start().await;
    daemon.send(lines(&[purchase("1001")])).await;
    daemon.send(lines(&[refund("1001", "r1", 10.1)])).await;
    for kind in ADJUSTING {
        shop.project.wait_for_status(&format!("/sinks/{kind}/sent"), 2).await;
    }
    daemon.kill().await;

    let daemon = shop.project.start().await;
    daemon.send(lines(&[refund("1001", "r1", 10.1), refund("1001", "r2", 20.2)])).await;
    for kind in ADJUSTING {
        shop.project.wait_for_status(&format!("/sinks/{kind}/sent"), 3).await;
        assert_eq!(shop.totals(kind).await, ["69.7"], "{kind}");
        assert_eq!(shop.skipped(kind).await, json!({"duplicate": 1}), "{kind}");
    }
    assert_eq!(shop.skipped("meta").await, json!({"no_adjustments": 3}));
    assert_eq!(shop.project.status().await["problems"], json!([]));
    assert_eq!(shop.project.files_with("buyer@example.com"), [""; 0]);

    let report = shop.project.run(&["report", "--format", "csv"], "").await.stdout;
    for row in
        ["ga4,purchase,EUR,1,100.00,", "ga4,refund,EUR,2,-30.30,", "cm360,refund,EUR,2,-30.30,"]
    {
        assert!(report.contains(row), "{report}");
    }
    let trace = shop.project.run(&["trace", "1001", "--show"], "").await.stdout;
    assert!(["r1", "r2", "no_adjustments", "69.7"].iter().all(|it| trace.contains(it)), "{trace}");
    let by_person = shop.project.run(&["trace", "--email", "buyer@example.com"], "").await;
    assert!(by_person.stdout.contains("r2"), "{by_person:?}");
}

#[tokio::test]
async fn a_purchase_and_its_refunds_add_up_in_one_request_and_in_concurrent_ones() {
    let shop = Shop::new(HTTP, &ADJUSTING, "").await;
    let daemon = shop.project.start().await;
    let refunds =
        |order, count| (0..count).map(move |n| refund(order, &format!("{order}{n}"), 0.1));
    daemon.send(lines(&Vec::from_iter([purchase("a")].into_iter().chain(refunds("a", 3))))).await;
    for kind in ADJUSTING {
        shop.wait_for_totals(kind, &["99.7"]).await;
    }
    let mut racing = Vec::from_iter(refunds("b", 8).chain(refunds("b", 8)));
    racing.insert(5, purchase("b"));
    join_all(racing.iter().map(|event| daemon.send(event.to_string()))).await;
    for kind in ADJUSTING {
        shop.project.wait_for_status(&format!("/sinks/{kind}/pending"), 0).await;
        assert_eq!(shop.totals(kind).await, ["99.7", "99.2"], "{kind}");
    }
}

#[tokio::test]
async fn refunds_without_an_event_id_differ_by_their_amount_or_their_time() {
    let shop = Shop::new(STDIN, &["google_ads", "ga4"], "").await;
    let bare = |value: Value| json!({"event_name": "Refund", "order_id": "1", "value": value});
    let at = |hours| with(bare(json!(5)), json!({"event_time": hours_ago(hours)}));
    let (earlier, later) = (at(2), at(1));
    let sale = with(purchase("1"), json!({"event_time": hours_ago(3)}));
    shop.run(&[sale, bare(json!(10)), bare(json!(20)), earlier.clone(), later], 0).await;
    shop.run(&[bare(json!("-10.00")), earlier], 0).await;
    for kind in ["google_ads", "ga4"] {
        assert_eq!(shop.totals(kind).await, ["60"], "{kind}");
        assert_eq!(shop.skipped(kind).await, json!({"duplicate": 2}));
    }
}

#[tokio::test]
async fn a_restatement_sets_the_total_and_a_cancellation_ends_it() {
    let shop = Shop::new(STDIN, &ADJUSTING, "").await;
    // An event id may be the order's own.
    let sale = with(purchase("1"), json!({"event_id": "1"}));
    shop.run(&[sale, restatement("1", 120.0), refund("1", "r1", 30.0)], 0).await;
    for kind in ADJUSTING {
        assert_eq!(shop.totals(kind).await, ["90"], "{kind}");
    }
    shop.run(&[cancellation("1"), refund("1", "r2", 90.0), restatement("1", 5.0)], 0).await;
    for kind in ADJUSTING {
        assert_eq!(shop.totals(kind).await, ["0"], "{kind}");
        assert_eq!(shop.skipped(kind).await["nothing_left"], 2, "{kind}");
    }
    assert_eq!(shop.sandbox.get("conversions/microsoft_ads").await[0]["retracted"], true);
    assert_eq!(shop.sandbox.get("conversions/google_ads").await[0]["retracted"], false);
}

#[tokio::test]
async fn each_sink_adjusts_the_value_that_it_was_sent() {
    let shop = Shop::new(STDIN, &[], "").await;
    let origin = Some(&*shop.sandbox.origin);
    let sinks = [sink("google_ads", origin, "inputs: [half]"), sink("ga4", origin, "")].concat();
    let half = "transforms: { half: { type: remap, inputs: [web], source: '.value = to_float!(.value) * 0.5' } }";
    shop.project.write("postback.yaml", format!("{}{half}", config(STDIN, &sinks)));
    shop.run(&[purchase("1"), refund("1", "r1", 20.0)], 0).await;
    assert_eq!([shop.totals("google_ads").await, shop.totals("ga4").await], [["40"], ["80"]]);
}

#[tokio::test]
async fn a_mapped_refund_is_a_custom_event_with_the_buyers_identifiers() {
    let shop = Shop::new(STDIN, &["meta"], "events: { refund: Refund }").await;
    shop.run(&[purchase("1"), refund("1", "r1", 20.0), cancellation("1")], 0).await;
    let events = shop.sandbox.get("events/meta").await;
    let named =
        |name| events.as_array().unwrap().iter().find(|it| it["event_name"] == name).unwrap();
    assert_eq!(named("Refund")["user_data"], named("Purchase")["user_data"]);
    let data = &named("Refund")["custom_data"];
    assert_eq!((data["value"].as_f64(), &data["currency"]), (Some(20.0), &json!("EUR")));
    assert_eq!(shop.skipped("meta").await, json!({"no_adjustments": 1}));
}

#[tokio::test]
async fn without_history_a_refund_is_a_custom_event() {
    let shop = Shop::new(STDIN, &[], "").await;
    let sinks = ["meta", "google_ads"].map(|kind| sink(kind, Some(&shop.sandbox.origin), ""));
    shop.project.write("postback.yaml", config(STDIN, &sinks.concat()).replace("history: {}", ""));
    shop.run(&[with(purchase("1"), json!({"event_name": "refund"}))], 0).await;
    let sent = &shop.sandbox.get("events/meta").await[0];
    assert_eq!([&sent["event_name"], &sent["event_id"]], ["refund", "refund-1"]);
    assert_eq!(shop.skipped("google_ads").await, json!({"unmapped_name": 1}));
}
