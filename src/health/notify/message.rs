//! The body of a notification.

use serde_json::{Value, json};

use super::schedule::{Notification, State};
use crate::{config::NotifyKind, health::Problem};

pub fn body(kind: NotifyKind, customer: &str, notification: &Notification) -> Value {
    match kind {
        NotifyKind::Slack => slack(customer, notification),
        NotifyKind::Webhook => {
            let mut body = json!(notification.problem);
            body["customer"] = customer.into();
            body["state"] = json!(notification.state);
            body
        }
    }
}

/// Slack's markup has no escape for `*`, `_` or a backtick, so the message switches it off.
fn slack(customer: &str, Notification { problem, state }: &Notification) -> Value {
    let (title, Problem { since, message, action, .. }) = (problem.title(), problem);
    let text = match state {
        State::Open => format!("{customer}: {title} since {since:.0}\n{message}\n{action}"),
        State::Resolved => format!("{customer}: {title} is resolved. It began at {since:.0}."),
    };
    json!({
        "text": escape(&text),
        "mrkdwn": false,
        "parse": "none",
        "unfurl_links": false,
        "unfurl_media": false,
    })
}

/// The three characters that Slack asks to be escaped. They make links and mentions.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
