//! The pages under `/_sandbox/`, which show what arrived and change the faults.

use std::net::IpAddr;

use axum::{
    Json,
    response::{IntoResponse, Response},
};
use http::{StatusCode, request::Parts, uri::Authority};

use super::{
    faults::{FaultConfig, Script},
    journal::Journal,
    stage::Stage,
    twin::error,
    twins::TWINS,
};

pub const PREFIX: &str = "/_sandbox";

const PAGES: &str = "the pages are GET and DELETE /_sandbox/, GET /_sandbox/requests, \
    GET /_sandbox/events/TYPE, and PUT and DELETE /_sandbox/faults";

pub fn answer(stage: &Stage, head: &Parts, body: &[u8]) -> Response {
    if !is_addressed_locally(head) {
        return error(403, "forbidden", "ask for this page by a loopback address or as localhost");
    }
    let page: Vec<_> = head.uri.path().split('/').filter(|part| !part.is_empty()).skip(1).collect();
    match (head.method.as_str(), &page[..]) {
        ("GET", []) => return Json(&stage.journal().summary).into_response(),
        ("GET", ["requests"]) => return Json(&stage.journal().requests).into_response(),
        ("GET", ["events", platform]) if TWINS.iter().any(|twin| twin.name == *platform) => {
            let journal = stage.journal();
            let events = journal.events.iter().filter(|(name, _)| name == platform);
            return Json(events.map(|(_, event)| event).collect::<Vec<_>>()).into_response();
        }
        ("DELETE", []) => *stage.journal() = Journal::default(),
        ("DELETE", ["faults"]) => *stage.script() = Script::new(FaultConfig::default()),
        ("PUT", ["faults"]) => match FaultConfig::from_json(body) {
            Ok(faults) => *stage.script() = Script::new(faults),
            Err(cause) => return error(400, "invalid_faults", &cause.to_string()),
        },
        _ => return error(404, "not_found", PAGES),
    }
    StatusCode::NO_CONTENT.into_response()
}

/// A web page can point its own host name at loopback, and must not read the events that way.
fn is_addressed_locally(head: &Parts) -> bool {
    let host = head.headers.get("host").and_then(|host| Authority::try_from(host.as_bytes()).ok());
    host.is_some_and(|host| {
        let name = host.host().trim_matches(['[', ']']);
        name == "localhost" || name.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
    })
}
