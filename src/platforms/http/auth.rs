//! The `auth` setting.

use base64::prelude::{BASE64_STANDARD, Engine};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::{
    sinks::checks,
    yaml::{Diagnostics, Secret},
};

/// Either `token`, or `user` and `password`.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct PartnerAuth {
    /// The scheme. Default: the one that the other keys imply.
    strategy: Option<AuthScheme>,
    /// A bearer token.
    token: Option<Secret>,
    /// The user's name, for Basic authentication.
    user: Option<Secret>,
    /// The user's password.
    password: Option<Secret>,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum AuthScheme {
    /// Sends `token`.
    Bearer,
    /// Sends `user` and `password`.
    Basic,
}

/// The value of an `Authorization` header.
#[derive(Clone, Debug)]
pub struct Authorization {
    pub scheme: &'static str,
    pub credentials: Secret,
}

impl PartnerAuth {
    pub fn check(&self, diagnostics: &mut Diagnostics) {
        match self.authorization() {
            Some(Authorization { credentials, .. }) => {
                checks::header_value(diagnostics, &["auth", "token"], &credentials);
            }
            None => diagnostics.add(&["auth"], "expected either `token`, or `user` and `password`"),
        }
    }

    /// `None` unless the keys make up one of the two forms.
    pub fn authorization(&self) -> Option<Authorization> {
        match (self.strategy, &self.token, &self.user, &self.password) {
            (None | Some(AuthScheme::Bearer), Some(token), None, None) => {
                Some(Authorization { scheme: "Bearer", credentials: token.clone() })
            }
            (None | Some(AuthScheme::Basic), None, Some(user), password) => Some(
                Authorization::basic(user.expose(), password.as_ref().map_or("", Secret::expose)),
            ),
            _ => None,
        }
    }

    /// The password, or the user's name if that is the only credential.
    pub fn basic_secret(&self) -> Option<&Secret> {
        self.password.as_ref().or(self.user.as_ref())
    }
}

impl Authorization {
    pub fn basic(user: &str, password: &str) -> Self {
        let credentials = BASE64_STANDARD.encode(format!("{user}:{password}")).into();
        Self { scheme: "Basic", credentials }
    }
}
