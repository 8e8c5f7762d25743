//! The dashboard, the monitoring routes, and `trace`.

mod access;
mod browser;
mod dead_letters;
mod metrics;
mod trace;

use reqwest::RequestBuilder;
use serde_json::Value;

use crate::support::{Answer, Received, Receiver};

/// `web` into an `http` sink named `partner`, with `api` settings added to the address.
fn config(partner: &Receiver, api: &str) -> String {
    format!(
        "api: {{ address: '127.0.0.1:0', {api} }}\n\
         sources: {{ web: {{ type: http, address: '127.0.0.1:0' }} }}\n\
         sinks:\n  partner: {{ type: http, inputs: [web], url: '{}', batch: {{ timeout: 0s }} }}\n",
        partner.origin
    )
}

/// Refuses the first `num_refusals` requests that contain `poison`, with HTML in the error.
async fn picky_partner(num_refusals: usize) -> Receiver {
    let num_seen = std::sync::atomic::AtomicUsize::new(0);
    Receiver::start(move |request: &Received| {
        let is_poisoned = String::from_utf8_lossy(&request.body).contains("poison");
        if is_poisoned && num_seen.fetch_add(1, std::sync::atomic::Ordering::Relaxed) < num_refusals
        {
            return Answer::text(400, "<b id=injected>no such product</b>");
        }
        request.accept()
    })
    .await
}

/// The status, and the `code` of a refusal.
async fn outcome(request: RequestBuilder) -> String {
    let reply = request.send().await.unwrap();
    let status = reply.status().as_u16();
    let body: Value = serde_json::from_slice(&reply.bytes().await.unwrap()).unwrap_or_default();
    body["code"].as_str().map_or(status.to_string(), |code| format!("{status} {code}"))
}
