//! The credentials that are traded for short-lived access tokens, described without I/O.

mod grant;
mod service_account;
#[cfg(test)]
mod tests;

use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use self::grant::Proof;
pub use self::{
    grant::{Grant, Issued},
    service_account::ServiceAccount,
};
use super::endpoint::{Endpoint, origin};
use crate::yaml::{Diagnostics, Id, Secret};

/// A platform's token endpoint, and its habits.
#[derive(Clone, Copy, Debug)]
pub struct Issuer {
    pub origin: &'static str,
    pub path: &'static str,
    /// Sent with every refresh, where the platform wants it.
    pub scope: Option<&'static str>,
    pub client_auth: ClientAuth,
}

/// Where the client's id and secret go in a request for a token.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ClientAuth {
    Form,
    Basic,
}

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
    #[serde(skip)]
    redirect: Option<Endpoint>,
}

impl OAuthSettings {
    /// Made-up credentials, for a stand-in that takes any.
    pub fn stand_in() -> Self {
        Self {
            client_id: Id::from("sandbox"),
            client_secret: Some("sandbox-client-secret".to_owned().into()),
            refresh_token: "sandbox-refresh-token".to_owned().into(),
            token_url: None,
            redirect: None,
        }
    }

    /// Reports diagnostics under the key `oauth`.
    pub fn check(&self, diagnostics: &mut Diagnostics) {
        if self.token_url.as_ref().is_some_and(|url| !is_http(url)) {
            diagnostics.add(&["oauth", "token_url"], "expected a URL that starts with https://");
        }
    }

    /// Asks `endpoint` for tokens, at the platform's own path, whatever `token_url` says.
    pub fn redirect(&mut self, endpoint: &Endpoint) {
        self.token_url = None;
        self.redirect = Some(endpoint.clone());
    }

    pub fn grant(&self, issuer: &Issuer) -> Grant {
        let own_url = || origin(self.redirect.as_ref(), issuer.origin).to_owned() + issuer.path;
        Grant {
            token_url: self.token_url.as_ref().map_or_else(own_url, Url::to_string),
            scope: issuer.scope,
            proof: Proof::RefreshToken {
                client_id: self.client_id.to_string(),
                client_secret: self.client_secret.clone(),
                client_auth: issuer.client_auth,
                refresh_token: self.refresh_token.clone(),
            },
        }
    }
}

fn is_http(url: &Url) -> bool {
    matches!(url.scheme(), "http" | "https")
}
