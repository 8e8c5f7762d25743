//! Meta's Conversions API.

mod encode;
#[cfg(test)]
mod tests;
mod verdict;

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use ring::hmac;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    Encoded, Payload, Platform, Probe, Profile, Refusal, Reply, Verdict,
    catalog::PlatformSettings,
    checks,
    consent::ConsentMode,
    endpoint::{Endpoint, origin},
    json::Bodies,
    names::{
        EventMap, {self},
    },
    request::{Built, Finish, escaped, post_json, version},
};
use crate::{
    event::{Event, Note},
    yaml::{Diagnostics, Id, Secret},
};

const DEFAULT_VERSION: &str = "26.0";

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[schemars(rename = "MetaSettings")]
pub struct Settings {
    /// The id of the pixel, or dataset, in Events Manager.
    pixel_id: Id,
    /// A Conversions API token for that pixel.
    access_token: Secret,
    /// The secret of the token's app, if that app requires a proof of it with each call.
    app_secret: Option<Secret>,
    /// The version of the Graph API. Default: v26.0.
    #[schemars(example = &"v26.0")]
    version: Option<String>,
    /// Shows the events under Test Events in Events Manager. They are still counted.
    test_event_code: Option<String>,
    /// Our event names, mapped to Meta's. The standard names are built in, and any other is sent
    /// as a custom event.
    #[serde(default)]
    events: EventMap<String>,
    /// What to do with an event that says nothing about consent.
    #[serde(default)]
    consent: ConsentMode,
    /// Replaces the scheme, host and port of every request.
    endpoint: Option<Endpoint>,
}

impl PlatformSettings for Settings {
    fn check(&self, diagnostics: &mut Diagnostics) {
        checks::numeric_id(diagnostics, &["pixel_id"], &self.pixel_id);
        checks::version(diagnostics, self.version.as_deref(), DEFAULT_VERSION);
        let message = "expected a name of 1 to 50 characters";
        names::check(&self.events, encode::is_event_name, message, diagnostics);
    }

    fn profile(&self) -> Profile {
        Profile {
            kind: "meta",
            default_batch_events: 500,
            max_batch_events: Some(1000),
            max_batch_bytes: None,
            rate: None,
            idempotent: true,
            dedup_window: Some(Duration::from_hours(48)),
        }
    }

    fn build(&self) -> anyhow::Result<Arc<dyn Platform>> {
        let token = self.access_token.expose();
        let proof = self.app_secret.as_ref().map(|secret| {
            let key = hmac::Key::new(hmac::HMAC_SHA256, secret.expose().as_bytes());
            const_hex::encode(hmac::sign(&key, token.as_bytes())).into()
        });
        Ok(Arc::new(Meta { settings: self.clone(), escaped_token: escaped(token).into(), proof }))
    }

    fn redirect(&mut self, endpoint: Endpoint) {
        self.endpoint = Some(endpoint);
    }
}

struct Meta {
    settings: Settings,
    escaped_token: Secret,
    /// The `appsecret_proof` parameter.
    proof: Option<Secret>,
}

impl Meta {
    fn post(&self, bodies: &[&[u8]]) -> Built {
        let settings = &self.settings;
        let mut url = format!(
            "{}/v{}/{}/events?access_token={}",
            origin(settings.endpoint.as_ref(), "https://graph.facebook.com"),
            version(settings.version.as_deref(), DEFAULT_VERSION),
            settings.pixel_id,
            self.escaped_token.expose(),
        );
        if let Some(proof) = &self.proof {
            url.extend(["&appsecret_proof=", proof.expose()]);
        }
        post_json(url).json(|top| {
            top.put("data", Bodies(bodies));
            top.put("test_event_code", &settings.test_event_code);
        })
    }
}

impl Platform for Meta {
    fn profile(&self) -> Profile {
        self.settings.profile()
    }

    fn account(&self) -> String {
        self.settings.pixel_id.to_string()
    }

    fn secrets(&self) -> Vec<&Secret> {
        let tokens = [&self.settings.access_token, &self.escaped_token];
        tokens.into_iter().chain(&self.settings.app_secret).chain(&self.proof).collect()
    }

    fn encode(
        &self,
        event: &Event<'_>,
        body: &mut Vec<u8>,
        notes: &mut Vec<Note>,
    ) -> Result<Encoded, Refusal> {
        encode::encode(&self.settings, event, body, notes)
    }

    fn request(&self, payload: &Payload<'_>) -> Built {
        self.post(payload.bodies)
    }

    fn verdict(&self, reply: &Reply, num_events: usize) -> Verdict {
        verdict::read(reply, num_events)
    }

    fn probe(&self, _: Option<&Secret>, _: Timestamp) -> Result<Probe, http::Error> {
        Ok(Probe::Request {
            request: Box::new(self.post(&[])?),
            read: |reply| verdict::read(reply, 0).admitted(),
            proves: "a request with no events was not refused for its token or its pixel",
        })
    }
}
