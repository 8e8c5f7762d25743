//! TikTok's Events API 2.0.

mod encode;
#[cfg(test)]
mod tests;
mod verdict;

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    Encoded, Payload, Platform, Probe, Profile, RateCeiling, Refusal, Reply, Verdict,
    catalog::PlatformSettings,
    checks,
    consent::ConsentMode,
    endpoint::{Endpoint, origin},
    json::Bodies,
    names::{
        EventMap, {self},
    },
    request::{Built, Finish, post_json, version},
};
use crate::{
    event::{Event, Note},
    yaml::{Diagnostics, Id, Secret},
};

const DEFAULT_VERSION: &str = "1.3";

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[schemars(rename = "TiktokSettings")]
pub struct Settings {
    /// The pixel's code in Events Manager. Web events go to it.
    pixel_code: Id,
    /// An Events API token, made in Events Manager.
    access_token: Secret,
    /// The offline event set that takes events from neither the web nor an app.
    offline_event_set_id: Option<Id>,
    /// The TikTok App ID that takes app events.
    app_id: Option<Id>,
    /// The version in the API's path. Default: v1.3.
    #[schemars(example = &"v1.3")]
    version: Option<String>,
    /// Shows the events under Test Events in Events Manager.
    test_event_code: Option<String>,
    /// Our event names, mapped to TikTok's. The standard names are built in, and any other is
    /// sent as a custom event.
    #[serde(default)]
    events: EventMap<String>,
    /// What to do with an event that says nothing about consent.
    #[serde(default)]
    consent: ConsentMode,
    /// Replaces the scheme, host and port of every request.
    endpoint: Option<Endpoint>,
}

impl Settings {
    /// A batch key is empty for the pixel, and otherwise names its source and that source's id.
    fn post(&self, batch_key: &str, bodies: &[&[u8]]) -> Built {
        let (source, id) = batch_key.split_once(':').unwrap_or(("web", self.pixel_code.as_str()));
        let origin = origin(self.endpoint.as_ref(), "https://business-api.tiktok.com");
        let version = version(self.version.as_deref(), DEFAULT_VERSION);
        post_json(format!("{origin}/open_api/v{version}/event/track/"))
            .secret_header("access-token", self.access_token.expose())
            .json(|top| {
                top.put("event_source", source);
                top.put("event_source_id", id);
                top.put("test_event_code", &self.test_event_code);
                top.put("data", Bodies(bodies));
            })
    }
}

impl PlatformSettings for Settings {
    fn check(&self, diagnostics: &mut Diagnostics) {
        checks::plain_id(diagnostics, &["pixel_code"], &self.pixel_code);
        checks::header_value(diagnostics, &["access_token"], &self.access_token);
        checks::version(diagnostics, self.version.as_deref(), DEFAULT_VERSION);
        names::check(&self.events, |name| !name.is_empty(), "expected a name", diagnostics);
    }

    fn profile(&self) -> Profile {
        Profile {
            kind: "tiktok",
            default_batch_events: 500,
            max_batch_events: Some(1000),
            max_batch_bytes: None,
            rate: Some(RateCeiling {
                requests: Some(1000),
                events: None,
                per: Duration::from_secs(1),
            }),
            idempotent: true,
            dedup_window: Some(Duration::from_hours(48)),
        }
    }

    fn build(&self) -> anyhow::Result<Arc<dyn Platform>> {
        Ok(Arc::new(self.clone()))
    }

    fn redirect(&mut self, endpoint: Endpoint) {
        self.endpoint = Some(endpoint);
    }
}

impl Platform for Settings {
    fn profile(&self) -> Profile {
        PlatformSettings::profile(self)
    }

    fn account(&self) -> String {
        self.pixel_code.to_string()
    }

    fn secrets(&self) -> Vec<&Secret> {
        vec![&self.access_token]
    }

    fn encode(
        &self,
        event: &Event<'_>,
        body: &mut Vec<u8>,
        notes: &mut Vec<Note>,
    ) -> Result<Encoded, Refusal> {
        encode::encode(self, event, body, notes)
    }

    fn request(&self, payload: &Payload<'_>) -> Built {
        self.post(payload.batch_key, payload.bodies)
    }

    fn verdict(&self, reply: &Reply, num_events: usize) -> Verdict {
        verdict::read(reply, num_events)
    }

    fn probe(&self, _: Option<&Secret>, _: Timestamp) -> Result<Probe, http::Error> {
        Ok(Probe::Request {
            request: Box::new(self.post("", &[])?),
            read: |reply| verdict::read(reply, 0).admitted(),
            proves: "a request with no events was not refused for its token; the pixel is untried",
        })
    }
}
