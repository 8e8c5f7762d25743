//! A platform, wrapped in the rules that every sink shares.

use std::sync::Arc;

use jiff::Timestamp;

use super::{Encoded, Grant, Payload, Platform, Probe, Profile, Refusal, Reply, Verdict};
use crate::{
    account::{Account, Host},
    event::{Event, Note},
    yaml::Secret,
};

/// One configured sink. No method does I/O or reads the clock.
#[derive(Clone)]
pub struct Sink(pub(super) Arc<dyn Platform>);

impl Sink {
    pub fn profile(&self) -> Profile {
        self.0.profile()
    }

    /// Where its events go. A backlog is only ever sent to the account that it was encoded for.
    pub fn account(&self) -> Account {
        let kind = self.profile().kind.into();
        Account { kind, name: self.0.account(), host: Some(Host::Platform) }
    }

    /// Names what the platform counts this sink's requests against. It may hold a secret.
    pub fn quota(&self) -> String {
        self.0.account()
    }

    pub fn secrets(&self) -> Vec<&Secret> {
        self.0.secrets()
    }

    pub fn encode(
        &self,
        event: &Event<'_>,
        body: &mut Vec<u8>,
        notes: &mut Vec<Note>,
    ) -> Result<Encoded, Refusal> {
        self.0.encode(event, body, notes)
    }

    pub fn request(&self, payload: &Payload<'_>) -> Result<http::Request<Vec<u8>>, http::Error> {
        self.0.request(payload)
    }

    pub fn verdict(&self, reply: &Reply, num_events: usize) -> Verdict {
        self.0.verdict(reply, num_events)
    }

    pub fn confirms(&self) -> bool {
        self.0.confirms()
    }

    pub fn grant(&self) -> Option<&Grant> {
        self.0.grant()
    }

    pub fn probe(
        &self,
        oauth_token: Option<&Secret>,
        now: Timestamp,
    ) -> Result<Probe, http::Error> {
        self.0.probe(oauth_token, now)
    }
}
