//! `sandbox`, `run --sandbox` and `preview`.

mod preview;

use serde_json::json;

use crate::support::{Project, Sandbox, client, purchases};

const CONFIG: &str = "
sources: { pipe: { type: stdin } }
sinks:
  meta:
    type: meta
    inputs: [pipe]
    pixel_id: 1029384756
    access_token: ${META_TOKEN}
    endpoint: ${ENDPOINT}
    retry: { delays: [10ms], max_retries: 3 }
";

#[tokio::test]
async fn an_outage_is_simulated_with_no_credentials_and_no_data_directory() {
    let project = Project::new(CONFIG);
    let flags = ["run", "--sandbox", "--fault", "outage", "--fault-requests", "2"];
    let output = project.run(&flags, purchases(0..3)).await.expect_code(0);
    let row = regex::Regex::new(r"(?m)^meta +3 +3 +0 +0 +0 +simulated an outage$").unwrap();
    assert!(row.is_match(&output.stdout), "{}", output.stdout);
    assert!(!project.path("data").exists());

    let flags = ["run", "--sandbox", "--fault", "bad-token", "--format", "json"];
    let ledger = project.run(&flags, purchases(0..3)).await.expect_code(3).json();
    assert_eq!(ledger["sinks"]["meta"]["dead_lettered"], 3);
}

#[tokio::test]
async fn a_fault_is_refused_without_the_sandbox() {
    let output = Project::new(CONFIG).run(&["run", "--fault", "outage"], "").await.expect_code(2);
    assert!(output.stderr.contains("--sandbox"), "{}", output.stderr);
}

#[tokio::test]
async fn faults_change_at_run_time_and_the_pages_show_what_arrived() {
    let sandbox = Sandbox::start(&[]).await;
    let project =
        Project::new(CONFIG).with_env("META_TOKEN", "token").with_env("ENDPOINT", &sandbox.origin);
    sandbox.set_faults(json!({"fault": "lost-reply", "fault_requests": 1})).await;
    project.run(&["run"], purchases(0..2)).await.expect_code(0);

    let totals = &sandbox.get("").await["platforms"]["meta"];
    assert_eq!([&totals["requests"], &totals["accepted"], &totals["duplicates"]], [2, 2, 2]);
    assert_eq!(sandbox.get("events/meta").await[1]["event_id"], "e1");
    let statuses: Vec<_> =
        sandbox.requests("meta").await.iter().map(|request| request["status"].clone()).collect();
    assert_eq!(statuses, [504, 200]);

    client().delete(format!("{}/_sandbox/", sandbox.origin)).send().await.unwrap();
    assert_eq!(sandbox.get("events/meta").await, json!([]));
    let summary = sandbox.daemon.terminate().await.expect_code(0).stdout;
    assert_eq!(summary, "the sandbox received no request\n");
}

#[tokio::test]
async fn a_mistaken_request_is_told_what_is_wrong() {
    let sandbox = Sandbox::start(&[]).await;
    let url = |page| format!("{}/_sandbox/{page}", sandbox.origin);
    let put = |faults: &'static str| client().put(url("faults")).body(faults);
    for (request, status, words) in [
        (put(r#"{"fault": "slow"}"#), 400, "expected one of `throttle`"),
        (put(r#"{"faults": "outage"}"#), 400, "unknown field `faults`"),
        (put(r#"{"fault_platforms": ["facebook"]}"#), 400, "unknown platform `facebook`"),
        (client().get(url("events/facebook")), 404, "GET /_sandbox/events/TYPE"),
        (client().get(url("")).header("host", "shop.example.com"), 403, "loopback"),
    ] {
        let reply = request.send().await.unwrap();
        assert_eq!(reply.status(), status);
        let text = reply.text().await.unwrap();
        assert!(text.contains(words), "{text}");
    }
}

#[tokio::test]
async fn only_loopback_is_listened_on() {
    let flags = ["sandbox", "--address", "192.0.2.1:0"];
    let output = Project::new("").run(&flags, "").await.expect_code(1);
    assert!(output.stderr.contains("only a loopback address"), "{}", output.stderr);
}
