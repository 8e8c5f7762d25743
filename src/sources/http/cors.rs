//! Decides which web pages may post.
//!
//! A browser sends a `text/plain` POST from any page without a preflight, and only hides the
//! response from the page. So omitting the CORS headers is not enough: a request from an origin
//! that is not listed is refused.

use axum::response::{IntoResponse, Response};
use http::{HeaderMap, HeaderValue, StatusCode, header};
use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use crate::yaml::Diagnostics;

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
pub struct Cors {
    /// Origins such as `https://shop.example.com`. `https://*.example.com` stands for every
    /// subdomain, and `*` for every page.
    #[schemars(example = ["https://shop.example.com"])]
    pub allowed_origins: Vec<String>,
}

impl Cors {
    pub fn check(&self, diagnostics: &mut Diagnostics) {
        for (index, allowed) in self.allowed_origins.iter().enumerate() {
            if !is_well_formed(allowed) {
                let message = "expected an origin as browsers send it, such as \
                             https://shop.example.com: no path, trailing slash or default port";
                diagnostics.add(&["allowed_origins", &index.to_string()], message);
            }
        }
    }

    pub fn allows(&self, origin: &HeaderValue) -> bool {
        let Ok(origin) = origin.to_str() else { return false };
        self.allowed_origins.iter().any(|allowed| match allowed.split_once('*') {
            Some((scheme, parent)) => origin.starts_with(scheme) && origin.ends_with(parent),
            None => origin == allowed,
        })
    }
}

fn is_well_formed(allowed: &str) -> bool {
    let example = allowed.replacen("://*.", "://any.", 1);
    // Not `Url::origin`, which is opaque for the schemes of apps, such as `capacitor://localhost`.
    let is_origin = |url: Url| url.has_host() && url[..url::Position::BeforePath] == example;
    allowed == "*" || (!example.contains(['*', '@']) && Url::parse(&example).is_ok_and(is_origin))
}

/// Responds to a CORS preflight request.
pub fn preflight(request: &HeaderMap) -> Response {
    let mut response = StatusCode::NO_CONTENT.into_response();
    let headers = response.headers_mut();
    headers.insert(header::ACCESS_CONTROL_ALLOW_METHODS, HeaderValue::from_static("POST"));
    headers.insert(header::ACCESS_CONTROL_MAX_AGE, HeaderValue::from_static("7200"));
    if let Some(wanted) = request.get(header::ACCESS_CONTROL_REQUEST_HEADERS) {
        headers.insert(header::ACCESS_CONTROL_ALLOW_HEADERS, wanted.clone());
    }
    response
}

/// Lets the page read the response, including an error.
pub fn allow_origin(response: &mut Response, origin: HeaderValue) {
    let headers = response.headers_mut();
    headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
    // `sendBeacon` always requires this. The visitor's cookie is not sent from other sites.
    headers.insert(header::ACCESS_CONTROL_ALLOW_CREDENTIALS, HeaderValue::from_static("true"));
    headers.append(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static("retry-after"));
    headers.append(header::VARY, HeaderValue::from_static("origin"));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wildcard_matches_subdomains_only() {
        let cors = Cors { allowed_origins: vec!["https://*.example.com".into()] };
        let allows = |origin| cors.allows(&HeaderValue::from_static(origin));
        assert!(allows("https://shop.example.com") && allows("https://eu.shop.example.com"));
        for other in [
            "https://example.com",
            "https://badexample.com",
            "https://shop.example.com.test",
            "https://shop.example.com:8443",
            "http://shop.example.com",
            "null",
        ] {
            assert!(!allows(other), "{other}");
        }
    }

    #[test]
    fn an_origin_that_could_never_match_or_matches_too_much_is_a_config_error() {
        for good in ["*", "http://localhost:3000", "https://*.example.com", "capacitor://localhost"]
        {
            assert!(is_well_formed(good), "{good}");
        }
        for bad in [
            "example.com",
            "https://example.com/",
            "https://example.com:443",
            "https://Example.com",
            "https://*example.com",
            "https://*",
            "null",
        ] {
            assert!(!is_well_formed(bad), "{bad}");
        }
    }
}
