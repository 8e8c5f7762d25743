//! No sink sends or keeps an event that lacks consent.

use serde_json::{Value, json};

use super::{deliver, every_sink, fixtures, project, purchase, sinks_where};
use crate::support::Sandbox;

/// Runs every sink in `mode` on an event for which the answer that applies to it is `answer`, and
/// every other answer is `others`. Returns the sinks that did not skip it for lack of consent.
async fn sinks_that_send(mode: &str, answer: Value, others: &str) -> Vec<&'static str> {
    let sandbox = Sandbox::start(&[]).await;
    let mut sending = Vec::new();
    for purpose in ["ad_user_data", "analytics"] {
        let mut event = purchase(0);
        event["consent"] = json!({"ad_user_data": others, "analytics": others});
        event["consent"][purpose] = answer.clone();
        let sinks = sinks_where(|fixture| fixture.consent == purpose);
        let project = project(&sandbox, &sinks, json!({"consent": mode}));
        let ledger = deliver(&project, event.to_string(), 0).await;
        for name in sinks {
            let is_skipped = ledger[name]["skipped_by_reason"]["no_consent"] == 1;
            assert_eq!(ledger[name]["sent"], u64::from(!is_skipped), "{name}: {}", ledger[name]);
            assert_eq!(sandbox.requests(name).await.is_empty(), is_skipped, "{name}");
            sending.extend((!is_skipped).then_some(name));
        }
    }
    sending
}

#[tokio::test]
async fn no_sink_sends_an_event_whose_consent_is_denied() {
    for mode in ["opt_out", "opt_in"] {
        assert_eq!(sinks_that_send(mode, json!("denied"), "granted").await, [""; 0], "{mode}");
    }
}

#[tokio::test]
async fn an_event_with_no_answer_is_sent_unless_the_sink_is_opt_in() {
    assert_eq!(sinks_that_send("opt_in", Value::Null, "granted").await, [""; 0]);
    assert_eq!(sinks_that_send("opt_out", Value::Null, "granted").await.len(), fixtures().len());
}

#[tokio::test]
async fn only_the_answer_that_applies_to_a_sink_decides() {
    assert_eq!(sinks_that_send("opt_in", json!("granted"), "denied").await.len(), fixtures().len());
}

/// An invalid event becomes a dead letter that holds the original input.
#[tokio::test]
async fn an_invalid_event_without_consent_is_skipped_and_not_kept() {
    let mut event = purchase(0);
    event["consent"] = json!("denied");
    event["event_time"] = json!("2999-01-01T00:00:00Z");
    let sandbox = Sandbox::start(&[]).await;
    let project = project(&sandbox, &every_sink(), json!({}));
    let ledger = deliver(&project, event.to_string(), 0).await;
    for name in every_sink() {
        assert_eq!([&ledger[name]["skipped"], &ledger[name]["dead_lettered"]], [1, 0], "{name}");
    }
}
