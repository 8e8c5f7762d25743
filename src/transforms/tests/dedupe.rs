use serde_json::json;

use super::run;

fn num_passed(fields: &[&str], events: &[&str]) -> usize {
    run(json!({ "type": "dedupe", "fields": fields }), events).delivered.len()
}

#[test]
fn an_id_is_normalized_before_it_is_compared() {
    let events =
        [r#"{"id":1001}"#, r#"{"id":"1001"}"#, r#"{"id":1001.0}"#, r#"{"id":" 100\u0031"}"#];
    assert_eq!(num_passed(&["id"], &events), 1);
}

#[test]
fn a_standard_event_name_is_normalized_before_it_is_compared() {
    let events = [r#"{"event_name":"Add To Cart"}"#, r#"{"event_name":"add_to_cart"}"#];
    assert_eq!(num_passed(&["event_name"], &events), 1);
}

#[test]
fn ids_that_only_look_alike_are_different() {
    let long = [r#"{"id":18446744073709551616}"#, r#"{"id":18446744073709551617}"#];
    assert_eq!(num_passed(&["id"], &long), 2);
    assert_eq!(num_passed(&["id"], &[r#"{"id":"01"}"#, r#"{"id":"1"}"#]), 2);
    assert_eq!(num_passed(&["a", "b"], &[r#"{"a":"1b","b":"2"}"#, r#"{"a":"1","b":"b2"}"#]), 2);
}

#[test]
fn an_event_that_lacks_a_field_always_passes() {
    for event in [
        "{}",
        r#"{"event_name":"lead"}"#,
        r#"{"event_name":"lead","order_id":null}"#,
        r#"{"event_name":"lead","order_id":" "}"#,
        r#"{"event_name":"lead","order_id":"undefined"}"#,
    ] {
        assert_eq!(run(json!({ "type": "dedupe" }), &[event, event]).delivered.len(), 2, "{event}");
    }
}

#[test]
fn a_field_may_be_nested_and_listed_as_in_vector() {
    let events =
        [r#"{"user":{"id":1},"n":1}"#, r#"{"user":{"id":1},"n":2}"#, r#"{"user":{"id":2}}"#];
    let record = run(json!({ "type": "dedupe", "fields": { "match": [".user.id"] } }), &events);
    assert_eq!(record.texts(), [events[0], events[2]]);
    assert_eq!(record.outcomes, [(0, "passed"), (0, "discarded"), (0, "passed")]);
}

/// The digest is `sha256sum` of `step`, `order_id` and `1001`, each after its length in 8 bytes.
#[test]
fn stored_keys_stay_valid() {
    let record =
        run(json!({ "type": "dedupe", "fields": ["order_id"] }), &[r#"{"order_id":1001}"#]);
    let keys: Vec<_> = record.keys.iter().map(const_hex::encode).collect();
    assert_eq!(keys, ["b4ef5a864c64031a04a34353b7ff407f"]);
}

#[test]
fn an_order_may_have_several_refunds_and_restatements_but_one_purchase_or_cancellation() {
    for (name, expected) in
        [("refund", 4), ("Refund", 4), ("restatement", 4), ("purchase", 1), ("cancellation", 1)]
    {
        let events = [
            r#""event_id":"a","value":5"#,
            r#""event_id":"b","value":5"#,
            r#""event_id":"a","value":6"#,
            r#""value":5"#,
            r#""value":6"#,
            r#""value":"6""#,
        ];
        let events = events.map(|rest| format!(r#"{{"event_name":"{name}","order_id":1,{rest}}}"#));
        let events = events.each_ref().map(String::as_str);
        assert_eq!(run(json!({ "type": "dedupe" }), &events).delivered.len(), expected, "{name}");
        assert_eq!(num_passed(&["order_id", "event_name"], &events), expected, "{name}");
        assert_eq!(num_passed(&["order_id"], &events), 1, "{name}");
    }
}
