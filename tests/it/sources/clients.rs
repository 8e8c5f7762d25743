//! Segment's and RudderStack's own libraries, unchanged, in front of the sandbox's Meta.

use std::path::Path;

use serde_json::{Value, json};
use tokio::process::Command;

use super::sha256;
use crate::support::{Daemon, Project, client, python_tool, tool};

const SCRIPTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/clients");

fn python(vendor: &str) -> Command {
    let mut command = Command::new(python_tool("python"));
    command.arg(Path::new(SCRIPTS).join("purchase.py")).arg(vendor);
    command
}

fn node() -> Command {
    let mut command = Command::new("node");
    command.arg(Path::new(SCRIPTS).join("purchase.cjs"));
    command.env("NODE_PATH", tool("node_modules"));
    command
}

async fn purchase_reaches_meta(library: impl Fn() -> Command) {
    let sandbox_project = Project::new("");
    let sandbox = Daemon::spawn(sandbox_project.command(&["sandbox", "--address", "127.0.0.1:0"]));
    let origin = format!("http://{}", sandbox.wait_for_log(r"listening address=(\S+)\n").await);
    let project = Project::new(&format!(
        "sources:
  web: {{ type: http, address: '127.0.0.1:0', auth: {{ tokens: [write-key] }} }}
sinks:
  meta: {{ type: meta, inputs: [web], pixel_id: 1029384756, access_token: t, endpoint: '{origin}' }}"
    ));
    let daemon = project.start().await;
    let host = format!("http://{}", daemon.address("web").await);
    let run_with = async |write_key| {
        let mut command = library();
        command.args([host.as_str(), write_key]).env("no_proxy", "127.0.0.1").kill_on_drop(true);
        Daemon::spawn(command).wait().await
    };
    run_with("wrong-key").await.expect_code(1);
    run_with("write-key").await.expect_code(0);

    let status = project.wait_for_status("/sinks/meta/sent", 1).await;
    assert_eq!(status["sinks"]["meta"]["received"], 1);
    let taken = client().get(format!("{origin}/_sandbox/events/meta")).send().await.unwrap();
    let [event]: [Value; 1] = serde_json::from_slice(&taken.bytes().await.unwrap()).unwrap();
    assert_eq!(event["event_name"], "Purchase");
    let (user, order) = (&event["user_data"], &event["custom_data"]);
    for (key, normalized) in [
        ("em", "ana@example.com"),
        ("ph", "12025550143"),
        ("fn", "ana"),
        ("db", "19900402"),
        ("zp", "95113"),
        ("country", "us"),
        ("external_id", "c-77"),
    ] {
        assert_eq!(user[key], json!([sha256(normalized)]), "{key}");
    }
    assert_eq!(user["client_ip_address"], "203.0.113.9");
    assert_eq!(user["client_user_agent"], "Mozilla/5.0");
    assert!(user["fbc"].as_str().unwrap().ends_with(".EXAMPLE"));
    assert_eq!((&order["value"], &order["currency"]), (&json!(59.9), &json!("USD")));
    assert_eq!(order["order_id"], "1001");
    assert_eq!(order["contents"], json!([{ "id": "mug-2", "quantity": 2, "item_price": 29.95 }]));
}

#[tokio::test]
#[ignore = "needs segment-analytics-python: use tests/run"]
async fn segment_for_python() {
    purchase_reaches_meta(|| python("segment")).await;
}

#[tokio::test]
#[ignore = "needs @segment/analytics-node: use tests/run"]
async fn segment_for_node() {
    purchase_reaches_meta(node).await;
}

#[tokio::test]
#[ignore = "needs rudder-sdk-python: use tests/run"]
async fn rudderstack_for_python() {
    purchase_reaches_meta(|| python("rudderstack")).await;
}
