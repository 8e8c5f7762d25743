//! The `rate_limit.shared` block.

use std::num::NonZeroU32;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::{
    sinks::RateCeiling,
    yaml::{Diagnostics, Secret},
};

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct SharedConfig {
    /// The Redis server, as `redis://user:password@host:6379/0`, or `rediss://` for TLS.
    pub url: Secret,
    /// The most instances that send at one time, times the sinks in each that share this budget.
    /// While Redis is unreachable, each sink keeps to the limit divided by this.
    pub instances: NonZeroU32,
    /// Sinks with the same key share one budget. Default: the sink's type and account, and for
    /// `linkedin` and `http` also its credentials.
    #[schemars(length(min = 1), example = &"acme-ad-account")]
    pub key: Option<String>,
}

impl SharedConfig {
    /// `limits` are those on requests and on events.
    pub fn check(&self, limits: [Option<NonZeroU32>; 2], diagnostics: &mut Diagnostics) {
        if redis::Client::open(self.url.expose()).is_err() {
            diagnostics
                .add(&["url"], "expected a URL such as redis://:password@redis.internal:6379");
        }
        if limits.into_iter().flatten().any(|limit| limit < self.instances) {
            let message = "the limit is too low to give each instance a share; lengthen `per`";
            diagnostics.add(&["instances"], message);
        }
    }

    /// The part of `whole` that one instance may send without Redis.
    pub fn share_of(&self, whole: RateCeiling) -> RateCeiling {
        let share = |limit: Option<u32>| limit.map(|limit| limit / self.instances);
        RateCeiling { requests: share(whole.requests), events: share(whole.events), ..whole }
    }
}
