//! What history must not hold. So few events are not compressed, and can be searched for.

use std::fs;

use super::*;
use crate::{sources::sha256, support::eventually};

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
async fn an_identify_that_reaches_a_sink_leaves_nothing_of_the_visitor() {
    let platform = Receiver::accepting().await;
    let project = Project::new(&config("history: {}", STDIN, &platform));
    let user = json!({"anonymous_id": "v", "email": "bob@example.org", "ip": "203.0.113.77"});
    let refusal = json!({"event_name": "identify", "user": user, "consent": false});
    project.run(&["run"], order(1, refusal)).await.expect_code(0);

    assert_eq!(states(&project, "o1").await, ["meta skipped"]);
    assert!(!is_in_history(&project, "203.0.113.77"));
    project.run(&["trace", "--email", "bob@example.org"], "").await.expect_code(1);
}

#[tokio::test]
async fn ids_and_names_that_hold_a_personal_value_are_not_kept_and_are_still_found() {
    let platform = Receiver::accepting().await;
    let project = Project::new(&config("history: {}", STDIN, &platform));
    let user = json!({"email": "ada@example.org", "phone": "+13125550142"});
    let events = [
        order(
            1,
            json!({"user": user, "event_id": "lead-ada@example.org", "order_id": "3125550142"}),
        ),
        order(
            2,
            json!({"event_name": "Wrote to ada@example.org", "ids": {"cart_token": "CART-7"}}),
        ),
    ];
    project.run(&["run"], events.concat()).await.expect_code(0);

    assert!(is_in_history(&project, "hashed-event:"));
    for text in ["ada@", "3125550142", "CART-7"] {
        assert!(!is_in_history(&project, text), "{text}");
    }
    let rows = json_rows(&project, &["trace", "--email", "ada@example.org"]).await;
    let shown = ["event_id", "order_id"].map(|key| rows[0][key].as_str().unwrap());
    for id in ["lead-ada@example.org", "3125550142"].into_iter().chain(shown) {
        assert_eq!(states(&project, id).await, ["meta sent"], "{id}");
    }
    let rows = json_rows(&project, &["report"]).await;
    assert_eq!(Vec::from_iter(rows.iter().map(|it| &it["event_name"])), ["(personal)", "purchase"]);
}

#[tokio::test]
async fn an_external_id_that_is_an_address_or_a_number_reaches_no_file() {
    let ga4 = Receiver::start(|_| Answer::status(204)).await;
    let project = Project::new(&format!(
        "history: {{}}\n{STDIN}sinks:
  ga4: {{ type: ga4, inputs: [web], measurement_id: G-TEST123, api_secret: secret, endpoint: '{}' }}",
        ga4.origin
    ));
    let users = [
        json!({"external_id": "ada@example.org"}),
        json!({"external_id": "(312) 555-0142"}),
        json!({"external_id": "312-555-0142"}),
        json!({"external_id": "3125550142", "phone": sha256("13125550142")}),
        json!({"external_id": "020 7946 0958", "phone": sha256("+442079460958"), "country": "GB"}),
        json!({"external_id": "7001234567", "phone": sha256("13125550142")}),
    ];
    let event = |(n, user)| order(n, json!({"user": user, "ids": {"ga_client_id": "1.2"}}));
    let events = String::from_iter(users.into_iter().enumerate().map(event));
    project.run(&["run"], events).await.expect_code(0);

    for text in ["ada@", "555-0142", "3125550142", "7946 0958"] {
        assert_eq!(project.files_with(text), [""; 0], "{text}");
    }
    assert!(ga4.requests().iter().any(|request| request.json()["user_id"] == "7001234567"));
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
