//! What history must not hold. So few events are not compressed, and can be searched for.

use std::fs;

use super::*;
use crate::support::eventually;

/// Whether history's own rows have `text`. The backlog's old pages are not its concern.
fn is_in_history(project: &Project, text: &str) -> bool {
    let db = rusqlite::Connection::open(project.path("data/outbox.sqlite")).unwrap();
    let query = "SELECT 1 FROM history_blocks WHERE instr(data, ?1)
                 UNION SELECT 1 FROM key_log WHERE instr(block, ?1)";
    db.prepare(query).unwrap().exists([text.as_bytes()]).unwrap()
}

#[tokio::test]
async fn it_holds_no_plain_personal_value_nor_what_consent_forbade() {
    let platform = Receiver::accepting().await;
    let partner =
        format!("  partner: {{ type: http, inputs: [web], url: '{}' }}\n", platform.origin);
    let project = Project::new(&(config("history: {}", STDIN, &platform) + &partner));
    let user = json!({"email": "ada@example.org", "phone": "+13125550142", "last_name": "Lovelace",
                      "user_agent": "Permitted/1.0"});
    let permitted = order(1, json!({"user": user, "note": "call Lovelace"}));
    let user =
        json!({"email": "bob@example.org", "ip": "203.0.113.77", "user_agent": "Refused/1.0"});
    let refused = order(2, json!({"user": user, "consent": {"ad_user_data": false}}));
    project.run(&["run"], permitted + &refused).await.expect_code(0);

    assert!(is_in_history(&project, "Permitted/1.0"));
    for text in ["ada@", "3125550142", "ovelace", "bob@", "203.0.113.77", "Refused/1.0"] {
        assert!(!is_in_history(&project, text), "{text}");
    }
    assert_eq!(states(&project, "o2").await, ["meta skipped", "partner skipped"]);
    project.run(&["trace", "--email", "bob@example.org"], "").await.expect_code(1);
    let rows = json_rows(&project, &["trace", "o1", "--show"]).await;
    let masked = rows.iter().filter(|row| row["body_masked"] == true);
    assert_eq!(Vec::from_iter(masked.map(|row| &row["component"])), ["partner"]);
}

#[tokio::test]
async fn what_expires_leaves_the_files() {
    let platform = Receiver::accepting().await;
    let project = Project::new(&config("history: {}", STDIN, &platform));
    let is_in_a_file = || {
        let files = fs::read_dir(project.path("data")).unwrap();
        let mut contents = files.filter_map(|file| fs::read(file.unwrap().path()).ok());
        contents.any(|bytes| String::from_utf8_lossy(&bytes).contains("203.0.113.9"))
    };
    project.run(&["run"], orders([1])).await.expect_code(0);
    assert!(is_in_a_file());

    project.write("postback.yaml", config("history: { retention: 1s }", HTTP, &platform));
    let _daemon = project.start().await;
    eventually("the event to be erased", async || (!is_in_a_file()).then_some(())).await;
}
