//! The two ways to sign in to a Google API.

use anyhow::Context;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    ClientAuth, Issuer, OAuthSettings,
    grant::{Grant, GrantType},
    service_account::ServiceAccount,
};
use crate::yaml::{Diagnostics, SecretFile};

pub const GOOGLE_ISSUER: Issuer = Issuer {
    origin: "https://oauth2.googleapis.com",
    path: "/token",
    scope: None,
    client_auth: ClientAuth::Form,
};

const EXPECTED_ONE: &str = "expected either `oauth` or `service_account_file`";

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct GoogleCredentials {
    /// Signs in as a person who has access. Give this or `service_account_file`.
    oauth: Option<OAuthSettings>,
    /// The path of the JSON key of a service account that has access.
    service_account_file: Option<SecretFile>,
}

impl GoogleCredentials {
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

    /// Only a service account asks for `scope`. A person has granted it when signing in.
    pub fn grant(&self, scope: &'static str) -> anyhow::Result<Grant> {
        if let Some(oauth) = &self.oauth {
            return Ok(oauth.grant(GOOGLE_ISSUER));
        }
        let SecretFile(key) = self.service_account_file.as_ref().context(EXPECTED_ONE)?;
        Ok(match ServiceAccount::parse(key) {
            Ok(account) => {
                let token_url = account.token_url().to_owned();
                let grant_type = GrantType::ServiceAccount { account, scope };
                Grant::new(grant_type, GOOGLE_ISSUER, Some(&token_url))
            }
            // `check` rejects an unreadable key, so this is the placeholder that `preview` and
            // `run --sandbox` put in for a missing file.
            Err(_) => Grant::new(GrantType::placeholder(), GOOGLE_ISSUER, None),
        })
    }
}
