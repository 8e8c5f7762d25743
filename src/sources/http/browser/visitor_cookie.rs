//! The first-party cookie that becomes `user.anonymous_id`.
//!
//! The script proposes an id, so that a first page's concurrent requests agree on one. A cookie
//! that exists wins over it, because browsers erase what a script has stored much sooner.

use axum::response::Response;
use http::{HeaderValue, Request, header};

use crate::sources::http::cookies::cookies;

const NAME: &str = "postback_visitor";
/// Tells the script which id counts.
const ID_HEADER: &str = "postback-visitor";
/// 400 days, the most that browsers allow.
const MAX_AGE_SECONDS: u32 = 400 * 24 * 3600;

/// A request's cookie, and what its query asks to have done with it.
#[derive(Default)]
pub struct VisitorCookie {
    stored: Option<String>,
    /// `?visitor=`, which the script sends only with consent or to withdraw it.
    proposed: Option<String>,
    /// `?forget=1`.
    pub is_withdrawn: bool,
    is_https: bool,
}

impl VisitorCookie {
    pub fn read<B>(request: &Request<B>) -> Self {
        let query = request.uri().query().unwrap_or_default();
        let parameters = || query.split('&').filter_map(|pair| pair.split_once('='));
        let origin = request.headers().get(header::ORIGIN);
        Self {
            stored: find_id(cookies(request.headers()), NAME),
            proposed: find_id(parameters(), "visitor"),
            is_withdrawn: parameters().any(|pair| pair == ("forget", "1")),
            is_https: origin.is_some_and(|origin| origin.as_bytes().starts_with(b"https:")),
        }
    }

    pub fn id(&self) -> Option<&str> {
        self.stored.as_deref().or(self.proposed.as_deref())
    }

    /// A withdrawal removes the cookie even if its event was refused.
    pub fn answer(&self, response: &mut Response) {
        if self.is_withdrawn {
            return self.set("", 0, response);
        }
        let is_asked = self.proposed.is_some() && response.status().is_success();
        let Some(id) = self.id().filter(|_| is_asked) else { return };
        // It is never renewed, so a slow reply cannot bring it back after a withdrawal.
        if self.stored.is_none() {
            self.set(id, MAX_AGE_SECONDS, response);
        }
        let headers = response.headers_mut();
        headers.extend(
            HeaderValue::try_from(id).map(|id| (http::HeaderName::from_static(ID_HEADER), id)),
        );
        headers.append(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static(ID_HEADER));
    }

    /// Without a `Path` the cookie belongs to the request's directory, so sources behind different
    /// prefixes of one host do not share it.
    fn set(&self, id: &str, max_age: u32, response: &mut Response) {
        let secure = if self.is_https { "; Secure" } else { "" };
        let cookie = format!("{NAME}={id}; Max-Age={max_age}; HttpOnly; SameSite=Lax{secure}");
        let cookie = HeaderValue::try_from(cookie).map(|cookie| (header::SET_COOKIE, cookie));
        response.headers_mut().extend(cookie);
    }
}

/// A short id could be guessed, and other characters could change the header that it is put in.
fn find_id<'a>(mut pairs: impl Iterator<Item = (&'a str, &'a str)>, name: &str) -> Option<String> {
    let is_id = |id: &str| {
        (16..=64).contains(&id.len())
            && id.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'-')
    };
    pairs.find(|&(key, id)| key == name && is_id(id)).map(|(_, id)| id.to_owned())
}
