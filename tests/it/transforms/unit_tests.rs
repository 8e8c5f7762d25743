use crate::support::{Output, Project};

const EXAMPLE: &str = include_str!("../../../config-examples/transforms.yaml");

async fn test(config: &str) -> Output {
    let project = Project::new(config);
    let output = project.run(&["test", "postback.yaml"], "").await;
    assert!(!project.path("data").exists(), "`test` writes nothing");
    output
}

/// The example's pipeline with other tests.
fn example_with(tests: &str) -> String {
    format!("{}\ntests:\n{tests}", EXAMPLE.split_once("\ntests:").unwrap().0)
}

#[tokio::test]
async fn the_example_passes_with_no_credentials() {
    let output = test(EXAMPLE).await.expect_code(0);
    assert!(output.stdout.ends_with("3 passed, 0 failed\n"), "{}", output.stdout);
}

#[tokio::test]
async fn the_test_in_the_manual_passes() {
    let manual = include_str!("../../../docs/testing-configs.md");
    let block = manual.split_once("```yaml\ntests:\n").unwrap().1.split_once("```").unwrap().0;
    test(&example_with(block)).await.expect_code(0);
}

#[tokio::test]
async fn a_wrong_hash_fails_and_shows_both_values() {
    let output = test(&EXAMPLE.replace("sha2(\"ana@", "sha2(\"Ana@")).await.expect_code(78);
    // `printf ana@example.com | sha256sum`
    let sent = "8e43ca37701228e74983efdbd0cff5c16b3b1e5d4e29a7c05626d4d25a018e11";
    for words in ["no event from `meta` meets condition 1", sent, "2 passed, 1 failed"] {
        assert!(output.stdout.contains(words), "{words} is not in {}", output.stdout);
    }
}

#[tokio::test]
async fn each_kind_of_failure_says_where_the_events_went() {
    let tests = r#"
  - name: missing
    input: { insert_at: web, value: '{"status": "paid"}' }
    outputs: [{ extract_from: [meta, meta_eu] }]
  - name: unwanted
    input: { insert_at: paid, type: log, log_fields: { status: paid } }
    no_outputs_from: [once]
  - name: miscounted
    input: { insert_at: paid, type: vrl, source: '. = [{"status": "paid"}, {"status": "new"}]' }
    outputs: [{ extract_from: paid, expected_event_count: 2 }]
  - name: not an event
    input: { insert_at: web, value: '{"id": ' }
    no_outputs_from: [meta]
"#;
    let output = test(&example_with(tests)).await.expect_code(78);
    for words in [
        "expected an event from `meta`, `meta_eu`, got 0",
        "note: `shop` made a dead letter: `assert` failed at line 2, column 1: the order has no id",
        "expected no event from `once`, got 1\n      event: {\"status\":\"paid\"}",
        "expected 2 events from `paid`, got 1",
        "note: `paid` discarded an event",
        "input 1 did not go in: not JSON",
        "0 passed, 4 failed",
    ] {
        assert!(output.stdout.contains(words), "{words} is not in {}", output.stdout);
    }
}

#[tokio::test]
async fn a_test_written_for_vector_sees_outputs_that_nothing_reads() {
    let config = r#"
sources: { pipe: { type: stdin } }
transforms:
  parse:
    type: remap
    inputs: [pipe]
    source: . = parse_json!(.message)
    drop_on_error: true
    reroute_dropped: true
  split: { type: route, inputs: [parse], route: { paid: .paid == true } }
sinks: { out: { type: http, inputs: [split.paid], url: "${UNSET_URL}" } }
tests:
  - name: raw text arrives in message
    inputs:
      - { insert_at: parse, value: '{"paid": false}' }
      - { insert_at: parse, type: raw, value: not JSON }
    outputs:
      - extract_from: split._unmatched
        conditions: [{ type: vrl, source: 'assert!(.paid == false)' }]
      - extract_from: parse.dropped
        conditions: [{ type: vrl, source: 'assert_eq!(.metadata.dropped.reason, "error")' }]
    no_outputs_from: [split.paid, out]
  - name: fields keep their types
    input:
      insert_at: split
      type: log
      log_fields: { paid: true, zip: "00731", "items[0].price": 2.5, user: { tags: [1] } }
    outputs:
      - extract_from: split.paid
        conditions:
          - 'assert_eq!([.zip, .items, .user.tags], ["00731", [{"price": 2.5}], [1]])'
"#;
    test(config).await.expect_code(0);
}

#[tokio::test]
async fn a_sink_is_tested_without_its_key_file() {
    let config = r#"
sources: { pipe: { type: stdin } }
sinks:
  google:
    type: google_ads
    inputs: [pipe]
    customer_id: 1234567890
    service_account_file: only-in-production.json
    events: { lead: 1 }
tests:
  - name: the click id is read from the URL
    input:
      insert_at: google
      value: '{"event_name": "lead", "url": "https://shop.example.com/?gclid=abc"}'
    outputs: [{ extract_from: google, conditions: ['.adIdentifiers.gclid == "abc"'] }]
"#;
    test(config).await.expect_code(0);
}

#[tokio::test]
async fn a_file_without_tests_does_not_pass() {
    let output = test(EXAMPLE.split_once("\ntests:").unwrap().0).await.expect_code(78);
    assert!(output.stderr.contains("postback.yaml has no `tests`"), "{}", output.stderr);
}
