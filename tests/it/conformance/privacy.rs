//! No credential, plain email or plain phone is printed or stored, whatever goes wrong.

use serde_json::{Value, json};

use super::{SECRET, every_sink, mark, project, purchases};
use crate::support::{Api, Project, Sandbox, closed_port};

/// In lower case. The second begins the access tokens that the sandbox issues.
const FORBIDDEN: [&str; 7] =
    [SECRET, "sandbox-token", "marked.buyer", "markedbuyer", "2025550143", "202 555", "202%20555"];

/// What each route of the dashboard answers, and then the daemon's log.
async fn api_replies(project: &Project) -> Vec<(String, String)> {
    let mut config: Value =
        serde_json::from_slice(&std::fs::read(project.path("postback.yaml")).unwrap()).unwrap();
    config["api"] = json!({"address": "127.0.0.1:0"});
    config["sources"]["web"] = json!({"type": "http", "address": "127.0.0.1:0"});
    project.write("postback.yaml", config.to_string());
    let daemon = project.start_with(&["-vv"]).await;
    let api = Api::of(&daemon).await;
    let trace = format!("/api/trace?event_id={}", mark(1));
    let mut paths =
        Vec::from(["/metrics", "/api/status", "/api/dead-letters", &trace].map(String::from));
    let letters = project.dead_letters().await;
    paths.extend(
        letters.iter().map(|it| format!("/api/dead-letters/{}", it["batchId"].as_str().unwrap())),
    );
    let mut texts = Vec::new();
    for path in paths {
        texts.push((path.clone(), api.text(&path).await));
    }
    texts.push(("the daemon's log".into(), daemon.terminate().await.stderr));
    texts
}

#[tokio::test]
async fn nothing_private_is_printed_or_stored() {
    let sandbox = Sandbox::start(&["-vv"]).await;
    let project = project(&sandbox, &every_sink(), json!({"retry": {"max_retries": 0}}));
    let mut texts = Vec::new();
    let mut record = async |args: &[&str], stdin: String| {
        let output = project.run(&[&["-vv"], args].concat(), stdin).await;
        assert!(matches!(output.code, Some(0 | 3)) && !output.stdout.is_empty(), "{output:#?}");
        texts.push((args.join(" "), output.stdout + &output.stderr));
    };
    for faults in [
        json!({"reject_events": mark(1)}),
        json!({"fault": "bad-token"}),
        json!({"fault": "bad-token", "fault_platforms": ["oauth"]}),
        json!({"fault": "outage"}),
    ] {
        sandbox.set_faults(faults).await;
        record(&["run"], purchases(3)).await;
    }
    // A network error is where a URL would be quoted.
    let config = std::fs::read_to_string(project.path("postback.yaml")).unwrap();
    let (_socket, refusing) = closed_port();
    project.write("postback.yaml", config.replace(&sandbox.origin, &format!("http://{refusing}")));
    record(&["run"], purchases(1)).await;
    for format in ["text", "json"] {
        record(&["status", "--format", format], String::new()).await;
        record(&["dlq", "list", "--format", format], String::new()).await;
        record(&["preview", "--format", format], purchases(1)).await;
    }
    record(&["trace", &mark(1)], String::new()).await;
    record(&["dlq", "show", "--since", "1d"], String::new()).await;
    record(&["dlq", "replay", "--sink", "meta"], String::new()).await;
    texts.extend(api_replies(&project).await);
    texts.push(("the sandbox".into(), sandbox.daemon.log()));

    let files = glob::glob(project.path("data/**/*").to_str().unwrap()).unwrap();
    let stored = files.map(Result::unwrap).filter(|path| path.is_file()).map(std::fs::read);
    let stored = stored.collect::<Result<Vec<_>, _>>().unwrap().concat();
    let stored = String::from_utf8_lossy(&stored).into_owned();
    assert!(stored.contains(&mark(1)), "the search cannot see into the store");
    texts.push(("the data directory".into(), stored));

    for (place, text) in texts {
        let text = text.to_lowercase();
        for word in FORBIDDEN {
            assert!(!text.contains(word), "`{word}` is in {place}");
        }
    }
}
