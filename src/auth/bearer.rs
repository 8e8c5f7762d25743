//! The credentials of a platform that takes either a long-lived token or OAuth.

use anyhow::bail;
use http::HeaderValue;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{Grant, Issuer, OAuthSettings};
use crate::yaml::{Diagnostics, Secret};

const EXPECTED_ONE: &str = "expected either `access_token` or `oauth`";

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct BearerCredentials {
    /// A Conversions API token from the platform's ads manager.
    access_token: Option<Secret>,
    /// An OAuth client, in place of `access_token`.
    oauth: Option<OAuthSettings>,
}

impl BearerCredentials {
    pub fn check(&self, diagnostics: &mut Diagnostics) {
        match (&self.access_token, &self.oauth) {
            (Some(token), None) => check_header_value(diagnostics, &["access_token"], token),
            (None, Some(oauth)) => oauth.check(diagnostics),
            (Some(_), Some(_)) => diagnostics.add(&["oauth"], format!("{EXPECTED_ONE}, not both")),
            (None, None) => diagnostics.add(&[], EXPECTED_ONE),
        }
    }

    /// `None` for a long-lived token, which needs no exchange.
    pub fn grant(&self, issuer: Issuer) -> anyhow::Result<Option<Grant>> {
        match (&self.access_token, &self.oauth) {
            (Some(_), _) => Ok(None),
            (None, Some(oauth)) => Ok(Some(oauth.grant(issuer))),
            (None, None) => bail!(EXPECTED_ONE),
        }
    }

    /// The long-lived token, if that is what is configured.
    pub fn access_token(&self) -> Option<&Secret> {
        self.access_token.as_ref()
    }

    /// The token to send: the long-lived one, or else the one that the grant was exchanged for.
    pub fn token<'a>(&'a self, oauth_token: Option<&'a Secret>) -> Option<&'a Secret> {
        self.access_token().or(oauth_token)
    }
}

/// Reports a credential that cannot be sent in a header.
pub fn check_header_value(diagnostics: &mut Diagnostics, path: &[&str], secret: &Secret) {
    if HeaderValue::from_str(secret.expose()).is_err() {
        diagnostics.add(path, "holds a line break or another character that a header cannot carry");
    }
}
