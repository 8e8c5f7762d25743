//! A token endpoint for every platform that has OAuth.
//!
//! A token carries its own expiry, so none is remembered. Refresh tokens are never rotated: a sink
//! would keep the made-up one in place of its real one.

use std::time::Duration;

use axum::response::Response;
use jiff::Timestamp;
use serde_json::{Value, json};

use super::faults::SandboxFault;
use crate::platforms::mock::{
    gateway_page, reply,
    rules::{FieldRule::*, NON_EMPTY, ValueRule, ValueRule::*},
};

const TOKEN_PREFIX: &str = "sandbox-token-";
const JWT_GRANT: &str = "urn:ietf:params:oauth:grant-type:jwt-bearer";

const REQUEST: ValueRule = Open(&[
    When("body.grant_type", JWT_GRANT, &[Must("body.assertion", Matches("a JWT", is_jwt))]),
    Unless(
        "body.grant_type",
        JWT_GRANT,
        &[
            Must("body.grant_type", OneOf("refresh_token client_credentials")),
            ExactlyOne("body.client_id header.authorization"),
        ],
    ),
    When("body.grant_type", "refresh_token", &[Must("body.refresh_token", NON_EMPTY)]),
]);

fn is_jwt(text: &str) -> bool {
    text.split('.').count() == 3
}

pub fn respond(
    request: &Value,
    fault: Option<SandboxFault>,
    lifetime: Duration,
    now: Timestamp,
) -> Response {
    let error = |code, text: &str| reply(400, json!({"error": code, "error_description": text}));
    match (fault, REQUEST.check(request, now)) {
        (Some(SandboxFault::Throttle), _) => gateway_page(429),
        (Some(SandboxFault::Outage), _) => gateway_page(503),
        (Some(SandboxFault::LostReply), _) => gateway_page(504),
        (Some(SandboxFault::BadToken), _) => error("invalid_grant", "The grant has been revoked."),
        (None, Err(violation)) => error("invalid_request", &violation.under("request").to_string()),
        (None, Ok(())) => {
            let expiry = now.checked_add(lifetime).unwrap_or(Timestamp::MAX).as_millisecond();
            let body = json!({"access_token": format!("{TOKEN_PREFIX}{expiry}"),
                "token_type": "Bearer", "expires_in": lifetime.as_secs()});
            reply(200, body)
        }
    }
}

/// Only a token that was issued here expires.
pub fn has_expired(token: &str, now: Timestamp) -> bool {
    let expiry = token.strip_prefix(TOKEN_PREFIX).and_then(|millis| millis.parse::<i64>().ok());
    expiry.is_some_and(|expiry| expiry <= now.as_millisecond())
}
