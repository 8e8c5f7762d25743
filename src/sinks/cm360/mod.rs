//! Floodlight conversions, through Campaign Manager 360's `conversions.batchinsert`.

mod encode;
#[cfg(test)]
mod tests;
mod verdict;

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    Encoded, Grant, Payload, Platform, Probe, Profile, RateCeiling, Refusal, Reply, Verdict,
    catalog::PlatformSettings,
    checks,
    consent::ConsentMode,
    endpoint::{Endpoint, origin},
    google::{ActivitySettings, Credentials},
    json::Bodies,
    names::EventMap,
    request::{Built, Finish, post_json, version},
};
use crate::{
    event::{Event, Note},
    yaml::{Diagnostics, Id, Secret},
};

const DEFAULT_VERSION: &str = "5";
const SCOPE: &str = "https://www.googleapis.com/auth/ddmconversions";

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[schemars(rename = "Cm360Settings")]
pub struct Settings {
    /// The id of a user profile that may insert offline conversions.
    profile_id: Id,
    /// The id of the Floodlight configuration.
    configuration_id: Id,
    #[serde(flatten)]
    credentials: Credentials,
    /// Our event names, mapped to the ids of Floodlight activities. Other events are skipped.
    #[schemars(extend("minProperties" = 1))]
    events: EventMap<Id>,
    #[serde(flatten)]
    activity: ActivitySettings,
    /// The version of the Campaign Manager 360 API. Default: v5.
    #[schemars(example = &"v5")]
    version: Option<String>,
    /// What to do with an event that says nothing about consent.
    #[serde(default)]
    consent: ConsentMode,
    /// Replaces the scheme, host and port of every request, except those for tokens.
    endpoint: Option<Endpoint>,
}

impl PlatformSettings for Settings {
    fn check(&self, diagnostics: &mut Diagnostics) {
        checks::version(diagnostics, self.version.as_deref(), DEFAULT_VERSION);
        checks::numeric_id(diagnostics, &["profile_id"], &self.profile_id);
        checks::numeric_id(diagnostics, &["configuration_id"], &self.configuration_id);
        for (ours, activity) in &self.events {
            checks::numeric_id(diagnostics, &["events", ours], activity);
        }
        self.credentials.check(diagnostics);
        self.activity.check(diagnostics);
    }

    fn profile(&self) -> Profile {
        Profile {
            kind: "cm360",
            default_batch_events: 500,
            max_batch_events: Some(1000),
            max_batch_bytes: None,
            rate: Some(RateCeiling {
                requests: Some(1),
                events: None,
                per: Duration::from_secs(1),
            }),
            idempotent: true,
            dedup_window: None,
        }
    }

    fn build(&self) -> anyhow::Result<Arc<dyn Platform>> {
        let profile_url = format!(
            "{}/dfareporting/v{}/userprofiles/{}",
            origin(self.endpoint.as_ref(), "https://dfareporting.googleapis.com"),
            version(self.version.as_deref(), DEFAULT_VERSION),
            self.profile_id,
        );
        let grant = self.credentials.grant(SCOPE)?;
        Ok(Arc::new(Cm360 { settings: self.clone(), grant, profile_url }))
    }

    fn redirect(&mut self, endpoint: Endpoint) {
        self.credentials.redirect(&endpoint);
        self.endpoint = Some(endpoint);
    }
}

struct Cm360 {
    settings: Settings,
    grant: Grant,
    profile_url: String,
}

impl Platform for Cm360 {
    fn profile(&self) -> Profile {
        self.settings.profile()
    }

    fn account(&self) -> String {
        self.settings.configuration_id.to_string()
    }

    fn secrets(&self) -> Vec<&Secret> {
        self.grant.secrets()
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
        // The reply repeats every conversion. Indented, it can pass the size that is read.
        post_json(format!("{}/conversions/batchinsert?prettyPrint=false", self.profile_url))
            .oauth(payload.oauth_token)
            .json(|top| top.put("conversions", Bodies(payload.bodies)))
    }

    fn verdict(&self, reply: &Reply, num_events: usize) -> Verdict {
        verdict::read(reply, num_events).into()
    }

    fn grant(&self) -> Option<&Grant> {
        Some(&self.grant)
    }

    fn probe(&self, token: Option<&Secret>, _: Timestamp) -> Result<Probe, http::Error> {
        Ok(Probe::Request {
            request: Box::new(http::Request::get(&self.profile_url).oauth(token).body(Vec::new())?),
            read: verdict::read_profile,
            proves: "the token can read the user profile; \
                     the configuration and the activities cannot be tried",
        })
    }
}
