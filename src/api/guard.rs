//! Decides who may read the figures and ask for a replay.
//!
//! Loopback keeps other machines out, but not a web page open on this one. Such a page can send
//! requests from its own origin, or point its own host name at 127.0.0.1 (DNS rebinding).

use std::{net::IpAddr, sync::Arc};

use axum::{
    extract::{Request, State},
    middleware::Next,
    response::Response,
};
use http::{
    HeaderMap, Method,
    header::{AUTHORIZATION, FORWARDED, HOST, ORIGIN},
    request::Parts,
    uri::Authority,
};

use super::error::ApiError;
use crate::{server::TokenSet, yaml::Secret};

/// The address of the client, as an extension of each request.
#[derive(Clone, Copy)]
pub struct PeerIp(pub IpAddr);

pub struct Guard {
    token: Option<TokenSet>,
}

impl Guard {
    pub fn new(token: Option<&Secret>) -> Self {
        Self { token: token.map(|token| TokenSet::new([token])) }
    }

    fn admit(&self, request: &Parts) -> Result<(), ApiError> {
        let headers = &request.headers;
        // Following a link shows the answer to the user and not to the page that had the link.
        let follows_link =
            request.method == Method::GET && text(headers, "sec-fetch-dest") == Some("document");
        if is_cross_origin(headers) && !follows_link {
            return Err(ApiError::OtherOrigin);
        }
        match &self.token {
            // A DNS rebinding attack has no token, so the host name is not checked.
            Some(token) if bearer(headers).is_some_and(|it| token.contains(it.as_bytes())) => {
                Ok(())
            }
            Some(_) => Err(ApiError::Unauthorized),
            None if names_loopback(headers) => Ok(()),
            None => Err(ApiError::ForeignHost),
        }
    }
}

pub async fn enforce(
    State(guard): State<Arc<Guard>>,
    request: Request,
    next: Next,
) -> Result<Response, ApiError> {
    let (head, body) = request.into_parts();
    guard.admit(&head)?;
    Ok(next.run(Request::from_parts(head, body)).await)
}

/// Whether the answer stays on this machine, as far as a request can tell.
pub fn is_local(headers: &HeaderMap, peer: IpAddr) -> bool {
    let proxy_headers = [FORWARDED.as_str(), "x-forwarded-for", "x-real-ip"];
    let is_proxied = proxy_headers.iter().any(|name| headers.contains_key(*name));
    peer.is_loopback() && names_loopback(headers) && !is_proxied
}

fn is_cross_origin(headers: &HeaderMap) -> bool {
    // Browsers send `Sec-Fetch-Site` only to HTTPS and loopback, and `Origin` with every POST.
    match (text(headers, "sec-fetch-site"), text(headers, ORIGIN.as_str())) {
        (Some(settings), _) => !matches!(settings, "same-origin" | "none"),
        (None, Some(origin)) => {
            origin.split_once("://").is_none_or(|(_, it)| Some(it) != text(headers, HOST.as_str()))
        }
        (None, None) => false,
    }
}

fn names_loopback(headers: &HeaderMap) -> bool {
    let authority = text(headers, HOST.as_str()).and_then(|host| host.parse::<Authority>().ok());
    authority.is_some_and(|authority| {
        let host = authority.host().trim_matches(['[', ']']);
        host.eq_ignore_ascii_case("localhost")
            || host.parse().is_ok_and(|ip: IpAddr| ip.to_canonical().is_loopback())
    })
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = text(headers, AUTHORIZATION.as_str())?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn request(method: &str, headers: &[(&str, &str)]) -> Parts {
        let builder = http::Request::builder().method(method);
        let builder = headers.iter().fold(builder, |it, (name, value)| it.header(*name, *value));
        builder.body(()).unwrap().into_parts().0
    }

    #[test]
    fn without_a_token_only_loopback_names_are_served() {
        let admits = |host| Guard::new(None).admit(&request("GET", &[("host", host)])).is_ok();
        for host in ["localhost:8686", "LOCALHOST", "127.0.0.1:1", "127.8.0.1", "[::1]:8686"] {
            assert!(admits(host), "{host}");
        }
        for host in ["shop.example", "localhost.shop.example", "127.0.0.1.shop.example:1", ""] {
            assert!(!admits(host), "{host}");
        }
    }

    #[test]
    fn another_origin_is_refused_even_on_the_same_host() {
        let admits = |method, headers: &[_]| {
            let headers = [headers, &[("host", "localhost:8686")]].concat();
            Guard::new(None).admit(&request(method, &headers)).is_ok()
        };
        assert!(admits("POST", &[("origin", "http://localhost:8686")]));
        assert!(!admits("POST", &[("origin", "http://localhost:3000")]));
        assert!(!admits("POST", &[("origin", "null")]));
        assert!(!admits("GET", &[("sec-fetch-site", "same-site")]));
        let navigation = [("sec-fetch-site", "cross-site"), ("sec-fetch-dest", "document")];
        assert!(admits("GET", &navigation));
        assert!(!admits("POST", &navigation));
    }

    #[test]
    fn a_request_through_a_proxy_or_from_another_machine_is_not_local() {
        let is_local = |headers: &[_], peer: &str| {
            is_local(&request("GET", headers).headers, peer.parse().unwrap())
        };
        assert!(is_local(&[("host", "localhost")], "127.0.0.1"));
        assert!(!is_local(&[("host", "localhost")], "192.0.2.1"));
        assert!(!is_local(&[("host", "ops.example")], "127.0.0.1"));
        assert!(!is_local(&[("host", "localhost"), ("x-forwarded-for", "192.0.2.1")], "::1"));
    }
}
