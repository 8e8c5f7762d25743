use reqwest::Method;

use super::*;
use crate::{
    conformance::{
        self,
        fixture::{every_sink, fixture, sinks_where},
    },
    support::{Output, Sandbox, closed_port, moto::Moto, purchases},
};

async fn check(project: &Project, format: &str) -> Output {
    project.run(&["check", "--online", "--format", format, "postback.yaml"], "").await
}

/// Each result as `sink subject result`.
fn results(output: &Output) -> Vec<String> {
    let words =
        |it: &Value| ["sink", "subject", "result"].map(|key| it[key].as_str().unwrap()).join(" ");
    output.json()[0]["online"].as_array().unwrap().iter().map(words).collect()
}

#[tokio::test]
async fn valid_credentials_pass_by_a_dry_run_and_leave_nothing_behind() {
    let google = Google::start(issue, ingest).await;
    let project = google.project(STDIN, &[OAUTH]);
    project.run(&["check", "postback.yaml"], "").await.expect_code(0);
    assert!(google.issuer.requests().is_empty());

    let output = check(&project, "text").await.expect_code(0);
    assert!(output.stdout.starts_with("postback.yaml: ok\n  passed    ads credentials: a dry run"));
    let [probe] = &google.ads.requests()[..] else { panic!("more than one request") };
    assert_eq!((bearer(probe), &probe.json()["validateOnly"]), ("marked-access-0", &json!(true)));
    assert!(!project.path("data").exists());
}

#[tokio::test]
async fn a_refusal_fails_the_check_and_shows_no_secret() {
    for (google, words) in [
        (Google::start(revoke, ingest).await, "a person must sign in again"),
        (Google::start(issue, unauthenticated).await, "UNAUTHENTICATED: [secret] has expired"),
    ] {
        let Output { stdout, stderr, .. } =
            check(&google.project(STDIN, &[OAUTH]), "text").await.expect_code(1);
        assert!(stdout.contains("FAILED    ads credentials") && stdout.contains(words), "{stdout}");
        assert!(!stdout.contains(": ok") && !(stdout + &stderr).contains("marked-"));
    }
}

#[tokio::test]
async fn it_shares_rotated_tokens_with_the_service() {
    let google = Google::start(rotate, ingest).await;
    let project = google.project(STDIN, &[OAUTH]);
    project.run(&["run"], purchases([0])).await.expect_code(0);
    check(&project, "text").await.expect_code(0);
    project.run(&["run"], purchases([1])).await.expect_code(0);
    let expected = ["marked-refresh-0", "marked-refresh-1", "marked-refresh-2"];
    assert_eq!(google.refresh_tokens_seen(), expected);
}

/// A sink of every type, each named after it, that sends to `origin`.
fn every_type(origin: &str) -> Project {
    conformance::project_of(&conformance::config(origin, &every_sink(), json!({})))
}

/// Asserts that every type that can be tried has `result`, and that the others say they cannot.
#[track_caller]
fn assert_every_type(output: &Output, result: &str) {
    let results = results(output);
    assert_eq!(results.len(), every_sink().len());
    for found in results {
        let sink = found.split(' ').next().unwrap();
        let expected = if fixture(sink).has_probe { result } else { "unproved" };
        assert_eq!(found, format!("{sink} credentials {expected}"), "{}", output.stdout);
    }
    assert!(!output.stdout.contains("marked-"), "{}", output.stdout);
}

#[tokio::test]
async fn no_type_passes_when_it_is_refused_or_reaches_no_platform() {
    for status in [401, 200] {
        let server = Receiver::start(move |request| match &*request.path {
            "/token" => issue(request),
            path => Answer::text(status, &format!("<html>{path} {:?}", request.headers)),
        });
        let server = server.await;
        let project = every_type(&server.origin);
        assert_every_type(&check(&project, "json").await.expect_code(1), "failed");
        // A sink that cannot be tried makes no request.
        let num_tokens = sinks_where(|fixture| fixture.settings.contains_key("oauth")).len();
        let num_probes = sinks_where(|fixture| fixture.has_probe).len();
        assert_eq!(server.requests().len(), num_tokens + num_probes);
    }
    let (_socket, closed) = closed_port();
    let project = every_type(&format!("http://{closed}"));
    assert_every_type(&check(&project, "json").await.expect_code(1), "failed");
}

#[tokio::test]
async fn every_type_passes_in_the_sandbox_which_records_nothing() {
    let sandbox = Sandbox::start(&[]).await;
    let project = every_type(&sandbox.origin);
    assert_every_type(&check(&project, "json").await.expect_code(0), "passed");

    let summary = sandbox.get("").await;
    let platforms = summary["platforms"].as_object().unwrap();
    assert!(platforms.len() >= 10 && platforms.values().all(|it| it["accepted"] == 0), "{summary}");
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn the_bucket_and_the_queue_are_looked_for() {
    let (google, moto) = (Google::start(issue, ingest).await, Moto::start().await);
    let queue = moto.create_queue("letters", json!({})).await;
    let dlq = format!(
        "dlq: {{ type: s3_sqs, bucket: letters, queue_url: '{queue}', region: us-east-1, \
         endpoint: '{}' }}",
        moto.endpoint
    );
    let project = google.project(STDIN, &[OAUTH, &dlq]);
    let output = check(&project, "json").await.expect_code(1);
    assert_eq!(results(&output), ["ads credentials passed", "ads dlq failed", "ads dlq passed"]);

    assert!(moto.s3(Method::PUT, "letters", "").await.0.is_success());
    check(&project, "json").await.expect_code(0);
    assert_eq!(moto.num_messages(&queue).await, 0);
}
