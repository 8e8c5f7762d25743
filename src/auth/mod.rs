//! OAuth: the credentials in a sink's settings, and the access tokens that they are exchanged for.
//!
//! The settings yield a [`Grant`], which describes the exchange with a token endpoint and does no
//! I/O. [`AccessTokens`] makes that exchange when `cache` says that one is due, and `rotation`
//! stores a refresh token that the platform has replaced.

mod bearer;
mod cache;
mod error;
mod google;
mod grant;
mod issuer;
mod oauth;
mod rotation;
mod service_account;
#[cfg(test)]
mod tests;
mod tokens;

pub use self::{
    bearer::{BearerCredentials, check_header_value},
    error::{TokenError, TokenErrorKind},
    google::{GOOGLE_ISSUER, GoogleCredentials},
    grant::Grant,
    issuer::{ClientAuth, Issuer},
    oauth::OAuthSettings,
    tokens::AccessTokens,
};
