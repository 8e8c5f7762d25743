//! The Floodlight tag, called from the server: one GET for each event, with no credentials.

mod encode;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use http::header::USER_AGENT;
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::{
    Encoded, Outcomes, Payload, Platform, Probe, Profile, Refusal, Reply, Verdict,
    catalog::PlatformSettings,
    checks,
    consent::ConsentMode,
    endpoint::{Endpoint, origin},
    google::ActivitySettings,
    names::EventMap,
    request::{Built, escaped},
};
use crate::{
    event::{Event, Note},
    yaml::{Diagnostics, Id, Secret},
};

/// The one member of a stored event that is a header and not a parameter.
const USER_AGENT_KEY: &str = "user_agent";

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[schemars(rename = "FloodlightSettings")]
pub struct Settings {
    /// The advertiser's id, which is `src` in its tags.
    advertiser_id: Id,
    /// Our event names, mapped to activities. Other events are skipped.
    #[schemars(extend("minProperties" = 1))]
    events: EventMap<Tag>,
    #[serde(flatten)]
    activity: ActivitySettings,
    /// What to do with an event that says nothing about consent.
    #[serde(default)]
    consent: ConsentMode,
    /// Replaces the scheme, host and port of every request.
    endpoint: Option<Endpoint>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[schemars(rename = "FloodlightTag")]
struct Tag {
    /// The tag string of the activity's group.
    #[serde(rename = "type")]
    group: Id,
    /// The tag string of the activity.
    cat: Id,
    /// The activity's counting method. Default: `transactions` for a purchase or an event with a
    /// value, and `standard` for any other.
    counting: Option<Counting>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Counting {
    /// A sales activity that counts each order once.
    Transactions,
    /// A sales activity that counts the units in each order.
    ItemsSold,
    /// A counter activity that counts every event.
    Standard,
    /// A counter activity that counts each user once a day.
    Unique,
}

impl PlatformSettings for Settings {
    fn check(&self, diagnostics: &mut Diagnostics) {
        checks::numeric_id(diagnostics, &["advertiser_id"], &self.advertiser_id);
        for (ours, tag) in &self.events {
            checks::plain_id(diagnostics, &["events", ours, "type"], &tag.group);
            checks::plain_id(diagnostics, &["events", ours, "cat"], &tag.cat);
        }
        self.activity.check(diagnostics);
    }

    fn profile(&self) -> Profile {
        Profile {
            kind: "floodlight",
            default_batch_events: 1,
            max_batch_events: Some(1),
            max_batch_bytes: None,
            rate: None,
            // Floodlight tells calls apart by `ord`, which a resend keeps.
            idempotent: true,
            dedup_window: None,
        }
    }

    fn build(&self) -> anyhow::Result<Arc<dyn Platform>> {
        Ok(Arc::new(Floodlight(self.clone())))
    }

    fn redirect(&mut self, endpoint: Endpoint) {
        self.endpoint = Some(endpoint);
    }
}

struct Floodlight(Settings);

impl Platform for Floodlight {
    fn profile(&self) -> Profile {
        self.0.profile()
    }

    fn account(&self) -> String {
        self.0.advertiser_id.to_string()
    }

    fn secrets(&self) -> Vec<&Secret> {
        Vec::new()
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
        let stored: Map<String, Value> =
            serde_json::from_slice(payload.bodies[0]).unwrap_or_default();
        let mut request = http::Request::builder();
        let mut parameters = Vec::new();
        for (name, value) in stored.iter().filter_map(|(name, it)| Some((name, it.as_str()?))) {
            if name == USER_AGENT_KEY {
                request = request.header(USER_AGENT, value);
            } else {
                parameters.push(format!("{}={}", escaped(name), escaped(value)));
            }
        }
        let origin = origin(self.0.endpoint.as_ref(), "https://ad.doubleclick.net");
        request.uri(format!("{origin}/ddm/activity/{}", parameters.join(";"))).body(Vec::new())
    }

    /// A redirect leads on to other tags, once the event has been counted.
    fn verdict(&self, reply: &Reply, _: usize) -> Verdict {
        if reply.status.is_success() || reply.status.is_redirection() {
            Outcomes::Sent.into()
        } else {
            reply.fault_by_status().into()
        }
    }

    fn confirms(&self) -> bool {
        false
    }

    fn probe(&self, _: Option<&Secret>, _: Timestamp) -> Result<Probe, http::Error> {
        Ok(Probe::Impossible("the tag has no credentials, and every call to it is a conversion"))
    }
}
