//! Microsoft's UET Conversions API, the server side of a UET tag.

mod encode;
#[cfg(test)]
mod tests;
mod verdict;

use std::sync::Arc;

use jiff::Timestamp;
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
    request::{Built, Finish, post_json, version},
};
use crate::{
    event::{Event, Note},
    yaml::{Diagnostics, Id, Secret},
};

const DEFAULT_VERSION: &str = "1";

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[schemars(rename = "MicrosoftUetSettings")]
pub struct Settings {
    /// The id of the UET tag.
    tag_id: Id,
    /// The Conversions API token of that tag.
    access_token: Secret,
    /// Our event names, mapped to the event actions of conversion goals. Any other name is sent
    /// as it is.
    #[serde(default)]
    events: EventMap<String>,
    /// Your name, which Microsoft requires if you send on an advertiser's behalf.
    data_provider: Option<String>,
    /// The version of the API. Default: v1.
    #[schemars(example = &"v1")]
    version: Option<String>,
    /// What to do with an event that says nothing about consent.
    #[serde(default)]
    consent: ConsentMode,
    /// Replaces the scheme, host and port of every request.
    endpoint: Option<Endpoint>,
}

impl PlatformSettings for Settings {
    fn check(&self, diagnostics: &mut Diagnostics) {
        checks::version(diagnostics, self.version.as_deref(), DEFAULT_VERSION);
        checks::numeric_id(diagnostics, &["tag_id"], &self.tag_id);
        checks::header_value(diagnostics, &["access_token"], &self.access_token);
        names::check(
            &self.events,
            |name| !name.is_empty(),
            "expected an event action",
            diagnostics,
        );
    }

    fn profile(&self) -> Profile {
        Profile {
            kind: "microsoft_uet",
            default_batch_events: 500,
            max_batch_events: Some(1000),
            max_batch_bytes: None,
            rate: None,
            idempotent: true,
            dedup_window: None,
        }
    }

    fn build(&self) -> anyhow::Result<Arc<dyn Platform>> {
        Ok(Arc::new(MicrosoftUet(self.clone())))
    }

    fn redirect(&mut self, endpoint: Endpoint) {
        self.endpoint = Some(endpoint);
    }
}

struct MicrosoftUet(Settings);

impl MicrosoftUet {
    fn post(&self, bodies: &[&[u8]]) -> Built {
        let url = format!(
            "{}/v{}/{}/events",
            origin(self.0.endpoint.as_ref(), "https://capi.uet.microsoft.com"),
            version(self.0.version.as_deref(), DEFAULT_VERSION),
            self.0.tag_id,
        );
        post_json(url).bearer(&self.0.access_token).json(|top| {
            top.put("continueOnValidationError", true);
            top.put("dataProvider", &self.0.data_provider);
            top.put("data", Bodies(bodies));
        })
    }
}

impl Platform for MicrosoftUet {
    fn profile(&self) -> Profile {
        self.0.profile()
    }

    fn account(&self) -> String {
        self.0.tag_id.to_string()
    }

    fn secrets(&self) -> Vec<&Secret> {
        vec![&self.0.access_token]
    }

    fn encode(
        &self,
        event: &Event<'_>,
        body: &mut Vec<u8>,
        notes: &mut Vec<Note>,
    ) -> Result<Encoded, Refusal> {
        encode::encode(&self.0, event, body, notes)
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
            proves: "a request with no events was not refused for its token or its tag",
        })
    }
}
