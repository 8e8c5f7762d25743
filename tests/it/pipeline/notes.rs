//! A field that could not be used is reported, whatever becomes of its event.

use serde_json::json;

use super::*;

#[tokio::test]
async fn skipped_and_invalid_events_have_notes_in_the_ledger_and_in_a_preview() {
    let user = json!({"email": "ana%40example.com", "phone": "415 555 0100"});
    let skipped = json!({"event_name": "lead", "action_source": "email", "user": user});
    let invalid = json!({"event_name": "purchase", "user": user});
    let events = format!("{skipped}\n{skipped}\n{invalid}\n");
    let platform = Receiver::accepting().await;
    let project = piped(&platform.origin, "");

    project.run(&["run"], &events).await.expect_code(3);
    let sink = &project.status().await["sinks"]["meta"];
    assert_eq!([&sink["skipped"], &sink["dead_lettered"]], [2, 1]);
    assert_eq!(sink["field_notes"]["user.phone"], json!({"no country code": 3}));
    assert!(sink["field_notes"]["user.email"].is_object(), "{sink}");

    let previewed = project.run(&["preview", "--format", "json"], &events).await.json();
    let on_phone =
        previewed.as_array().unwrap().iter().filter(|entry| entry["field"] == "user.phone");
    assert_eq!(Vec::from_iter(on_phone.map(|entry| entry["line"].clone())), [1, 2, 3]);
}
