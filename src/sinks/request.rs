//! The parts that most platforms' requests share.

use http::{
    HeaderValue, Request,
    header::{AUTHORIZATION, CONTENT_TYPE},
    request::Builder,
};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::json::{self, JsonObject};
use crate::yaml::Secret;

pub type RequestResult = Result<Request<Vec<u8>>, http::Error>;

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub fn post_json(path: impl AsRef<str>) -> Builder {
    Request::post(path.as_ref()).header(CONTENT_TYPE, HeaderValue::from_static("application/json"))
}

pub trait RequestBuilderExt: Sized {
    /// Adds a header that is never printed, and never kept in HTTP/2's header table.
    fn secret_header(self, name: &str, value: &str) -> Self;

    fn bearer(self, token: &Secret) -> Self {
        self.secret_header(AUTHORIZATION.as_str(), &format!("Bearer {}", token.expose()))
    }

    /// For a token that comes from OAuth. Delivery always supplies one to a sink with a grant.
    fn optional_bearer(self, token: Option<&Secret>) -> Self {
        token.into_iter().fold(self, Self::bearer)
    }

    /// Ends the request with the object that `fill` writes.
    fn json(self, fill: impl FnOnce(&mut JsonObject<'_>)) -> RequestResult;
}

impl RequestBuilderExt for Builder {
    fn secret_header(self, name: &str, value: &str) -> Self {
        match HeaderValue::from_str(value) {
            Ok(mut value) => {
                value.set_sensitive(true);
                self.header(name, value)
            }
            // The builder keeps the error until the request is finished.
            Err(_) => self.header(name, value),
        }
    }

    fn json(self, fill: impl FnOnce(&mut JsonObject<'_>)) -> RequestResult {
        let mut body = Vec::new();
        json::object(&mut body, fill);
        self.body(body)
    }
}

/// Percent-encodes text for a URL's path or query.
pub fn escaped(text: &str) -> String {
    utf8_percent_encode(text, RESERVED).to_string()
}

/// The number in a `version` setting, which may be written with or without its `v`.
pub fn version<'a>(setting: Option<&'a str>, default: &'a str) -> &'a str {
    setting.map_or(default, |version| version.trim_start_matches('v'))
}
