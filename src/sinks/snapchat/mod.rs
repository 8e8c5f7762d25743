//! Snapchat's Conversions API v3.

mod encode;
#[cfg(test)]
mod tests;
mod verdict;

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    Encoded, Grant, Payload, Platform, Probe, Profile, Refusal, Reply, Verdict,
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
    request::{Built, Finish, escaped, post_json, version},
};
use crate::{
    event::{Event, Note},
    yaml::{Diagnostics, Id, Secret},
};

const DEFAULT_VERSION: &str = "3";
const ISSUER: Issuer = Issuer {
    origin: "https://accounts.snapchat.com",
    path: "/login/oauth2/access_token",
    scope: None,
    client_auth: ClientAuth::Form,
};

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[schemars(rename = "SnapchatSettings")]
pub struct Settings {
    /// The pixel's id in Events Manager. Web and offline events go to it.
    pixel_id: Id,
    #[serde(flatten)]
    credentials: Credentials,
    /// The Snap App ID that takes app events.
    app_id: Option<Id>,
    /// The version in the API's path. Default: v3.
    #[schemars(example = &"v3")]
    version: Option<String>,
    /// Has Snapchat check the events and record none.
    #[serde(default)]
    test: bool,
    /// The word that asks for limited data use, on which Snapchat's own pages disagree.
    /// Default: LDU.
    #[schemars(example = &"LMU")]
    limited_data_use_option: Option<String>,
    /// Our event names, mapped to Snapchat's, such as `CUSTOM_EVENT_1`. The standard names are
    /// built in, and any other is skipped unless it is here.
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
        if let Some(app_id) = &self.app_id {
            checks::plain_id(diagnostics, &["app_id"], app_id);
        }
        self.credentials.check(diagnostics);
        checks::version(diagnostics, self.version.as_deref(), DEFAULT_VERSION);
        let message = "expected a name that Snapchat knows, such as SAVE or CUSTOM_EVENT_1";
        names::check(&self.events, encode::is_event_name, message, diagnostics);
    }

    fn profile(&self) -> Profile {
        Profile {
            kind: "snapchat",
            default_batch_events: 500,
            max_batch_events: Some(2000),
            max_batch_bytes: None,
            rate: None,
            idempotent: true,
            dedup_window: Some(Duration::from_hours(48)),
        }
    }

    fn build(&self) -> anyhow::Result<Arc<dyn Platform>> {
        let login = self.credentials.login(&ISSUER)?;
        let escaped_token = login.grant().is_none().then(|| escaped(login.token(None)).into());
        Ok(Arc::new(Snapchat { settings: self.clone(), login, escaped_token }))
    }

    fn redirect(&mut self, endpoint: Endpoint) {
        self.credentials.redirect(&endpoint);
        self.endpoint = Some(endpoint);
    }
}

struct Snapchat {
    settings: Settings,
    login: Login,
    /// The token as it stands in a URL, where an error may repeat it.
    escaped_token: Option<Secret>,
}

impl Snapchat {
    /// A batch key is empty for the pixel, and otherwise the id of the app.
    fn post(&self, payload: &Payload<'_>, is_test: bool) -> Built {
        let settings = &self.settings;
        let url = format!(
            "{}/v{}/{}/events{}?access_token={}",
            origin(settings.endpoint.as_ref(), "https://tr.snapchat.com"),
            version(settings.version.as_deref(), DEFAULT_VERSION),
            if payload.batch_key.is_empty() {
                settings.pixel_id.as_str()
            } else {
                payload.batch_key
            },
            if is_test { "/validate" } else { "" },
            escaped(self.login.token(payload.oauth_token)),
        );
        post_json(url).json(|top| top.put("data", Bodies(payload.bodies)))
    }
}

impl Platform for Snapchat {
    fn profile(&self) -> Profile {
        self.settings.profile()
    }

    fn account(&self) -> String {
        account_under_test(&self.settings.pixel_id, self.settings.test)
    }

    fn secrets(&self) -> Vec<&Secret> {
        self.login.secrets().into_iter().chain(&self.escaped_token).collect()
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
        self.post(payload, self.settings.test)
    }

    fn verdict(&self, reply: &Reply, _: usize) -> Verdict {
        verdict::read(reply)
    }

    fn grant(&self) -> Option<&Grant> {
        self.login.grant()
    }

    fn probe(&self, oauth_token: Option<&Secret>, now: Timestamp) -> Result<Probe, http::Error> {
        let payload = Payload { batch_key: "", bodies: &[&rehearsal(self, now)], oauth_token };
        Ok(Probe::Request {
            request: Box::new(self.post(&payload, true)?),
            // A 400 that is not Snapchat's own proves nothing.
            read: |reply| match reply.json() {
                body if body.is_object() => verdict::read(reply).admitted(),
                _ => Err(reply.fault_by_status()),
            },
            proves: "the token may validate events for the pixel",
        })
    }
}
