//! A platform's token endpoint.

use url::Url;

/// Where a platform issues access tokens, and how it wants to be asked.
#[derive(Clone, Copy, Debug)]
pub struct Issuer {
    pub origin: &'static str,
    pub path: &'static str,
    /// Sent with every token request, if the platform requires it.
    pub scope: Option<&'static str>,
    pub client_auth: ClientAuth,
}

/// Where the client's id and secret go in a token request (RFC 6749, section 2.3.1).
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ClientAuth {
    Form,
    Basic,
}

pub fn is_http(url: &Url) -> bool {
    matches!(url.scheme(), "http" | "https")
}
