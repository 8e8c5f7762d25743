//! The two ways to sign in to a Google API.

use anyhow::Context;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::{
    sinks::{
        Grant,
        endpoint::Endpoint,
        oauth::{ClientAuth, Issuer, OAuthSettings, ServiceAccount},
    },
    yaml::{Diagnostics, SecretFile},
};

pub const ISSUER: Issuer = Issuer {
    origin: "https://oauth2.googleapis.com",
    path: "/token",
    scope: None,
    client_auth: ClientAuth::Form,
};

const EXPECTED_ONE: &str = "expected either `oauth` or `service_account_file`";

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct Credentials {
    /// Signs in as a person who has access. Give this or `service_account_file`.
    oauth: Option<OAuthSettings>,
    /// The path of the JSON key of a service account that has access.
    service_account_file: Option<SecretFile>,
}

impl Credentials {
    pub fn check(&self, diagnostics: &mut Diagnostics) {
        match (&self.oauth, &self.service_account_file) {
            (Some(oauth), None) => oauth.check(diagnostics),
            (None, Some(SecretFile(key))) => {
                if let Err(error) = ServiceAccount::parse(key) {
                    diagnostics.add(&["service_account_file"], error.to_string());
                }
            }
            _ => diagnostics.add(&[], EXPECTED_ONE),
        }
    }

    /// A stand-in needs no key, so a service account gives way to made-up credentials.
    pub fn redirect(&mut self, endpoint: &Endpoint) {
        self.oauth.get_or_insert_with(OAuthSettings::stand_in).redirect(endpoint);
    }

    /// A service account asks for `scope`. A person granted it when signing in.
    pub fn grant(&self, scope: &'static str) -> anyhow::Result<Grant> {
        if let Some(oauth) = &self.oauth {
            return Ok(oauth.grant(&ISSUER));
        }
        let SecretFile(key) = self.service_account_file.as_ref().context(EXPECTED_ONE)?;
        // `check` refuses any other key that cannot be read, so this one stands in for a missing file.
        let stand_in = |_| OAuthSettings::stand_in().grant(&ISSUER);
        Ok(ServiceAccount::parse(key).map_or_else(stand_in, |account| account.grant(scope)))
    }
}
