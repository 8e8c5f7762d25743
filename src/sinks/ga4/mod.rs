//! Google Analytics 4's Measurement Protocol.
//!
//! It answers 204 to whatever it throws away, so every rule is applied here, before sending.

mod encode;
mod names;
mod params;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Deserialize;
use url::form_urlencoded::byte_serialize;

use super::{
    Encoded, FailureKind, Outcomes, Payload, Platform, Probe, Profile, Refusal, Reply, Verdict,
    catalog::PlatformSettings,
    consent::ConsentMode,
    endpoint::{Endpoint, origin},
    json::{Bodies, Value},
    names::EventMap,
    platform::account_under_test,
    reply::text,
    request::{Built, post_json},
};
use crate::{
    event::{Event, Note},
    yaml::{Diagnostics, Id, Secret},
};

/// GA4 takes under 130,000 bytes. The rest is for the envelope.
const MAX_BYTES: usize = 129_000;

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[schemars(rename = "Ga4Settings")]
pub struct Settings {
    /// The id of the web data stream, which starts with `G-`.
    measurement_id: Id,
    /// A Measurement Protocol secret of that stream.
    api_secret: Secret,
    /// Shows the events in DebugView. They are still recorded.
    #[serde(default)]
    debug_mode: bool,
    /// Has GA4 check the events and record none. Those that pass still count as sent.
    #[serde(default)]
    validate_only: bool,
    /// Our event names, mapped to GA4's. The standard names are built in, and any other is sent
    /// as a custom event.
    #[serde(default)]
    events: EventMap<String>,
    /// What to do with an event that says nothing about `analytics` consent.
    #[serde(default)]
    consent: ConsentMode,
    /// Replaces the scheme, host and port of every request. For collection in the EU:
    /// `https://region1.google-analytics.com`.
    endpoint: Option<Endpoint>,
}

impl PlatformSettings for Settings {
    fn check(&self, diagnostics: &mut Diagnostics) {
        let is_code =
            |code: &str| !code.is_empty() && code.bytes().all(|byte| byte.is_ascii_alphanumeric());
        if !self.measurement_id.as_str().strip_prefix("G-").is_some_and(is_code) {
            diagnostics.add(&["measurement_id"], "expected an id such as G-AB12CD34EF");
        }
        for (ours, theirs) in &self.events {
            if let Err(rule) = names::check_event(theirs) {
                diagnostics.add(&["events", ours], format!("GA4 would drop this name: {rule}"));
            }
        }
    }

    fn profile(&self) -> Profile {
        Profile {
            kind: "ga4",
            default_batch_events: 25,
            max_batch_events: Some(25),
            max_batch_bytes: Some(MAX_BYTES),
            rate: None,
            idempotent: false,
            dedup_window: None,
        }
    }

    fn build(&self) -> anyhow::Result<Arc<dyn Platform>> {
        Ok(Arc::new(Ga4(self.clone())))
    }

    fn redirect(&mut self, endpoint: Endpoint) {
        self.endpoint = Some(endpoint);
    }
}

struct Ga4(Settings);

impl Platform for Ga4 {
    fn profile(&self) -> Profile {
        self.0.profile()
    }

    fn account(&self) -> String {
        account_under_test(&self.0.measurement_id, self.0.validate_only)
    }

    fn secrets(&self) -> Vec<&Secret> {
        vec![&self.0.api_secret]
    }

    fn encode(
        &self,
        event: &Event<'_>,
        body: &mut Vec<u8>,
        notes: &mut Vec<Note>,
    ) -> Result<Encoded, Refusal> {
        encode::encode(&self.0, event, body, notes)
    }

    /// The batch key is the request's own object, which lacks only `events`.
    fn request(&self, payload: &Payload<'_>) -> Built {
        let client = payload.batch_key.strip_suffix('}').unwrap_or(payload.batch_key);
        let mut body = format!(r#"{client},"events":"#).into_bytes();
        Bodies(payload.bodies).write(&mut body);
        if self.0.validate_only {
            body.extend(br#","validation_behavior":"ENFORCE_RECOMMENDATIONS""#);
        }
        body.push(b'}');
        let url = format!(
            "{}{}/mp/collect?measurement_id={}&api_secret={}",
            origin(self.0.endpoint.as_ref(), "https://www.google-analytics.com"),
            if self.0.validate_only { "/debug" } else { "" },
            self.0.measurement_id,
            String::from_iter(byte_serialize(self.0.api_secret.expose().as_bytes())),
        );
        post_json(url).body(body)
    }

    fn verdict(&self, reply: &Reply, _: usize) -> Verdict {
        if !reply.status.is_success() {
            return reply.fault_by_status().into();
        }
        // Only `validate_only` gets an answer. It does not always name the event, so halving does.
        match &reply.json()["validationMessages"][0] {
            serde_json::Value::Null => Outcomes::Sent.into(),
            first => {
                let (code, words) = (text(&first["validationCode"]), text(&first["description"]));
                reply.explained(FailureKind::BadData, code, words).into()
            }
        }
    }

    fn confirms(&self) -> bool {
        false
    }

    fn probe(&self, _: Option<&Secret>, _: Timestamp) -> Result<Probe, http::Error> {
        Ok(Probe::Impossible(
            "GA4 answers alike to a right and a wrong secret; \
             send an event with `debug_mode: true` and look for it in DebugView",
        ))
    }
}
