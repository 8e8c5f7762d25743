//! Campaign Manager 360's replies. Events fail inside a 200, which lists a status for each.
//!
//! A status repeats its conversion, so no fault quotes the body of a 200.

use std::time::Duration;

use serde_json::Value;

use crate::sinks::{
    EventOutcome, FailureKind, Outcomes, PlatformError, Reply,
    google::ApiError,
    reply::{elements, joined, text},
};

/// A click may take six hours to be known, which is the three retries of `standard`.
const UNKNOWN_CLICK_WAIT: Duration = Duration::from_hours(2);

pub fn read(reply: &Reply, num_events: usize) -> Outcomes {
    let body = reply.json();
    if let Err(fault) = unless_refused(reply, &body) {
        return Outcomes::Failed(fault);
    }
    let statuses = elements(&body["status"]);
    if statuses.len() != num_events {
        return Outcomes::Failed(reply.unconfirmed(statuses.len(), num_events));
    }
    match Outcomes::each(statuses.iter().map(|status| outcome(reply, status))) {
        Outcomes::Sent if body["hasFailures"] == true => {
            let message = "the reply has failures and names none";
            Outcomes::Failed(reply.fault(FailureKind::Transient, "hasFailures", message))
        }
        outcomes => outcomes,
    }
}

/// Reads the reply to a request for the user profile.
pub fn read_profile(reply: &Reply) -> Result<(), PlatformError> {
    let body = reply.json();
    unless_refused(reply, &body)?;
    if body["profileId"].is_null() { Err(reply.fault_by_status()) } else { Ok(()) }
}

fn unless_refused(reply: &Reply, body: &Value) -> Result<(), PlatformError> {
    match ApiError::in_body(body) {
        Some(error) => Err(error.fault(reply)),
        None if reply.status.is_success() => Ok(()),
        None => Err(reply.fault_by_status()),
    }
}

fn outcome(reply: &Reply, status: &Value) -> EventOutcome {
    let errors = elements(&status["errors"]);
    let Some(first) = errors.first() else { return EventOutcome::Sent };
    // Of several errors, one that no retry can mend decides.
    let decisive = errors.iter().find(|error| kind(error) == FailureKind::BadData).unwrap_or(first);
    let code = text(&decisive["code"]).unwrap_or(reply.status.as_str());
    let message = joined(errors.iter().map(|error| &error["message"]));
    EventOutcome::Failed(reply.fault(kind(decisive), code, message.unwrap_or_default()))
}

fn kind(error: &Value) -> FailureKind {
    match text(&error["code"]) {
        Some("INTERNAL") => FailureKind::Transient,
        Some("PERMISSION_DENIED") => FailureKind::Settings,
        Some("NOT_FOUND") => FailureKind::TooEarly { wait: UNKNOWN_CLICK_WAIT },
        _ => FailureKind::BadData,
    }
}
