//! The credentials of a platform that takes either a lasting token or OAuth.

use anyhow::bail;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    Grant, checks,
    endpoint::Endpoint,
    oauth::{Issuer, OAuthSettings},
};
use crate::yaml::{Diagnostics, Secret};

const EXPECTED: &str = "expected either `access_token` or `oauth`";

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct Credentials {
    /// A Conversions API token from the platform's ads manager.
    access_token: Option<Secret>,
    /// An OAuth client, in place of `access_token`.
    oauth: Option<OAuthSettings>,
}

impl Credentials {
    pub fn check(&self, diagnostics: &mut Diagnostics) {
        match (&self.access_token, &self.oauth) {
            (Some(token), None) => checks::header_value(diagnostics, &["access_token"], token),
            (None, Some(oauth)) => oauth.check(diagnostics),
            (Some(_), Some(_)) => diagnostics.add(&["oauth"], format!("{EXPECTED}, not both")),
            (None, None) => diagnostics.add(&[], EXPECTED),
        }
    }

    pub fn redirect(&mut self, endpoint: &Endpoint) {
        if let Some(oauth) = &mut self.oauth {
            oauth.redirect(endpoint);
        }
    }

    pub fn login(&self, issuer: &Issuer) -> anyhow::Result<Login> {
        match (&self.access_token, &self.oauth) {
            (Some(token), _) => Ok(Login::Token(token.clone())),
            (None, Some(oauth)) => Ok(Login::OAuth(oauth.grant(issuer))),
            (None, None) => bail!(EXPECTED),
        }
    }
}

pub enum Login {
    Token(Secret),
    OAuth(Grant),
}

impl Login {
    pub fn grant(&self) -> Option<&Grant> {
        match self {
            Self::Token(_) => None,
            Self::OAuth(grant) => Some(grant),
        }
    }

    pub fn secrets(&self) -> Vec<&Secret> {
        match self {
            Self::Token(token) => vec![token],
            Self::OAuth(grant) => grant.secrets(),
        }
    }

    /// The token to send, given the one that the grant was traded for.
    pub fn token<'a>(&'a self, oauth_token: Option<&'a Secret>) -> &'a str {
        match self {
            Self::Token(token) => token.expose(),
            Self::OAuth(_) => oauth_token.map_or("", Secret::expose),
        }
    }

    /// The value of the `Authorization` header.
    pub fn bearer(&self, oauth_token: Option<&Secret>) -> String {
        format!("Bearer {}", self.token(oauth_token))
    }
}
