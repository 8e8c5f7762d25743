use serde_json::{Value, json};

use super::{Targets, config, filter, run, run_graph, sink};

fn split() -> Value {
    json!({ "type": "route", "route": {
        "big": "float!(.value) > 100.0",
        "usd": { "type": "vrl", "source": ".currency == \"USD\"" },
    }})
}

#[test]
fn a_filter_delivers_the_original_bytes() {
    let kept = r#"{ "z": 1.50, "paid": true }"#;
    let record = run(filter(".paid == true"), &[kept, "{}"]);
    assert_eq!(record.texts(), [kept]);
    assert_eq!(record.outcomes, [(0, "passed"), (0, "discarded")]);
}

#[test]
fn a_condition_that_fails_is_a_failure() {
    assert_eq!(run(filter("bool!(.paid)"), &["{}"]).outcomes, [(0, "failed")]);
}

#[test]
fn an_event_takes_every_branch_that_it_matches() {
    assert_eq!(config(split()).outputs(), [Some("big"), Some("usd"), Some("_unmatched")]);
    let (both, neither) = (r#"{"value": 200.0, "currency": "USD"}"#, r#"{"value": 2.0}"#);
    let record = run(split(), &[both, neither]);
    assert_eq!(record.delivered, [(0, both.into()), (1, both.into()), (2, neither.into())]);
    assert_eq!(record.outcomes, [(0, "passed"), (0, "passed")]);
}

#[test]
fn an_event_that_no_one_reads_is_counted_as_discarded() {
    let mut closed = split();
    closed["reroute_unmatched"] = json!(false);
    assert_eq!(run(closed, &[r#"{"value":2.0}"#]).outcomes, [(0, "discarded")]);
    let unread = vec![sink(0), sink(1), Targets::default()];
    assert_eq!(
        run_graph(vec![(split(), unread)], &[r#"{"value":2.0}"#]).outcomes,
        [(0, "discarded")]
    );
}

#[test]
fn an_event_takes_no_branch_if_one_condition_fails() {
    let record = run(split(), &[r#"{"currency":"USD"}"#]);
    assert!(record.delivered.is_empty());
    assert!(record.failures[0].1.starts_with("branch `big`: `float` failed"));
}
