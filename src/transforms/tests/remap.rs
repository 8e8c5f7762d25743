use proptest::prelude::*;
use serde_json::{Value, json};

use super::{Targets, remap, run, run_graph, sink};

const NEEDS_ID: &str = "if .test == true { abort \"a test order\" }\n.id = string!(.id)";

fn with(mut settings: Value, key: &str, value: impl Into<Value>) -> Value {
    settings[key] = value.into();
    settings
}

fn message(source: &str, event: &str) -> String {
    run(remap(source), &[event]).failures.remove(0).1
}

#[test]
fn an_array_becomes_one_event_for_each_element() {
    let record = run(remap(". = .orders"), &[r#"{"orders":[{"n":1},"two"]}"#, r#"{"orders":[]}"#]);
    assert_eq!(record.at(0), [json!({"n": 1}), json!({"message": "two"})]);
    assert_eq!(record.outcomes, [(0, "passed"), (0, "discarded")]);
}

#[test]
fn a_program_sees_the_same_event_however_little_of_it_is_parsed() {
    let event = r#"{"a":{"b":[1,2]},"c":"7","d\u0065":{"f":1.50},"g":[{"h":1},{"h":2}],"z":null}"#;
    for source in [
        ".a.x = .de.f",
        "del(.a.b, compact: true)",
        ".x = del(.c)",
        ".x = exists(.z)",
        ".a.n, .de.error = to_int(.c)",
        ".a = object!(.a)\n.a |= {\"y\": 1}",
        ".x = length(.)",
        ".x = get!(., [\"c\"])",
        "for_each(array!(.g)) -> |_, item| { .de.last = item.h }",
        ". = unnest!(.g)",
        ". = {\"only\": .c}",
        "%kept = .c\n.x = %kept",
    ] {
        let whole = run(remap(&format!("whole = .\n{source}")), &[event]).at(0);
        assert!(!whole.is_empty(), "{source}");
        assert_eq!(run(remap(source), &[event]).at(0), whole, "{source}");
    }
}

#[test]
fn the_last_of_duplicate_keys_wins() {
    let record = run(remap(".c = .a"), &[r#"{"b":1,"a":1,"b":2,"a":2}"#]);
    assert_eq!(record.texts(), [r#"{"a":2,"b":2,"c":2}"#]);
}

#[test]
fn a_failed_event_is_never_forwarded() {
    for drop_on_error in [json!(null), json!(true), json!(false)] {
        let record =
            run(with(remap(NEEDS_ID), "drop_on_error", drop_on_error), &[r#"{ "id": 5 }"#]);
        assert!(record.delivered.is_empty());
        let message = "`string` failed at line 2, column 7: expected string, got integer";
        assert_eq!(record.failures, [(r#"{ "id": 5 }"#.to_owned(), message.to_owned())]);
    }
}

#[test]
fn abort_discards_and_return_keeps() {
    assert_eq!(run(remap(NEEDS_ID), &[r#"{"test":true}"#]).outcomes, [(0, "discarded")]);
    let record = run(remap("if .done == true { return . }\n.done = 1"), &[r#"{"done":true}"#]);
    assert_eq!(record.at(0), [json!({"done": true})]);
}

#[test]
fn dropped_events_are_annotated_originals() {
    let settings = with(remap(&format!(".seen = 1\n{NEEDS_ID}")), "reroute_dropped", true);
    let record = run(settings, &[r#"{"test":true}"#, r#"{"id":5}"#]);
    let note = json!({
        "reason": "abort", "message": "a test order",
        "component_id": "step", "component_type": "remap", "component_kind": "transform",
    });
    let dropped = record.at(1);
    assert_eq!(dropped[0], json!({"test": true, "metadata": {"dropped": note}}));
    assert_eq!(dropped[1]["metadata"]["dropped"]["reason"], "error");
    assert_eq!(record.outcomes, [(0, "passed"), (0, "passed")]);
}

#[test]
fn a_failure_is_a_dead_letter_unless_dropped_takes_it() {
    let rerouting = with(remap(NEEDS_ID), "reroute_dropped", true);
    let unread = run_graph(vec![(rerouting.clone(), vec![sink(0), Targets::default()])], &["{}"]);
    assert_eq!(unread.outcomes, [(0, "failed")]);
    assert_eq!(run(with(rerouting, "drop_on_error", false), &["{}"]).outcomes, [(0, "failed")]);
}

#[test]
fn no_message_quotes_the_event() {
    let event = r#"{"email":"Ana@Example.com","phone":2025550143,"by":{"ana@example.com":1}}"#;
    for source in [
        ".a = to_int!(.email)",
        ".a = to_float!(downcase!(.email))",
        ".a = parse_timestamp!(.email, \"%F\")",
        ".a = upcase(to_string(parse_duration!(.email, \"s\")))",
        ".a = string!(.by)",
        "assert_eq!(.phone, 1)",
        "assert!(false, message: \"bad \" + string!(.email))",
    ] {
        let message = message(source, event).to_lowercase();
        assert!(!message.contains("ana@") && !message.contains("2025550143"), "{message}");
        assert!(message.contains("failed at line 1"), "{message}");
    }
    let aborting = with(remap("abort string!(.email)"), "reroute_dropped", true);
    assert!(!run(aborting, &[event]).at(1)[0]["metadata"].to_string().contains("Ana@"));
}

#[test]
fn a_literal_message_of_the_program_is_shown() {
    let message = message("assert!(exists(.id), message: \"no order id\")", "{}");
    assert_eq!(message, "`assert` failed at line 1, column 1: no order id");
}

#[test]
fn times_without_a_zone_are_utc_unless_a_zone_is_set() {
    let parse = remap(".at = parse_timestamp!(.at, \"%F %T\")");
    let event = [r#"{"at":"2026-12-21 09:00:00"}"#];
    assert_eq!(run(parse.clone(), &event).at(0)[0]["at"], "2026-12-21T09:00:00Z");
    let in_new_york = with(parse, "timezone", "America/New_York");
    assert_eq!(run(in_new_york, &event).at(0)[0]["at"], "2026-12-21T14:00:00Z");
}

#[test]
fn a_long_id_keeps_its_digits_wherever_the_program_puts_it() {
    let event = r#"{"id":123456789012345678901234567890,"price":19.90,"tax":1.10}"#;
    let record = run(remap(".order_id = \"o-\" + to_string!(.id)\n.tax = 2.5"), &[event]);
    let expected = concat!(
        r#"{"id":123456789012345678901234567890,"#,
        r#""order_id":"o-123456789012345678901234567890","price":19.90,"tax":2.5}"#
    );
    assert_eq!(record.texts(), [expected]);
}

#[test]
fn a_lossy_decimal_is_still_a_number_to_the_program() {
    let record = run(remap(".twice = float!(.price) * 2"), &[r#"{"price":1.250}"#]);
    assert_eq!(record.texts(), [r#"{"price":1.250,"twice":2.5}"#]);
}

#[test]
fn untouched_numbers_keep_their_digits() {
    let number =
        r"-?([1-9][0-9]{0,24}|[1-9][0-9]{0,8}\.[0-9]{1,9}|0\.0{0,7}[0-9]{1,20})(e-?[0-9])?";
    proptest!(ProptestConfig::with_cases(32), |(numbers in prop::collection::vec(number, 64))| {
    // One number per event, so that a lossy one does not put the others on the slow path.
            let events: Vec<_> =
                numbers.iter().map(|n| format!(r#"{{"a":"\"1.0\\","b":[{{"c":{n}}}]}}"#)).collect();
            let events: Vec<_> = events.iter().map(String::as_str).collect();
            let record = run(remap("del(.other)"), &events);
            prop_assert_eq!(record.texts(), events);
        });
}

#[test]
fn a_long_id_keeps_its_digits_through_parse_json() {
    let event = r#"{"message":"{\"id\":12345678901234567891,\"n\":1.50}"}"#;
    let record = run(remap(". = parse_json!(del(.message))"), &[event]);
    assert_eq!(record.texts(), [r#"{"id":"12345678901234567891","n":1.5}"#]);
}

#[test]
fn a_lone_surrogate_becomes_a_replacement_character() {
    let record = run(remap(".b = del(.a)"), &[r#"{"a":"\ud83d\ude00 \\ud83d \ud83d"}"#]);
    assert_eq!(record.at(0), [json!({ "b": "\u{1f600} \\ud83d \u{fffd}" })]);
}
