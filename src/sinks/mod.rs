//! The platforms, each a description without I/O.

mod app_data;
mod catalog;
mod checks;
mod cm360;
mod consent;
mod endpoint;
mod floodlight;
mod ga4;
mod google;
mod google_ads;
mod http;
mod json;
mod linkedin;
mod login;
mod match_keys;
mod meta;
mod microsoft;
mod microsoft_ads;
mod microsoft_uet;
mod names;
mod oauth;
mod pinterest;
mod platform;
mod probe;
mod properties;
mod reddit;
mod reply;
mod request;
mod sink;
mod snapchat;
#[cfg(test)]
mod testing;
mod tiktok;
mod verdict;

pub use catalog::PlatformConfig;
pub use match_keys::MatchKeys;
pub use oauth::{Grant, Issued};
pub use platform::{Encoded, Payload, Platform, Profile, RateCeiling, Refusal};
pub use probe::Probe;
pub use sink::Sink;
#[cfg(test)]
pub use testing::with_panics;
pub use verdict::{EventOutcome, FailureKind, Outcomes, PlatformError, Verdict};

use crate::fetch::Reply;
