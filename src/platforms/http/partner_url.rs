//! The `url` setting, any part of which may be a credential.

use percent_encoding::percent_decode_str;
use serde::Deserialize;
use url::{Position, Url};

use super::auth::Authorization;
use crate::yaml::{Diagnostics, Secret};

/// A shorter header or parameter is not treated as a credential: masking it would garble text.
pub const MIN_SECRET_BYTES: usize = 8;
/// A path segment of this length is treated as the token of a webhook.
const MIN_PATH_SECRET_BYTES: usize = 20;

/// The parts of the URL. They are empty if it is invalid, which `check` reports.
#[derive(Clone, Debug, Deserialize)]
#[serde(from = "Secret")]
pub struct PartnerUrl {
    pub origin: String,
    pub path_and_query: Secret,
    /// The host and the path without its tokens, which can change while the partner stays the same.
    pub account_id: String,
    /// From a user and a password in the URL.
    pub authorization: Option<Authorization>,
    /// Every part that may be a credential.
    pub secrets: Vec<Secret>,
}

impl PartnerUrl {
    pub fn check(&self, diagnostics: &mut Diagnostics) {
        if self.origin.is_empty() {
            diagnostics.add(&["url"], "expected a URL such as https://partner.example.com/events");
        }
    }

    fn new(url: &Url) -> Self {
        let (tokens, segments): (Vec<_>, Vec<_>) =
            url.path().split('/').partition(|segment| segment.len() >= MIN_PATH_SECRET_BYTES);
        let pairs = url.query().unwrap_or_default().split('&');
        let values = pairs.map(|pair| pair.split_once('=').map_or(pair, |(_, value)| value));
        let long_values = values.filter(|value| value.len() >= MIN_SECRET_BYTES);
        let secrets = long_values.chain(tokens).chain(url.password());
        let (user, password) = (decoded(url.username()), url.password().map(decoded));
        Self {
            origin: url.origin().ascii_serialization(),
            path_and_query: url[Position::BeforePath..Position::AfterQuery].to_owned().into(),
            account_id: url.host_str().unwrap_or_default().to_owned() + &segments.join("/"),
            authorization: (!user.is_empty())
                .then(|| Authorization::basic(&user, &password.unwrap_or_default())),
            secrets: secrets.flat_map(raw_and_decoded).collect(),
        }
    }
}

impl From<Secret> for PartnerUrl {
    fn from(text: Secret) -> Self {
        match Url::parse(text.expose()) {
            Ok(url) if matches!(url.scheme(), "http" | "https") => Self::new(&url),
            _ => Self {
                origin: String::new(),
                path_and_query: String::new().into(),
                account_id: String::new(),
                authorization: None,
                secrets: Vec::new(),
            },
        }
    }
}

/// Both forms in which a partner's reply may quote a credential.
pub fn raw_and_decoded(text: &str) -> [Secret; 2] {
    [text.to_owned().into(), decoded(text).into()]
}

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}
