//! Google Ads conversions, through the Data Manager API.

mod encode;
#[cfg(test)]
mod tests;
mod verdict;

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    Encoded, Grant, Payload, Platform, Probe, Profile, RateCeiling, Refusal, Reply, Verdict,
    catalog::PlatformSettings,
    checks,
    consent::ConsentMode,
    endpoint::{Endpoint, origin},
    google::{Credentials, Variables},
    json::{
        Bodies, Object, {self},
    },
    names::{EventMap, mapped},
    platform::account_under_test,
    request::{Built, Finish, post_json, version},
};
use crate::{
    event::{Event, Note},
    yaml::{Diagnostics, Id, Secret},
};

const DEFAULT_VERSION: &str = "1";
const SCOPE: &str = "https://www.googleapis.com/auth/datamanager";
const MAX_DESTINATIONS: usize = 10;

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[schemars(rename = "GoogleAdsSettings")]
pub struct Settings {
    /// The ten-digit id of the account that owns the conversion actions.
    customer_id: Id,
    /// The id of the manager account, if access goes through one.
    login_customer_id: Option<Id>,
    #[serde(flatten)]
    credentials: Credentials,
    /// Our event names, mapped to the ids of conversion actions. Other events are skipped.
    #[schemars(extend("minProperties" = 1))]
    events: EventMap<Id>,
    /// The account's custom variables, mapped to names in the event's `properties`.
    #[serde(default)]
    custom_variables: Variables,
    /// Has Google check the events and record none. They still count as sent.
    #[serde(default)]
    validate_only: bool,
    /// The version of the Data Manager API. Default: v1.
    #[schemars(example = &"v1")]
    version: Option<String>,
    /// What to do with an event that says nothing about consent.
    #[serde(default)]
    consent: ConsentMode,
    /// Replaces the scheme, host and port of every request, except those for tokens.
    endpoint: Option<Endpoint>,
}

/// Google Ads shows an id as `111-222-3333`, and its API takes only the digits.
fn digits(customer_id: &Id) -> String {
    customer_id.as_str().replace('-', "")
}

impl PlatformSettings for Settings {
    fn check(&self, diagnostics: &mut Diagnostics) {
        checks::version(diagnostics, self.version.as_deref(), DEFAULT_VERSION);
        let manager = self.login_customer_id.as_ref().map(|id| ("login_customer_id", id));
        for (key, id) in [("customer_id", &self.customer_id)].into_iter().chain(manager) {
            if !checks::is_digits(&digits(id)) {
                diagnostics.add(&[key], "expected a customer id such as 111-222-3333");
            }
        }
        for (ours, action) in &self.events {
            checks::numeric_id(diagnostics, &["events", ours], action);
        }
        self.credentials.check(diagnostics);
    }

    fn profile(&self) -> Profile {
        Profile {
            kind: "google_ads",
            default_batch_events: 500,
            max_batch_events: Some(2000),
            max_batch_bytes: None,
            rate: Some(RateCeiling {
                requests: Some(300),
                events: None,
                per: Duration::from_mins(1),
            }),
            idempotent: true,
            dedup_window: None,
        }
    }

    fn build(&self) -> anyhow::Result<Arc<dyn Platform>> {
        let batch_key = |(ours, action): (&String, &Id)| (ours.clone(), format!("{action} {ours}"));
        Ok(Arc::new(GoogleAds {
            settings: self.clone(),
            grant: self.credentials.grant(SCOPE)?,
            batch_keys: self.events.iter().map(batch_key).collect(),
        }))
    }

    fn redirect(&mut self, endpoint: Endpoint) {
        self.credentials.redirect(&endpoint);
        self.endpoint = Some(endpoint);
    }
}

struct GoogleAds {
    settings: Settings,
    grant: Grant,
    /// An action's id and its key in `events`. One action to a request keeps a fault of that
    /// action from failing the events of another.
    batch_keys: EventMap<String>,
}

impl GoogleAds {
    /// The id that `events` gives now, so that mending a wrong one also mends the backlog.
    fn action<'a>(&'a self, batch_key: &'a str) -> &'a str {
        let (stored, ours) = batch_key.split_once(' ').unwrap_or((batch_key, ""));
        self.settings.events.get(ours).map_or(stored, Id::as_str)
    }

    fn post<'a>(
        &self,
        actions: impl IntoIterator<Item = &'a str>,
        bodies: &[&[u8]],
        token: Option<&Secret>,
        validate_only: bool,
    ) -> Built {
        let settings = &self.settings;
        let url = format!(
            "{}/v{}/events:ingest",
            origin(settings.endpoint.as_ref(), "https://datamanager.googleapis.com"),
            version(settings.version.as_deref(), DEFAULT_VERSION),
        );
        post_json(url).oauth(token).json(|top| {
            top.objects("destinations", actions, |destination, action| {
                put_account(destination, "operatingAccount", Some(&settings.customer_id));
                put_account(destination, "loginAccount", settings.login_customer_id.as_ref());
                destination.put("productDestinationId", action);
            });
            top.put("encoding", "HEX");
            top.put("validateOnly", validate_only.then_some(true));
            top.put("events", Bodies(bodies));
        })
    }
}

fn put_account(out: &mut Object<'_>, key: &'static str, id: Option<&Id>) {
    let Some(id) = id else { return };
    out.object(key, |account| {
        account.put("accountType", "GOOGLE_ADS");
        account.put("accountId", digits(id));
    });
}

impl Platform for GoogleAds {
    fn profile(&self) -> Profile {
        self.settings.profile()
    }

    fn account(&self) -> String {
        account_under_test(digits(&self.settings.customer_id), self.settings.validate_only)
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
        self.settings.consent.admit(event.consent.ad_user_data)?;
        let batch_key = mapped(&self.batch_keys, event).ok_or(Refusal::UNMAPPED_NAME)?.clone();
        let encoded = encode::encode(&self.settings.custom_variables, event, body, notes)?;
        Ok(Encoded { batch_key, ..encoded })
    }

    fn request(&self, payload: &Payload<'_>) -> Built {
        let action = self.action(payload.batch_key);
        self.post([action], payload.bodies, payload.oauth_token, self.settings.validate_only)
    }

    fn verdict(&self, reply: &Reply, num_events: usize) -> Verdict {
        verdict::read(reply, num_events)
    }

    fn grant(&self) -> Option<&Grant> {
        Some(&self.grant)
    }

    fn probe(&self, token: Option<&Secret>, now: Timestamp) -> Result<Probe, http::Error> {
        let mut event = Vec::new();
        json::object(&mut event, |top| {
            top.put("eventTimestamp", format!("{now:.0}"));
            top.put("eventSource", "WEB");
            top.put("transactionId", "postback-check");
            top.object("adIdentifiers", |ids| ids.put("gclid", "postback-check"));
        });
        let actions = BTreeSet::from_iter(self.settings.events.values().map(Id::as_str));
        let actions = actions.into_iter().take(MAX_DESTINATIONS);
        Ok(Probe::Request {
            request: Box::new(self.post(actions, &[&event], token, true)?),
            read: |reply| verdict::read(reply, 1).admitted(),
            proves: "a dry run was not refused for its token, its customer or its conversion actions",
        })
    }
}
