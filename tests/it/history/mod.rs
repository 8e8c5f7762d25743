//! `history`, `trace` and `report`.

mod limits;
mod privacy;
mod property;
mod report;
mod trace;

use serde_json::{Value, json};

use crate::support::{Answer, Project, Received, Receiver, purchase};

const STDIN: &str = "sources: { web: { type: stdin } }\n";
const HTTP: &str = "sources: { web: { type: http, address: '127.0.0.1:0' } }\n";

/// A line of `sinks`, for a Meta sink that sends to `platform`.
fn meta(name: &str, platform: &Receiver, settings: &str) -> String {
    format!(
        "  {name}: {{ type: meta, pixel_id: 1, access_token: t, endpoint: '{}', \
         batch: {{ timeout: 0s }}, {settings} }}\n",
        platform.origin
    )
}

/// `source` into one Meta sink, after the lines in `top`.
fn config(top: &str, source: &str, platform: &Receiver) -> String {
    format!("{top}\n{source}sinks:\n{}", meta("meta", platform, "inputs: [web]"))
}

/// The event `e{n}`, of the order `o{n}`, with `fields` in place of its own.
fn order(n: usize, fields: Value) -> String {
    let mut event = purchase(n);
    event["order_id"] = json!(format!("o{n}"));
    event.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    format!("{event}\n")
}

fn orders(numbers: impl IntoIterator<Item = usize>) -> String {
    numbers.into_iter().map(|n| order(n, json!({}))).collect()
}

fn rejection(_: &Received) -> Answer {
    Answer::json(400, json!({"error": {"message": "Invalid parameter", "code": 100}}))
}

async fn json_rows(project: &Project, args: &[&str]) -> Vec<Value> {
    let output = project.run(&[args, &["--format", "json"]].concat(), "").await;
    serde_json::from_value(output.json()).unwrap()
}

/// `COMPONENT STATE` for each row of a trace, by component and then by time.
async fn states(project: &Project, id: &str) -> Vec<String> {
    let mut rows = json_rows(project, &["trace", id]).await;
    rows.sort_by_key(|row| row["component"].to_string());
    rows.iter()
        .map(|row| format!("{} {}", row["component"], row["state"]).replace('"', ""))
        .collect()
}

/// A sink's sent, skipped, failed and pending events on all days.
async fn counts(project: &Project, sink: &str) -> [u64; 4] {
    let rows = json_rows(project, &["report"]).await;
    let of_sink = || rows.iter().filter(|row| row["sink"] == sink);
    ["sent", "skipped", "failed", "pending"]
        .map(|key| of_sink().map(|row| row[key].as_u64().unwrap()).sum())
}
