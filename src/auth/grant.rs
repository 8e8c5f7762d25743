//! The request for an access token, and the meaning of its reply (RFC 6749, sections 5 and 6).

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE};
use jiff::Timestamp;
use serde_json::Value;
use url::form_urlencoded;

use super::{ClientAuth, Issuer, TokenError, TokenErrorKind, service_account::ServiceAccount};
use crate::{fetch::Reply, yaml::Secret};

const JWT_BEARER: &str = "urn:ietf:params:oauth:grant-type:jwt-bearer";

/// Assumed when a reply has no `expires_in`. A token that expires sooner is replaced once the
/// platform rejects it.
const DEFAULT_LIFETIME: Duration = Duration::from_hours(1);

/// Everything that is needed to ask for an access token.
#[derive(Clone, Debug)]
pub struct Grant {
    grant_type: GrantType,
    issuer: Issuer,
    token_url: String,
}

#[derive(Clone, Debug)]
pub enum GrantType {
    RefreshToken { client_id: String, client_secret: Option<Secret>, refresh_token: Secret },
    ServiceAccount { account: ServiceAccount, scope: &'static str },
}

impl GrantType {
    /// Made-up credentials for the sandbox, which accepts any.
    pub fn placeholder() -> Self {
        Self::RefreshToken {
            client_id: "sandbox".to_owned(),
            client_secret: Some("sandbox-client-secret".to_owned().into()),
            refresh_token: "sandbox-refresh-token".to_owned().into(),
        }
    }
}

/// What a token endpoint issued.
#[derive(Debug)]
pub struct IssuedToken {
    pub access_token: Secret,
    pub lifetime: Duration,
    /// The token to use for the next refresh, if the platform named one.
    pub refresh_token: Option<Secret>,
}

impl Grant {
    /// `token_url` overrides the issuer's own.
    pub(super) fn new(grant_type: GrantType, issuer: Issuer, token_url: Option<&str>) -> Self {
        let token_url = token_url.map_or_else(|| [issuer.origin, issuer.path].concat(), Into::into);
        Self { grant_type, issuer, token_url }
    }

    /// Asks `origin` for tokens, at the issuer's own path, whatever `token_url` says. A service
    /// account becomes a placeholder, so that nothing is signed with its key for another host.
    pub fn redirect(self, origin: &str) -> Self {
        let grant_type = match self.grant_type {
            GrantType::ServiceAccount { .. } => GrantType::placeholder(),
            refresh_token => refresh_token,
        };
        Self { grant_type, issuer: self.issuer, token_url: [origin, self.issuer.path].concat() }
    }

    /// The refresh token in the settings. A service account has none.
    pub fn refresh_token(&self) -> Option<&Secret> {
        match &self.grant_type {
            GrantType::RefreshToken { refresh_token, .. } => Some(refresh_token),
            GrantType::ServiceAccount { .. } => None,
        }
    }

    /// The credentials that are sent to the token endpoint, and that its errors may quote.
    pub fn secrets(&self) -> Vec<&Secret> {
        match &self.grant_type {
            GrantType::RefreshToken { client_secret, refresh_token, .. } => {
                client_secret.iter().chain([refresh_token]).collect()
            }
            GrantType::ServiceAccount { .. } => Vec::new(),
        }
    }

    /// The request for an access token, with the `rotated` refresh token if there is one.
    pub fn request(
        &self,
        rotated: Option<&Secret>,
        now: Timestamp,
    ) -> anyhow::Result<http::Request<Vec<u8>>> {
        let mut request = http::Request::post(&self.token_url)
            .header(CONTENT_TYPE, "application/x-www-form-urlencoded")
            .header(ACCEPT, "application/json");
        let mut form = form_urlencoded::Serializer::new(String::new());
        match &self.grant_type {
            GrantType::RefreshToken { client_id, client_secret, refresh_token } => {
                let client_secret = client_secret.as_ref().map(Secret::expose);
                form.append_pair("grant_type", "refresh_token");
                form.append_pair("refresh_token", rotated.unwrap_or(refresh_token).expose());
                form.extend_pairs(self.issuer.scope.map(|scope| ("scope", scope)));
                match self.issuer.client_auth {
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
            GrantType::ServiceAccount { account, scope } => {
                form.append_pair("grant_type", JWT_BEARER);
                form.append_pair("assertion", &account.assertion(scope, now)?);
            }
        }
        Ok(request.body(form.finish().into_bytes())?)
    }

    /// Reads the token endpoint's reply.
    pub(super) fn read(&self, reply: &Reply, now: Timestamp) -> Result<IssuedToken, TokenError> {
        let body: Value = serde_json::from_slice(&reply.body).unwrap_or_default();
        let token = |key: &str| {
            let is_valid =
                |text: &&str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic());
            body[key].as_str().filter(is_valid).map(|text| Secret::from(text.to_owned()))
        };
        let Some(access_token) = token("access_token").filter(|_| reply.status.is_success()) else {
            return Err(self.error(reply, &body, now));
        };
        // Some endpoints quote the number.
        let expires_in = &body["expires_in"];
        let seconds = expires_in.as_u64().or_else(|| expires_in.as_str()?.parse().ok());
        Ok(IssuedToken {
            access_token,
            lifetime: seconds.map_or(DEFAULT_LIFETIME, Duration::from_secs),
            refresh_token: token("refresh_token"),
        })
    }

    /// Quotes only the fields that describe an error: the rest of a body may hold tokens.
    fn error(&self, reply: &Reply, body: &Value, now: Timestamp) -> TokenError {
        let error = body["error"].as_str();
        let (kind, message) = match (error, reply.status.as_u16()) {
            (Some("slow_down"), _) | (_, 429) => {
                let wait = reply.retry_after(now);
                (TokenErrorKind::Throttled { wait }, "the token endpoint is throttling")
            }
            (Some("temporarily_unavailable" | "server_error"), _) | (_, 408 | 500..) => {
                (TokenErrorKind::Transient, "the token endpoint failed")
            }
            (Some("invalid_grant"), _) => (TokenErrorKind::Settings, self.invalid_grant_hint()),
            (Some("invalid_client" | "unauthorized_client"), _) => (
                TokenErrorKind::Settings,
                "the OAuth client was refused; check `oauth.client_id` and `oauth.client_secret`",
            ),
            (None, 200..=299) => {
                (TokenErrorKind::Transient, "the token endpoint gave no access token")
            }
            (None, 300..=399 | 404 | 405) => (
                TokenErrorKind::Settings,
                "there is no token endpoint there; check `oauth.token_url`",
            ),
            _ => (TokenErrorKind::Settings, "the token endpoint refused the credentials"),
        };
        let code = error.unwrap_or(reply.status.as_str()).to_owned();
        let message =
            match body["error_description"].as_str().or(body["message"].as_str()).or(error) {
                Some(description) => format!("{message} ({description})"),
                None => message.to_owned(),
            };
        TokenError { kind, status: reply.status, code, message }
    }

    fn invalid_grant_hint(&self) -> &'static str {
        match self.grant_type {
            GrantType::RefreshToken { .. } => {
                "the refresh token has expired or was revoked; \
                 a person must sign in again and put the new token in `oauth.refresh_token`"
            }
            GrantType::ServiceAccount { .. } => {
                "the service account's key was refused; check this machine's clock, \
                 or have a person make a new key for `service_account_file`"
            }
        }
    }
}
