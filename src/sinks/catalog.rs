//! The list of sink types, and what the settings of each must be able to do.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use super::{Platform, Profile, endpoint::Endpoint};
use crate::yaml::Diagnostics;

/// The settings that belong to one type of sink.
pub trait PlatformSettings {
    /// Reports what the schema cannot see.
    fn check(&self, diagnostics: &mut Diagnostics);

    fn profile(&self) -> Profile;

    fn build(&self) -> anyhow::Result<Arc<dyn Platform>>;

    /// Sends every request to `endpoint` instead of the platform.
    fn redirect(&mut self, endpoint: Endpoint);

    /// Takes `batch.group_by`, or answers false where the platform decides what shares a request.
    fn group_by(&mut self, _fields: &[String]) -> bool {
        false
    }
}

macro_rules! platforms {
    ($($(#[$attribute:meta])* $variant:ident($module:ident),)*) => {
        /// A sink's `type` and the settings that come with it.
        #[derive(Clone, Debug, Deserialize, JsonSchema)]
        #[serde(tag = "type", rename_all = "snake_case")]
        pub enum PlatformConfig {
            $($(#[$attribute])* $variant(Box<super::$module::Settings>),)*
        }

        impl PlatformConfig {
            fn settings(&self) -> &dyn PlatformSettings {
                match self {
                    $(Self::$variant(settings) => settings.as_ref(),)*
                }
            }

            fn settings_mut(&mut self) -> &mut dyn PlatformSettings {
                match self {
                    $(Self::$variant(settings) => settings.as_mut(),)*
                }
            }
        }
    };
}

platforms! {
    /// Meta's Conversions API, for Facebook and Instagram.
    Meta(meta),
    /// TikTok's Events API.
    Tiktok(tiktok),
    /// Pinterest's Conversions API.
    Pinterest(pinterest),
    /// Snapchat's Conversions API.
    Snapchat(snapchat),
    /// Reddit's Conversions API.
    Reddit(reddit),
    /// LinkedIn's Conversions API.
    Linkedin(linkedin),
    /// Google Analytics 4's Measurement Protocol.
    Ga4(ga4),
    /// Google Ads conversions, through the Data Manager API.
    GoogleAds(google_ads),
    /// Floodlight conversions, through the Campaign Manager 360 API.
    Cm360(cm360),
    /// The Floodlight tag, called once for each event.
    Floodlight(floodlight),
    /// Microsoft Advertising's offline conversions.
    MicrosoftAds(microsoft_ads),
    /// Microsoft's UET Conversions API.
    MicrosoftUet(microsoft_uet),
    /// Any partner that takes JSON over HTTP.
    Http(http),
}

impl PlatformConfig {
    pub fn check(&self, diagnostics: &mut Diagnostics) {
        self.settings().check(diagnostics);
    }

    pub fn profile(&self) -> Profile {
        self.settings().profile()
    }

    pub fn build(&self) -> anyhow::Result<super::Sink> {
        self.settings().build().map(super::Sink)
    }

    /// Points the sink at `origin`, keeping its path.
    pub fn redirect(&mut self, origin: &Url) {
        self.settings_mut().redirect(Endpoint::from(origin));
    }

    /// Applies `batch.group_by`. False if this type does not take it.
    pub fn group_by(&mut self, fields: &[String]) -> bool {
        self.settings_mut().group_by(fields)
    }
}
