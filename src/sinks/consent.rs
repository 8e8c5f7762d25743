//! The `consent` setting, which decides whether an event may go to a sink at all.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::event::Consent;

/// What to do with an event that says nothing about consent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ConsentMode {
    /// Skip an event only when consent is denied.
    #[default]
    OptOut,
    /// Skip an event unless consent is granted.
    OptIn,
}

/// What a platform uses events for, and so which of an event's answers applies to it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ConsentPurpose {
    /// `consent.ad_user_data`.
    Advertising,
    /// `consent.analytics`.
    Analytics,
}

impl ConsentMode {
    pub fn allows(self, purpose: ConsentPurpose, consent: Consent) -> bool {
        let answer = match purpose {
            ConsentPurpose::Advertising => consent.ad_user_data,
            ConsentPurpose::Analytics => consent.analytics,
        };
        answer.unwrap_or(self == Self::OptOut)
    }
}
