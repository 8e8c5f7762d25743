//! The `oauth` setting.

use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use super::{
    grant::{Grant, GrantType},
    issuer::{Issuer, is_http},
};
use crate::yaml::{Diagnostics, Id, Secret};

/// An OAuth client, and the refresh token that a person granted to it.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct OAuthSettings {
    /// The id of the OAuth client, or app.
    client_id: Id,
    /// The client's secret. Only a public client, such as a native Microsoft app, has none.
    client_secret: Option<Secret>,
    /// The refresh token. If the platform replaces it, the newest is kept in the data directory.
    refresh_token: Secret,
    /// Where to ask for access tokens. Default: the platform's own address.
    #[schemars(with = "Option<String>", extend("format" = "uri"))]
    token_url: Option<Url>,
}

impl OAuthSettings {
    /// Reports diagnostics under the key `oauth`.
    pub fn check(&self, diagnostics: &mut Diagnostics) {
        if self.token_url.as_ref().is_some_and(|url| !is_http(url)) {
            diagnostics.add(&["oauth", "token_url"], "expected a URL that starts with https://");
        }
    }

    pub fn grant(&self, issuer: Issuer) -> Grant {
        let grant_type = GrantType::RefreshToken {
            client_id: self.client_id.to_string(),
            client_secret: self.client_secret.clone(),
            refresh_token: self.refresh_token.clone(),
        };
        Grant::new(grant_type, issuer, self.token_url.as_ref().map(Url::as_str))
    }
}
