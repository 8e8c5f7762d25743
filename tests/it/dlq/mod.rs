//! Dead letters: inspecting them, shipping them to AWS, and replaying them.

mod cloud;
mod erasure;
mod inspect;
mod left;
mod queue;
mod reload;
mod replay;
mod shipping;
mod template;

use std::ops::Range;

use serde_json::Value;

use crate::support::{Answer, Output, Project, Received, Receiver, purchases};

const STALE_TOKEN: &str = "stale-token-1";
const GOOD_TOKEN: &str = "good-token-2";
const PIPE: &str = "pipe: {type: stdin}";
const WEB: &str = "web: {type: http, address: '127.0.0.1:0'}";

/// Takes events only with the good token.
fn require_good_token(request: &Received) -> Answer {
    if request.headers["authorization"] == format!("Bearer {GOOD_TOKEN}") {
        request.accept()
    } else {
        Answer::text(401, "the token has expired")
    }
}

/// An `http` sink with batches of ten. `more` is further keys, each followed by a comma.
fn sink(name: &str, platform: &Receiver, more: &str) -> String {
    let batch = if more.contains("batch:") { "" } else { "batch: {max_events: 10}," };
    format!(
        "{name}: {{type: http, inputs: ['*'], url: '{}/events', {batch} {more} \
         auth: {{token: '${{TOKEN}}'}}}}",
        platform.origin
    )
}

fn meta(platform: &Receiver, pixel_id: u32) -> String {
    format!(
        "meta: {{type: meta, inputs: ['*'], pixel_id: {pixel_id}, access_token: '${{TOKEN}}', \
         endpoint: '{}', batch: {{timeout: 0s}}}}",
        platform.origin
    )
}

fn config(source: &str, sinks: &[String]) -> String {
    format!("sources:\n  {source}\nsinks:\n  {}\n", sinks.join("\n  "))
}

/// A project whose token has expired.
fn broken(config: &str) -> Project {
    Project::new(config).with_env("TOKEN", STALE_TOKEN)
}

/// Variables beside the config come before those of the process.
fn fix_token(project: &Project) {
    project.write("postback.env", format!("TOKEN={GOOD_TOKEN}\n"));
}

/// Another machine, which has only the config and the good token.
fn elsewhere(config: &str) -> Project {
    Project::new(config).with_env("TOKEN", GOOD_TOKEN)
}

/// Runs purchases through a project, of which some must fail.
async fn fail(project: &Project, numbers: Range<usize>) {
    project.run(&["run"], purchases(numbers)).await.expect_code(3);
}

async fn dlq(project: &Project, words: &str) -> Output {
    let args: Vec<_> = ["dlq"].into_iter().chain(words.split_whitespace()).collect();
    project.run(&args, "").await
}

#[track_caller]
fn assert_each_arrived_once(platform: &Receiver, numbers: impl IntoIterator<Item = usize>) {
    let mut arrived: Vec<_> = platform.accepted().iter().map(|it| text(&it["event_id"])).collect();
    let mut expected: Vec<_> = numbers.into_iter().map(|n| format!("e{n}")).collect();
    arrived.sort();
    expected.sort();
    assert_eq!(arrived, expected);
}

#[track_caller]
fn assert_says(output: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(output.contains(phrase), "no `{phrase}` in:\n{output}");
    }
}

fn text(value: &Value) -> String {
    value.as_str().unwrap().to_owned()
}
