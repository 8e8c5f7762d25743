//! Pinterest's Conversions API.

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
    names::{
        EventMap, {self},
    },
    oauth::{ClientAuth, Issuer},
    platform::account_under_test,
    probe::rehearsal,
    request::{Built, Finish, post_json, version},
};
use crate::{
    event::{Event, Note},
    yaml::{Diagnostics, Id, Secret},
};

const ORIGIN: &str = "https://api.pinterest.com";
const DEFAULT_VERSION: &str = "5";
const ISSUER: Issuer =
    Issuer { origin: ORIGIN, path: "/v5/oauth/token", scope: None, client_auth: ClientAuth::Basic };

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[schemars(rename = "PinterestSettings")]
pub struct Settings {
    /// The id of the ad account, not of its tag.
    ad_account_id: Id,
    #[serde(flatten)]
    credentials: Credentials,
    /// The version in the API's path. Default: v5.
    #[schemars(example = &"v5")]
    version: Option<String>,
    /// Has Pinterest check the events and record none. It then takes only 20 a request.
    #[serde(default)]
    test: bool,
    /// Our event names, mapped to Pinterest's. The standard names are built in, and any other is
    /// sent as it is.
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
        checks::numeric_id(diagnostics, &["ad_account_id"], &self.ad_account_id);
        self.credentials.check(diagnostics);
        checks::version(diagnostics, self.version.as_deref(), DEFAULT_VERSION);
        names::check(&self.events, |name| !name.is_empty(), "expected a name", diagnostics);
    }

    fn profile(&self) -> Profile {
        let (default_events, max_events, requests, seconds) =
            if self.test { (20, 20, 10, 1) } else { (500, 1000, 5000, 60) };
        Profile {
            kind: "pinterest",
            default_batch_events: default_events,
            max_batch_events: Some(max_events),
            max_batch_bytes: None,
            rate: Some(RateCeiling {
                requests: Some(requests),
                events: None,
                per: Duration::from_secs(seconds),
            }),
            idempotent: true,
            dedup_window: Some(Duration::from_hours(48)),
        }
    }

    fn build(&self) -> anyhow::Result<Arc<dyn Platform>> {
        Ok(Arc::new(Pinterest { settings: self.clone(), login: self.credentials.login(&ISSUER)? }))
    }

    fn redirect(&mut self, endpoint: Endpoint) {
        self.credentials.redirect(&endpoint);
        self.endpoint = Some(endpoint);
    }
}

struct Pinterest {
    settings: Settings,
    login: Login,
}

impl Pinterest {
    fn post(&self, bodies: &[&[u8]], oauth_token: Option<&Secret>, is_test: bool) -> Built {
        let settings = &self.settings;
        let url = format!(
            "{}/v{}/ad_accounts/{}/events{}",
            origin(settings.endpoint.as_ref(), ORIGIN),
            version(settings.version.as_deref(), DEFAULT_VERSION),
            settings.ad_account_id,
            if is_test { "?test=true" } else { "" },
        );
        post_json(url)
            .secret_header("authorization", &self.login.bearer(oauth_token))
            .json(|top| top.put("data", Bodies(bodies)))
    }
}

impl Platform for Pinterest {
    fn profile(&self) -> Profile {
        self.settings.profile()
    }

    fn account(&self) -> String {
        account_under_test(&self.settings.ad_account_id, self.settings.test)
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
        self.post(payload.bodies, payload.oauth_token, self.settings.test)
    }

    fn verdict(&self, reply: &Reply, num_events: usize) -> Verdict {
        verdict::read(reply, num_events)
    }

    fn grant(&self) -> Option<&Grant> {
        self.login.grant()
    }

    fn probe(&self, oauth_token: Option<&Secret>, now: Timestamp) -> Result<Probe, http::Error> {
        Ok(Probe::Request {
            request: Box::new(self.post(&[&rehearsal(self, now)], oauth_token, true)?),
            read: |reply| verdict::read(reply, 1).admitted(),
            proves: "the token may send to the ad account, in test mode",
        })
    }
}
