//! LinkedIn's Conversions API.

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
    json::Bodies,
    login::{Credentials, Login},
    names::EventMap,
    oauth::{ClientAuth, Issuer},
    request::{Built, Finish, post_json},
};
use crate::{
    event::{Event, Note},
    yaml::{Diagnostics, Id, Secret},
};

/// Not every month has a version, so this cannot be worked out from the date.
const DEFAULT_VERSION: &str = "202609";
const ISSUER: Issuer = Issuer {
    origin: "https://www.linkedin.com",
    path: "/oauth/v2/accessToken",
    scope: None,
    client_auth: ClientAuth::Form,
};

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[schemars(rename = "LinkedinSettings")]
pub struct Settings {
    #[serde(flatten)]
    credentials: Credentials,
    /// The API's version, as a year and a month. LinkedIn retires each after about a year.
    /// Default: 202609.
    #[schemars(example = &"202609")]
    version: Option<Id>,
    /// Our event names, mapped to the ids of conversion rules. Other events are skipped.
    #[schemars(extend("minProperties" = 1))]
    events: EventMap<Id>,
    /// What to do with an event that says nothing about consent.
    #[serde(default)]
    consent: ConsentMode,
    /// Replaces the scheme, host and port of every request, except those for tokens.
    endpoint: Option<Endpoint>,
}

impl Settings {
    fn version(&self) -> &str {
        self.version.as_ref().map_or(DEFAULT_VERSION, Id::as_str)
    }
}

impl PlatformSettings for Settings {
    fn check(&self, diagnostics: &mut Diagnostics) {
        self.credentials.check(diagnostics);
        if self.version().len() != DEFAULT_VERSION.len() || !checks::is_digits(self.version()) {
            diagnostics.add(
                &["version"],
                format!("expected a year and a month such as {DEFAULT_VERSION}"),
            );
        }
        for (name, rule_id) in &self.events {
            checks::numeric_id(diagnostics, &["events", name], rule_id);
        }
    }

    fn profile(&self) -> Profile {
        Profile {
            kind: "linkedin",
            default_batch_events: 100,
            max_batch_events: Some(5000),
            max_batch_bytes: None,
            rate: Some(RateCeiling {
                requests: Some(600),
                events: None,
                per: Duration::from_mins(1),
            }),
            // LinkedIn does not say what it does with a second copy. Its event ids make one
            // likely to be harmless, and a lost conversion is certain harm.
            idempotent: true,
            dedup_window: None,
        }
    }

    fn build(&self) -> anyhow::Result<Arc<dyn Platform>> {
        Ok(Arc::new(Linkedin { settings: self.clone(), login: self.credentials.login(&ISSUER)? }))
    }

    fn redirect(&mut self, endpoint: Endpoint) {
        self.credentials.redirect(&endpoint);
        self.endpoint = Some(endpoint);
    }
}

struct Linkedin {
    settings: Settings,
    login: Login,
}

impl Linkedin {
    fn post(&self, bodies: &[&[u8]], oauth_token: Option<&Secret>) -> Built {
        let origin = origin(self.settings.endpoint.as_ref(), "https://api.linkedin.com");
        post_json(format!("{origin}/rest/conversionEvents"))
            .secret_header("authorization", &self.login.bearer(oauth_token))
            .header("linkedin-version", self.settings.version())
            .header("x-restli-protocol-version", "2.0.0")
            .header("x-restli-method", "BATCH_CREATE")
            .json(|top| top.put("elements", Bodies(bodies)))
    }
}

impl Platform for Linkedin {
    fn profile(&self) -> Profile {
        self.settings.profile()
    }

    fn account(&self) -> String {
        // Each stored event names its rule, and a rule belongs to one account.
        "linkedin".into()
    }

    fn secrets(&self) -> Vec<&Secret> {
        self.login.secrets()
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
        self.post(payload.bodies, payload.oauth_token)
    }

    fn verdict(&self, reply: &Reply, num_events: usize) -> Verdict {
        verdict::read(reply, num_events)
    }

    fn grant(&self) -> Option<&Grant> {
        self.login.grant()
    }

    fn probe(&self, oauth_token: Option<&Secret>, _: Timestamp) -> Result<Probe, http::Error> {
        Ok(Probe::Request {
            request: Box::new(self.post(&[], oauth_token)?),
            read: |reply| verdict::read(reply, 0).admitted(),
            proves: "a request with no events was not refused for its token or its version; the rules are untried",
        })
    }
}
