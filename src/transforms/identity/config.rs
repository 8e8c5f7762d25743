//! The settings of `identity`.

use schemars::JsonSchema;
use serde::Deserialize;

use super::{join::Identity, key::Placeholders, store::Spaces};
use crate::{
    outbox::KeySpace,
    sinks::ConsentMode,
    yaml::{ByteSize, Diagnostics, Duration},
};

const DEFAULT_RETENTION: std::time::Duration = std::time::Duration::from_hours(90 * 24);
const DEFAULT_MAX_SIZE: u64 = 1 << 30;
const SMALLEST_MAX_SIZE: u64 = 64 << 10;
/// Refusals get `max_size` divided by this, so that other traffic cannot evict them.
const REFUSALS_SHARE: u64 = 8;

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct IdentityConfig {
    /// How long something is remembered after an event last stated it. A refusal of consent does not expire.
    /// Default: 90d.
    retention: Option<Duration>,
    /// The disk space for what is remembered, apart from `outbox.max_size`. Above it, the oldest is forgotten
    /// early. An eighth is reserved for refusals of consent. Default: 1GiB.
    max_size: Option<ByteSize>,
    /// With `opt_in`, an event teaches and is filled only if its person has granted `ad_user_data`.
    /// Default: `opt_out`, where only a refusal prevents that.
    #[serde(default)]
    consent: ConsentMode,
    /// Whether a purchase gets `customer_type`: `new` or `returning`. Default: true.
    customer_type: Option<bool>,
    /// Email addresses and ids that stand for nobody, such as the one that a till enters for every walk-in
    /// customer. They add to a built-in list.
    #[serde(default)]
    pub(in crate::transforms) placeholders: Vec<String>,
}

impl IdentityConfig {
    pub(in crate::transforms) fn check(&self, diagnostics: &mut Diagnostics) {
        if self.retention.is_some_and(|retention| retention.0.is_zero()) {
            diagnostics.add(&["retention"], "must be longer than zero");
        }
        if self.max_size.is_some_and(|size| size.0 < SMALLEST_MAX_SIZE) {
            diagnostics.add(&["max_size"], "expected at least 64KiB");
        }
    }

    pub(in crate::transforms) fn key_quotas(&self, name: &str) -> Vec<(KeySpace, u64)> {
        let Spaces { nodes, refusals, .. } = Spaces::of(name);
        let max_size = self.max_size.map_or(DEFAULT_MAX_SIZE, |size| size.0);
        let for_refusals = max_size / REFUSALS_SHARE;
        vec![(nodes, max_size - for_refusals), (refusals, for_refusals)]
    }

    pub(in crate::transforms) fn build(&self, name: &str) -> Identity {
        Identity {
            spaces: Spaces::of(name),
            retention: self.retention.map_or(DEFAULT_RETENTION, |retention| retention.0),
            consent: self.consent,
            sets_customer_type: self.customer_type.unwrap_or(true),
            placeholders: Placeholders::new(&self.placeholders),
        }
    }
}
