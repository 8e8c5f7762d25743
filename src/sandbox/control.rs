//! The pages under `/_sandbox/`, which show what arrived and change the faults.

use std::net::IpAddr;

use axum::{
    Json,
    response::{IntoResponse, Response},
};
use http::{StatusCode, request::Parts, uri::Authority};

use super::{
    error::error,
    faults::{FaultConfig, FaultInjector},
    journal::Journal,
    server::MockServer,
};
use crate::platforms::MOCKS;

pub const PREFIX: &str = "/_sandbox";

const PAGES: &str = "the pages are GET and DELETE /_sandbox/, GET /_sandbox/requests, \
    GET /_sandbox/events/TYPE, GET /_sandbox/conversions/TYPE, and PUT and DELETE /_sandbox/faults";

pub fn respond(server: &MockServer, head: &Parts, body: &[u8]) -> Response {
    if !is_addressed_locally(head) {
        return error(403, "forbidden", "ask for this page by a loopback address or as localhost");
    }
    let page: Vec<_> = head.uri.path().split('/').filter(|part| !part.is_empty()).skip(1).collect();
    match (head.method.as_str(), &page[..]) {
        ("GET", []) => return Json(&server.journal().summary).into_response(),
        ("GET", ["requests"]) => return Json(&server.journal().requests).into_response(),
        ("GET", ["events", platform]) if MOCKS.iter().any(|mock| mock.name == *platform) => {
            let journal = server.journal();
            let events = journal.events.iter().filter(|(name, _)| name == platform);
            return Json(events.map(|(_, event)| event).collect::<Vec<_>>()).into_response();
        }
        ("GET", ["conversions", platform]) if MOCKS.iter().any(|mock| mock.name == *platform) => {
            return Json(server.journal().conversions.at(platform)).into_response();
        }
        ("DELETE", []) => *server.journal() = Journal::default(),
        ("DELETE", ["faults"]) => *server.injector() = FaultInjector::new(FaultConfig::default()),
        ("PUT", ["faults"]) => match FaultConfig::from_json(body) {
            Ok(faults) => *server.injector() = FaultInjector::new(faults),
            Err(cause) => return error(400, "invalid_faults", &cause.to_string()),
        },
        _ => return error(404, "not_found", PAGES),
    }
    StatusCode::NO_CONTENT.into_response()
}

/// Guards against DNS rebinding: a web page can point its own host name at loopback.
fn is_addressed_locally(head: &Parts) -> bool {
    let host = head.headers.get("host").and_then(|host| Authority::try_from(host.as_bytes()).ok());
    host.is_some_and(|host| {
        let name = host.host().trim_matches(['[', ']']);
        name == "localhost" || name.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
    })
}
