//! Every `--format json` keeps its keys.

use serde_json::json;

use super::{
    facts::Facts,
    stored::{LATER, Stored},
    words,
};
use crate::support::{Project, purchase};

#[tokio::test]
async fn check_and_preview_keep_their_keys() {
    let config = "
sources: { events: { type: stdin } }
sinks:
  meta: { type: meta, inputs: [events], pixel_id: 1, access_token: t, endpoint: 'http://127.0.0.1:1' }
";
    let project = Project::new(config);
    project.write("invalid.yaml", config.replace("pixel_id", "pixel_ids"));
    let changes = [
        ("items", json!("not a list")),
        ("consent", json!({"ad_user_data": "denied"})),
        ("currency", json!(null)),
        ("event_time", json!("2020-01-01T00:00:00Z")),
        ("event_name", json!(null)),
    ];
    let events = changes.map(|(key, value)| {
        let mut event = purchase(0);
        event[key] = value;
        format!("{event}\n")
    });
    let mut facts = Facts::default();
    for command in ["check postback.yaml invalid.yaml", "check --online postback.yaml", "preview"] {
        let args = [&words(command)[..], &["--format", "json"]].concat();
        facts.add_keys(args[0], &project.run(&args, events.concat()).await.json());
    }
    facts.assert_nothing_lost("offers/json-of-configs.txt");
}

#[tokio::test]
#[ignore = "needs libfaketime: use tests/run"]
async fn the_commands_of_a_data_directory_keep_their_keys() {
    let (stored, mut facts) = (Stored::open_at(LATER).await, Facts::default());
    let letters = stored.project.dead_letters().await;
    let show_one = format!("dlq show {}", letters[0]["batchId"].as_str().unwrap());
    for (name, command) in [
        ("status", "status"),
        ("trace", "trace sent"),
        ("trace", "trace exhausted"),
        ("trace", "trace retry"),
        ("dlq list", "dlq list"),
        ("dlq show", "dlq show"),
        ("dlq show BATCH_ID", &show_one),
        ("dlq replay", "dlq replay --wait 0s"),
        ("run", "run"),
    ] {
        facts.add_keys(name, &stored.json(command).await);
    }
    facts.assert_nothing_lost("offers/json-of-data.txt");
}
