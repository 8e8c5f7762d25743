//! `postback tap`, and the same feed through the API.

use std::{os::unix::fs::PermissionsExt, process::Stdio, time::Duration};

use rustix::process::Signal;
use serde_json::{Value, json};
use tokio::{
    io::{AsyncBufReadExt, BufReader, Lines},
    process::{Child, ChildStdout},
};

use crate::support::{Answer, Api, Project, Receiver, client, eventually, purchase, purchases};

const TOKEN: &str = "EAAG-meta-token";

/// `web`, a filter and `dedupe`, in front of Meta and an `http` sink.
fn config(platform: &Receiver) -> String {
    let origin = &platform.origin;
    format!(
        "sources:
  web: {{ type: http, address: '127.0.0.1:0' }}
transforms:
  real: {{ type: filter, inputs: [web], condition: '.event_name != \"ping\"' }}
  once: {{ type: dedupe, inputs: [real] }}
sinks:
  meta: {{ type: meta, inputs: [once], pixel_id: 1000, access_token: {TOKEN}, endpoint: '{origin}',
    batch: {{ timeout: 0s }}, retry: {{ policy: persistent, delays: [50ms] }} }}
  partner: {{ type: http, inputs: [once], url: '{origin}/partner', batch: {{ timeout: 0s }} }}
"
    )
}

/// A `postback tap` that the daemon has accepted.
struct Watch {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
}

impl Watch {
    async fn start(project: &Project, args: &[&str]) -> Self {
        let mut command = project.command(&[&["tap"], args].concat());
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut log = BufReader::new(child.stderr.take().unwrap()).lines();
        let first = log.next_line().await.unwrap().unwrap();
        assert!(first.contains("watching"), "{first}");
        Self { lines: BufReader::new(child.stdout.take().unwrap()).lines(), child }
    }

    async fn line(&mut self) -> Option<String> {
        let line = tokio::time::timeout(Duration::from_secs(120), self.lines.next_line()).await;
        line.expect("no line came").unwrap()
    }

    async fn record(&mut self) -> Value {
        serde_json::from_str(&self.line().await.unwrap()).unwrap()
    }

    async fn records(&mut self, count: usize) -> Vec<Value> {
        let mut records = Vec::new();
        while records.len() < count {
            records.push(self.record().await);
        }
        records
    }

    async fn exit_code(mut self) -> Option<i32> {
        eventually("tap to exit", async || self.child.try_wait().unwrap()).await.code()
    }
}

fn steps(records: &[Value]) -> Vec<String> {
    let step = |it: &Value| format!("{} {}", it["component"], it["kind"]).replace('"', "");
    records.iter().map(step).collect()
}

#[tokio::test]
async fn each_step_of_an_event_is_shown_once_and_masked() {
    let num_to_meta = std::sync::atomic::AtomicUsize::new(0);
    let platform = Receiver::start(move |request| match request.path.as_str() {
        "/partner" => Answer::text(400, "no such product"),
        _ if num_to_meta.fetch_add(1, std::sync::atomic::Ordering::Relaxed) == 0 => {
            Answer::status(503)
        }
        _ => request.accept(),
    });
    let platform = platform.await;
    let project = Project::new(&config(&platform));
    let daemon = project.start().await;
    let mut tap = Watch::start(&project, &["--format", "json"]).await;
    let mut event = purchase(1);
    event["order_id"] = "1001".into();
    event["user"]["phone"] = "12".into();
    event["url"] = "https://shop.example.com/?to=Buyer.1%40Example.com&gclid=g1".into();
    daemon.send(event.to_string()).await;

    let records = tap.records(8).await;
    let expected =
        ["web received", "real passed", "once passed", "meta encoded", "partner encoded"];
    assert_eq!(steps(&records[..5]), expected);
    let find = |kind: &str| records.iter().find(|it| it["kind"] == kind).expect(kind);
    let detail = |kind| find(kind)["detail"].as_str().unwrap();
    assert!(detail("retrying").contains("503") && detail("sent").contains("trace-1"));
    assert!(detail("dead_lettered").contains("no such product"), "{records:?}");
    assert!(records.iter().all(|record| record["event_id"] == "e1"));
    assert_eq!(records[0]["data"]["url"], "https://shop.example.com/?to=[personal]&gclid=g1");
    assert_eq!(records[3]["data"]["user_data"]["em"][0].as_str().unwrap().len(), 64);
    assert!(records[3]["notes"].to_string().contains("user.phone: "), "{}", records[3]);
    let all = json!(records).to_string();
    assert!(["Buyer", "203.0.113.9", "Mozilla"].iter().all(|it| !all.contains(it)), "{all}");

    // Routing runs twice for a duplicate, and only the second run is stored.
    daemon.send(event.to_string()).await;
    daemon.send(r#"{"event_name": "ping"}"#).await;
    let expected =
        ["web received", "real passed", "once discarded", "web received", "real discarded"];
    assert_eq!(steps(&tap.records(5).await), expected);
}

#[tokio::test]
async fn bad_input_and_refused_requests_are_shown_with_the_reason() {
    let platform = Receiver::accepting().await;
    let project = Project::new(&config(&platform));
    let daemon = project.start().await;
    let mut web = Watch::start(&project, &["web", "--format", "json"]).await;
    let mut meta = Watch::start(&project, &["meta", "--format", "json"]).await;
    let stray = format!("http://{}/v1/event?key=hush", daemon.address("web").await);
    client().post(stray).send().await.unwrap();
    assert_eq!(daemon.post(r#"{"who": "Ana", oops}"#).await.0, 400);
    let records = web.records(3).await;
    assert_eq!(steps(&records), ["web refused", "web unreadable", "web refused"]);
    assert!(records[0]["detail"].as_str().unwrap().starts_with("POST /v1/event: 404: nothing"));
    assert!(records[1]["detail"].as_str().unwrap().contains("JSON"));
    assert_eq!(records[1]["data"], r#"{"who": "***", ****}"#);

    let [mut invalid, mut refusing] = [purchase(1), purchase(2)];
    invalid["value"] = "much".into();
    refusing["consent"] = "denied".into();
    daemon.send(json!([invalid, refusing]).to_string()).await;
    let records = meta.records(3).await;
    assert_eq!(steps(&records), ["meta invalid", "meta skipped", "meta dead_lettered"]);
    assert_eq!(records[1]["detail"], "no_consent");
}

#[tokio::test]
async fn plain_shows_personal_values_but_no_secret_and_no_control_character() {
    let platform = Receiver::accepting().await;
    let project = Project::new(&config(&platform));
    let daemon = project.start().await;
    let mut taps = Vec::new();
    for format in ["text", "json"] {
        taps.push(Watch::start(&project, &["web", "--plain", "-n", "2", "--format", format]).await);
    }
    let mut event = purchase(1);
    event["event_id"] = "a\u{1b}[2J\n\u{9b}\u{202e}b".into();
    event["properties"] = json!({ "pasted": TOKEN });
    daemon.post(format!("{event:#}\nnot\u{1b}[2J json")).await;
    for mut tap in taps {
        let lines = [tap.line().await.unwrap(), tap.line().await.unwrap()].concat();
        assert!(lines.contains("Buyer.1@Example.com") && lines.contains("[secret]"), "{lines}");
        assert!(lines.contains(r"not\u001b[2J") && !lines.contains(TOKEN), "{lines}");
        assert!(!lines.contains(|it: char| it.is_control() || it == '\u{202e}'), "{lines:?}");
        assert_eq!(tap.exit_code().await, Some(0));
    }
}

#[tokio::test]
async fn it_finds_the_daemon_in_a_deep_directory_through_a_kill_a_reload_and_a_stop() {
    let (platform, data_dir) = (Receiver::accepting().await, "deep/".repeat(30));
    let project = Project::new(&config(&platform)).with_env("POSTBACK_DATA_DIR", &data_dir);
    let error = async |args| project.run(args, "").await.expect_code(1).stderr;
    assert!(error(&["tap"]).await.contains("postback is not running"));
    project.start().await.kill().await;
    assert!(error(&["tap"]).await.contains("postback is not running"));

    let daemon = project.start().await;
    let socket = project.path(&data_dir).join("tap.sock");
    assert_eq!(socket.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert!(error(&["tap", "mtea"]).await.contains("did you mean `meta`?"));
    let mut tap = Watch::start(&project, &["partner", "--data-dir", &data_dir]).await;
    let Watch { mut child, lines } = Watch::start(&project, &[]).await;
    drop(lines);
    assert_eq!(eventually("an exit", async || child.try_wait().unwrap()).await.code(), Some(141));

    daemon.signal(Signal::HUP);
    daemon.wait_for_log("reloaded").await;
    daemon.send(purchases(0..1)).await;
    assert!(tap.line().await.unwrap().contains(" encoded "));
    assert!(tap.line().await.unwrap().contains(" sent "));
    daemon.terminate().await.expect_code(0);
    assert_eq!((tap.exit_code().await, socket.exists()), (Some(0), false));
}

#[tokio::test]
async fn watchers_that_do_not_read_hold_up_nothing_and_learn_how_much_they_missed() {
    let platform = Receiver::accepting().await;
    let project = Project::new(&(config(&platform) + "api: { address: '127.0.0.1:0' }"));
    let daemon = project.start().await;
    let mut tap = Watch::start(&project, &["web", "--format", "json"]).await;
    let _stuck = Watch::start(&project, &[]).await;
    let _stuck_page = Api::of(&daemon).await.get("/api/live").send().await.unwrap();
    let ping = json!({ "event_name": "ping", "padding": "x".repeat(20_000) });
    for _ in 0..8 {
        daemon.send(format!("{ping}\n").repeat(50)).await;
    }
    let (mut num_shown, mut num_missed) = (0, 0);
    while num_shown + num_missed < 400 {
        match tap.record().await["missed"].as_u64() {
            Some(missed) => num_missed += missed,
            None => num_shown += 1,
        }
    }
    assert!(num_missed > 0 && num_shown + num_missed == 400, "{num_shown} + {num_missed}");
    let log = daemon.terminate().await.expect_code(0).stderr;
    assert!(!log.contains("unfinished connections"), "{log}");
}

#[tokio::test]
async fn the_api_streams_it_masked_to_the_current_token_only() {
    let platform = Receiver::accepting().await;
    let with_token =
        |token| format!("{}api: {{ address: '127.0.0.1:0', token: {token} }}", config(&platform));
    let project = Project::new(&with_token("first-token"));
    let daemon = project.start().await;
    let api = Api::of(&daemon).await;
    let open = async |query, token| {
        api.get(&format!("/api/live?{query}")).bearer_auth(token).send().await.unwrap()
    };
    assert_eq!(open("", "wrong").await.status(), 401);
    assert_eq!(open("component=nope", "first-token").await.status(), 400);
    let mut stream = open("component=web&plain=true&is_plain=true", "first-token").await;
    daemon.send(purchases(0..1)).await;
    let mut text = String::new();
    while !text.contains("}\n") {
        text += str::from_utf8(&stream.chunk().await.unwrap().unwrap()).unwrap();
    }
    assert!(text.contains("[personal]") && !text.contains("Buyer"), "{text}");

    project.write("postback.yaml", with_token("second-token"));
    daemon.signal(Signal::HUP);
    assert_eq!(stream.text().await.unwrap().trim(), "");
}

#[tokio::test]
async fn what_identity_fills_and_what_it_joins_by_are_masked_also_in_an_http_body() {
    let platform = Receiver::accepting().await;
    let project = Project::new(&config(&platform).replace("type: dedupe", "type: identity"));
    let daemon = project.start().await;
    let user = json!({
        "anonymous_id": "VISITOR", "external_id": "CUSTOMER", "email": "ana@example.com",
        "last_name": "Lopez", "city": "Lyon", "zip": "FR-69001", "ip": "2001:db8::143",
        "user_agent": "Mozilla/5.0",
    });
    daemon.send(json!({ "event_name": "identify", "user": user }).to_string()).await;
    let mut tap = Watch::start(&project, &["partner", "--format", "json"]).await;
    let mut event = purchase(1);
    event["user"] = json!({ "anonymous_id": "VISITOR" });
    event["ids"] = json!({ "cart_token": "CART?key=KEY" });
    daemon.send(event.to_string()).await;

    let body = tap.record().await["data"].take();
    for field in user.as_object().unwrap().keys() {
        let shown = body["user"][field].as_str().unwrap();
        let is_digest = shown.len() == 64 && shown.bytes().all(|byte| byte.is_ascii_hexdigit());
        assert!(shown == "[personal]" || is_digest, "{field} in {body}");
    }
    assert_eq!([&body["ids"]["cart_token"], &body["customer_type"]], ["[personal]", "new"]);
}
