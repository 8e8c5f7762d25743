//! The request for an access token, and the meaning of its reply (RFC 6749, sections 5 and 6).

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE};
use jiff::Timestamp;
use serde_json::Value;
use url::form_urlencoded;

use super::{ClientAuth, ServiceAccount};
use crate::{
    sinks::{FailureKind, PlatformError, Reply},
    yaml::Secret,
};

const JWT_BEARER: &str = "urn:ietf:params:oauth:grant-type:jwt-bearer";

/// Assumed of a token whose reply does not say. One that ends sooner is replaced when refused.
const USUAL_LIFETIME: Duration = Duration::from_hours(1);

/// Everything that is needed to ask for an access token.
#[derive(Clone, Debug)]
pub struct Grant {
    pub(super) token_url: String,
    pub(super) scope: Option<&'static str>,
    pub(super) proof: Proof,
}

#[derive(Clone, Debug)]
pub(super) enum Proof {
    RefreshToken {
        client_id: String,
        client_secret: Option<Secret>,
        client_auth: ClientAuth,
        refresh_token: Secret,
    },
    ServiceAccount(ServiceAccount),
}

/// What a token endpoint handed out.
#[derive(Debug)]
pub struct Issued {
    pub access_token: Secret,
    pub lifetime: Duration,
    /// The token to use for the next refresh, if the platform named one.
    pub refresh_token: Option<Secret>,
}

impl Grant {
    /// The refresh token in the settings. A service account has none.
    pub fn refresh_token(&self) -> Option<&Secret> {
        match &self.proof {
            Proof::RefreshToken { refresh_token, .. } => Some(refresh_token),
            Proof::ServiceAccount(_) => None,
        }
    }

    /// The credentials that leave the machine, for `Platform::secrets`.
    pub fn secrets(&self) -> Vec<&Secret> {
        match &self.proof {
            Proof::RefreshToken { client_secret, refresh_token, .. } => {
                client_secret.iter().chain([refresh_token]).collect()
            }
            Proof::ServiceAccount(_) => Vec::new(),
        }
    }

    /// Asks for an access token, with the `rotated` refresh token if there is one.
    pub fn request(
        &self,
        rotated: Option<&Secret>,
        now: Timestamp,
    ) -> anyhow::Result<http::Request<Vec<u8>>> {
        let mut request = http::Request::post(&self.token_url)
            .header(CONTENT_TYPE, "application/x-www-form-urlencoded")
            .header(ACCEPT, "application/json");
        let mut form = form_urlencoded::Serializer::new(String::new());
        match &self.proof {
            Proof::RefreshToken { client_id, client_secret, client_auth, refresh_token } => {
                let client_secret = client_secret.as_ref().map(Secret::expose);
                form.append_pair("grant_type", "refresh_token");
                form.append_pair("refresh_token", rotated.unwrap_or(refresh_token).expose());
                form.extend_pairs(self.scope.map(|scope| ("scope", scope)));
                match client_auth {
                    ClientAuth::Form => {
                        form.append_pair("client_id", client_id);
                        form.extend_pairs(client_secret.map(|secret| ("client_secret", secret)));
                    }
                    ClientAuth::Basic => {
                        let pair = format!("{client_id}:{}", client_secret.unwrap_or_default());
                        let basic = format!("Basic {}", BASE64_STANDARD.encode(pair));
                        request = request.header(AUTHORIZATION, basic);
                    }
                }
            }
            Proof::ServiceAccount(account) => {
                let scope = self.scope.unwrap_or_default();
                form.append_pair("grant_type", JWT_BEARER);
                form.append_pair("assertion", &account.assertion(scope, now)?);
            }
        }
        Ok(request.body(form.finish().into_bytes())?)
    }

    /// Reads the token endpoint's reply. A fault is `Transient`, `Throttled` or `Settings`.
    pub fn read(&self, reply: &Reply) -> Result<Issued, PlatformError> {
        let body: Value = serde_json::from_slice(&reply.body).unwrap_or_default();
        let token = |key: &str| {
            let is_sound =
                |text: &&str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic());
            body[key].as_str().filter(is_sound).map(|text| Secret::from(text.to_owned()))
        };
        let Some(access_token) = token("access_token").filter(|_| reply.status.is_success()) else {
            return Err(self.refusal(reply, &body));
        };
        // Some endpoints quote the number.
        let expires_in = &body["expires_in"];
        let seconds = expires_in.as_u64().or_else(|| expires_in.as_str()?.parse().ok());
        Ok(Issued {
            access_token,
            lifetime: seconds.map_or(USUAL_LIFETIME, Duration::from_secs),
            refresh_token: token("refresh_token"),
        })
    }

    /// Repeats only the fields that describe an error: the rest of a body may hold tokens.
    fn refusal(&self, reply: &Reply, body: &Value) -> PlatformError {
        let error = body["error"].as_str();
        let (kind, message) = match (error, reply.status.as_u16()) {
            (Some("slow_down"), _) | (_, 429) => {
                (FailureKind::Throttled { wait: None }, "the token endpoint is throttling")
            }
            (Some("temporarily_unavailable" | "server_error"), _) | (_, 408 | 500..) => {
                (FailureKind::Transient, "the token endpoint failed")
            }
            (Some("invalid_grant"), _) => (FailureKind::Settings, self.cure_for_invalid_grant()),
            (Some("invalid_client" | "unauthorized_client"), _) => (
                FailureKind::Settings,
                "the OAuth client was refused; check `oauth.client_id` and `oauth.client_secret`",
            ),
            (None, 200..=299) => {
                (FailureKind::Transient, "the token endpoint gave no access token")
            }
            (None, 300..=399 | 404 | 405) => {
                (FailureKind::Settings, "there is no token endpoint there; check `oauth.token_url`")
            }
            _ => (FailureKind::Settings, "the token endpoint refused the credentials"),
        };
        let code = error.unwrap_or(reply.status.as_str());
        match body["error_description"].as_str().or(body["message"].as_str()).or(error) {
            Some(words) => reply.fault(kind, code, format!("{message} ({words})")),
            None => reply.fault(kind, code, message),
        }
    }

    fn cure_for_invalid_grant(&self) -> &'static str {
        match self.proof {
            Proof::RefreshToken { .. } => {
                "the refresh token has expired or was revoked; \
                 a person must sign in again and put the new token in `oauth.refresh_token`"
            }
            Proof::ServiceAccount(_) => {
                "the service account's key was refused; check this machine's clock, \
                 or have a person make a new key for `service_account_file`"
            }
        }
    }
}
