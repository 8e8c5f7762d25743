//! Reddit's Conversions API v3.

mod encode;
#[cfg(test)]
mod tests;
mod verdict;

use std::{sync::Arc, time::Duration};

use http::header::USER_AGENT;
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
    names::{
        EventMap, {self},
    },
    oauth::{ClientAuth, Issuer},
    request::{Built, Finish, post_json, version},
};
use crate::{
    event::{Event, Note},
    yaml::{Diagnostics, Id, Secret},
};

const DEFAULT_VERSION: &str = "3";
const ISSUER: Issuer = Issuer {
    origin: "https://www.reddit.com",
    path: "/api/v1/access_token",
    scope: None,
    client_auth: ClientAuth::Basic,
};

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[schemars(rename = "RedditSettings")]
pub struct Settings {
    /// The pixel's id in Events Manager, which starts with `t2_` or `a2_`.
    pixel_id: Id,
    #[serde(flatten)]
    credentials: Credentials,
    /// The version in the API's path. Default: v3.
    #[schemars(example = &"v3")]
    version: Option<String>,
    /// Shows the events under Event Testing. Each then goes alone, at most ten a second.
    test_id: Option<String>,
    /// Our event names, mapped to a tracking type such as `LEAD` or to a custom name. The
    /// standard names are built in, and any other is sent as a custom event.
    #[serde(default)]
    events: EventMap<String>,
    /// What to do with an event that says nothing about consent.
    #[serde(default)]
    consent: ConsentMode,
    /// Replaces the scheme, host and port of every request, except those for tokens.
    endpoint: Option<Endpoint>,
}

impl PlatformSettings for Settings {
    fn check(&self, diagnostics: &mut Diagnostics) {
        checks::plain_id(diagnostics, &["pixel_id"], &self.pixel_id);
        self.credentials.check(diagnostics);
        checks::version(diagnostics, self.version.as_deref(), DEFAULT_VERSION);
        let message = "expected a name of 1 to 64 characters";
        names::check(&self.events, encode::is_event_name, message, diagnostics);
    }

    fn profile(&self) -> Profile {
        // The quota of 5,000 requests and 250,000 events a minute is spread over its seconds,
        // because there is one of 10,000 events a second too.
        let (default_events, max_events, requests, events) =
            if self.test_id.is_some() { (1, 10, 10, 10) } else { (500, 1000, 83, 4166) };
        Profile {
            kind: "reddit",
            default_batch_events: default_events,
            max_batch_events: Some(max_events),
            max_batch_bytes: None,
            rate: Some(RateCeiling {
                requests: Some(requests),
                events: Some(events),
                per: Duration::from_secs(1),
            }),
            idempotent: true,
            dedup_window: Some(Duration::from_hours(48)),
        }
    }

    fn build(&self) -> anyhow::Result<Arc<dyn Platform>> {
        Ok(Arc::new(Reddit { settings: self.clone(), login: self.credentials.login(&ISSUER)? }))
    }

    fn redirect(&mut self, endpoint: Endpoint) {
        self.credentials.redirect(&endpoint);
        self.endpoint = Some(endpoint);
    }
}

struct Reddit {
    settings: Settings,
    login: Login,
}

impl Reddit {
    fn post(&self, bodies: &[&[u8]], oauth_token: Option<&Secret>) -> Built {
        let Settings { pixel_id, test_id, endpoint, .. } = &self.settings;
        let origin = origin(endpoint.as_ref(), "https://ads-api.reddit.com");
        let version = version(self.settings.version.as_deref(), DEFAULT_VERSION);
        post_json(format!("{origin}/api/v{version}/pixels/{pixel_id}/conversion_events"))
            .secret_header("authorization", &self.login.bearer(oauth_token))
            // Reddit throttles a client that does not name itself.
            .header(
                USER_AGENT,
                format!("server:postback:{} (by {pixel_id})", env!("CARGO_PKG_VERSION")),
            )
            .json(|top| {
                top.object("data", |data| {
                    data.put("test_id", test_id);
                    data.put("events", Bodies(bodies));
                });
            })
    }
}

impl Platform for Reddit {
    fn profile(&self) -> Profile {
        self.settings.profile()
    }

    fn account(&self) -> String {
        self.settings.pixel_id.to_string()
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
            proves: "a request with no events was not refused for its token; the pixel is untried",
        })
    }
}
