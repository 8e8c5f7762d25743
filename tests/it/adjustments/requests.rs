//! Each platform's requests, as `preview` shows them. The expected bodies follow its reference.

use super::*;

/// The purchase's time, the adjustment's, and the request that the adjustment becomes.
async fn request(kind: &str, more: &str, adjustment: Value) -> (Timestamp, Timestamp, Value) {
    let (bought_at, changed_at) = (hours_ago(48), hours_ago(1));
    let sale = with(purchase("1001"), json!({"event_time": bought_at, "user": {}}));
    let events = [sale, with(adjustment, json!({"event_time": changed_at}))];
    // A batch of one keeps the purchase out of the last request.
    let sink = sink(kind, None, more).replace("timeout: 0s", "max_events: 1");
    let project = Project::new(&config(STDIN, &sink));
    let shown = project.run(&["preview", "--format", "json"], lines(&events)).await.expect_code(0);
    (bought_at, changed_at, shown.json().as_array().unwrap().last().unwrap().clone())
}

fn one_mug_back() -> Value {
    with(refund("1001", "r1", 29.9), json!({"items": [{"id": "mug", "quantity": 1}]}))
}

#[tokio::test]
async fn google_gets_the_conversion_again_with_its_new_value() {
    for (adjustment, total) in [(one_mug_back(), json!(70.1)), (cancellation("1001"), json!(0))] {
        let (bought_at, _, request) = request("google_ads", "", adjustment).await;
        assert_eq!(request["url"], "https://datamanager.googleapis.com/v1/events:ingest");
        let expected = json!([{
            "transactionId": "1001", "eventTimestamp": bought_at, "eventSource": "WEB",
            "conversionValue": total, "currency": "EUR", "adIdentifiers": {"gclid": "google-click"},
        }]);
        assert_eq!(request["body"]["events"], expected);
    }
}

#[tokio::test]
async fn a_retraction_goes_to_the_google_ads_api() {
    let more = "ads_api: true, login_customer_id: 444-555-6666";
    let (_, changed_at, request) = request("google_ads", more, cancellation("1001")).await;
    let url =
        "https://googleads.googleapis.com/v25/customers/1112223333:uploadConversionAdjustments";
    assert_eq!([&request["url"], &request["headers"]["login-customer-id"]], [url, "4445556666"]);
    let expected = json!({"partialFailure": true, "conversionAdjustments": [{
        "conversionAction": "customers/1112223333/conversionActions/987",
        "adjustmentType": "RETRACTION", "orderId": "1001",
        "adjustmentDateTime": changed_at.to_string().replace('T', " ").replace('Z', "+00:00"),
    }]});
    assert_eq!(request["body"], expected);
}

#[tokio::test]
async fn microsoft_gets_a_restatement_with_three_decimals_or_a_retraction_without_a_value() {
    let restated = json!({"AdjustmentType": "Restate", "AdjustmentValue": 70.123, "AdjustmentCurrencyCode": "EUR"});
    let retracted = json!({"AdjustmentType": "Retract"});
    for (adjustment, fields) in
        [(restatement("1001", 70.1234), restated), (cancellation("1001"), retracted)]
    {
        let (bought_at, changed_at, request) = request("microsoft_ads", "", adjustment).await;
        let url = "https://campaign.api.bingads.microsoft.com/CampaignManagement/v13/OfflineConversionAdjustments/Apply";
        assert_eq!(request["url"], url);
        let original = json!({"ConversionName": "Sale", "ConversionTime": bought_at, "MicrosoftClickId": CLICK, "AdjustmentTime": changed_at});
        assert_eq!(
            request["body"],
            json!({"OfflineConversionAdjustments": [with(original, fields)]})
        );
    }
}

#[tokio::test]
async fn cm360_gets_what_remains_of_the_value_and_the_quantity() {
    for (adjustment, value, quantity) in
        [(one_mug_back(), 70.1, "2"), (cancellation("1001"), 0.0, "0")]
    {
        let (bought_at, _, request) = request("cm360", "", adjustment).await;
        assert!(
            request["url"].as_str().unwrap().contains("/v5/userprofiles/1/conversions/batchupdate")
        );
        let expected = json!({"conversions": [{
            "floodlightConfigurationId": "22", "floodlightActivityId": "33", "gclid": "google-click",
            "ordinal": "1001", "timestampMicros": bought_at.as_microsecond().to_string(),
            "value": value, "quantity": quantity,
        }]});
        assert_eq!(request["body"], expected);
    }
}

#[tokio::test]
async fn ga4_gets_the_amount_given_back_from_the_buyers_client() {
    let from_clerk = with(one_mug_back(), json!({"ids": {"ga_client_id": "99.99"}}));
    for (adjustment, value, quantity) in
        [(from_clerk, json!(29.9), 1), (cancellation("1001"), json!(100), 3)]
    {
        let (_, changed_at, request) = request("ga4", "", adjustment).await;
        let (event, params) =
            (&request["body"]["events"][0], &request["body"]["events"][0]["params"]);
        assert_eq!([&request["body"]["client_id"], &event["name"]], ["12.34", "refund"]);
        assert_eq!(event["timestamp_micros"], changed_at.as_microsecond());
        assert_eq!([&params["transaction_id"], &params["currency"]], ["1001", "EUR"]);
        assert_eq!((&params["value"], &params["items"][0]["quantity"]), (&value, &json!(quantity)));
    }
}

#[tokio::test]
async fn a_partner_gets_adjustments_only_if_it_asks() {
    for (setting, expected) in
        [("", "skipped: no_adjustments"), ("adjustments: true", "google-click")]
    {
        let sink = format!(
            "  p: {{ type: http, inputs: [web], url: 'http://127.0.0.1:1/', envelope: single, {setting} }}"
        );
        let project = Project::new(&config(STDIN, &sink));
        let events = lines(&[purchase("1"), refund("1", "r1", 5.0)]);
        let shown = project.run(&["preview"], events).await.expect_code(0).stdout;
        assert!(shown.split_once("r1").unwrap().1.contains(expected), "{shown}");
    }
}

#[tokio::test]
async fn preview_says_that_it_knows_only_the_purchases_in_its_input() {
    let project = Project::new(&config(STDIN, &sink("ga4", None, "")));
    let shown = project.run(&["preview"], lines(&[one_mug_back()])).await.expect_code(0).stdout;
    assert!(shown.contains("unknown_order: preview does not read history"), "{shown}");
}
