//! Campaign Manager 360's replies. Events fail inside a 200, which lists a status for each.
//!
//! A status repeats its conversion, so no error message quotes the body of a 200.

use std::time::Duration;

use serde_json::Value;

use crate::{
    fetch::Reply,
    platforms::google::GoogleError,
    sinks::{
        EventOutcome, FailureKind, Outcomes, PlatformError,
        reply::{elements, joined, text},
    },
};

/// A click can take six hours to be processed. The three retries of `standard` then span that time.
const UNKNOWN_CLICK_WAIT: Duration = Duration::from_hours(2);

pub fn read(reply: &Reply, num_events: usize) -> Outcomes {
    let body = reply.json();
    if let Err(error) = check_request(reply, &body) {
        return Outcomes::Failed(error);
    }
    let statuses = elements(&body["status"]);
    if statuses.len() != num_events {
        return Outcomes::Failed(reply.unconfirmed(statuses.len(), num_events));
    }
    match Outcomes::each(statuses.iter().map(|status| outcome(reply, status))) {
        Outcomes::Sent if body["hasFailures"] == true => {
            let message = "the reply has failures and names none";
            Outcomes::Failed(reply.error(FailureKind::Transient, "hasFailures", message))
        }
        outcomes => outcomes,
    }
}

/// Reads the reply to a request for the user profile.
pub fn read_profile(reply: &Reply) -> Result<(), PlatformError> {
    let body = reply.json();
    check_request(reply, &body)?;
    if body["profileId"].is_null() { Err(reply.error_by_status()) } else { Ok(()) }
}

fn check_request(reply: &Reply, body: &Value) -> Result<(), PlatformError> {
    match GoogleError::in_body(body) {
        Some(error) => Err(error.classify(reply)),
        None if reply.status.is_success() => Ok(()),
        None => Err(reply.error_by_status()),
    }
}

fn outcome(reply: &Reply, status: &Value) -> EventOutcome {
    let errors = elements(&status["errors"]);
    let Some(first) = errors.first() else { return EventOutcome::Sent };
    // Of several errors, one that no retry can fix takes precedence.
    let decisive = errors.iter().find(|error| kind(error) == FailureKind::BadData).unwrap_or(first);
    let code = text(&decisive["code"]).unwrap_or(reply.status.as_str());
    let message = joined(errors.iter().map(|error| &error["message"]));
    EventOutcome::Failed(reply.error(kind(decisive), code, message.unwrap_or_default()))
}

fn kind(error: &Value) -> FailureKind {
    match text(&error["code"]) {
        Some("INTERNAL") => FailureKind::Transient,
        Some("PERMISSION_DENIED") => FailureKind::Settings,
        Some("NOT_FOUND") => FailureKind::TooEarly { wait: UNKNOWN_CLICK_WAIT },
        _ => FailureKind::BadData,
    }
}
