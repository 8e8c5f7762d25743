//! One entry of the `notify` block.

use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use crate::yaml::{Diagnostics, Duration, Secret};

const DEFAULT_AFTER: std::time::Duration = std::time::Duration::from_mins(2);

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct NotifyConfig {
    /// `slack` posts a message to an incoming webhook of Slack. `webhook` posts the problem as JSON.
    #[serde(rename = "type")]
    pub kind: NotifyKind,
    /// Where to post. It is a secret, because whoever knows it can post there too.
    pub url: Secret,
    /// How long a problem must last before it is posted. Default: 2m.
    after: Option<Duration>,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum NotifyKind {
    Slack,
    Webhook,
}

impl NotifyConfig {
    pub fn after(&self) -> std::time::Duration {
        self.after.map_or(DEFAULT_AFTER, |after| after.0)
    }

    pub fn check(&self, diagnostics: &mut Diagnostics) {
        if !Url::parse(self.url.expose()).is_ok_and(|url| matches!(url.scheme(), "http" | "https"))
        {
            diagnostics.add(&["url"], "expected a URL that starts with https:// or http://");
        }
    }
}
