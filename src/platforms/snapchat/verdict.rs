//! Snapchat's replies. `INVALID` can come inside a 200.
//!
//! A reply numbers the bad event, but whether from 0 or from 1 is not documented. Dead-lettering
//! its neighbour would lose a good event, so the batch is halved instead.

use crate::{
    fetch::Reply,
    sinks::{
        FailureKind, Outcomes, PlatformError, Verdict,
        reply::{elements, joined, text},
    },
};

pub fn read(reply: &Reply) -> Verdict {
    let body = reply.json();
    let logs = || elements(&body["event_logs"]).iter().chain([&body]);
    let kind = match (reply.status.as_u16(), text(&body["status"])) {
        (200..=299, Some("VALID")) => {
            let warning = joined(logs().flat_map(|log| elements(&log["warnings"])));
            return Verdict { warning, ..Outcomes::Sent.into() };
        }
        (200..=299, Some("INVALID")) | (400, _) => FailureKind::BadData,
        _ => reply.kind_by_status(),
    };
    let errors = |key| logs().flat_map(move |log| elements(&log["errors"][key]));
    let message = joined(errors("error_msgs").chain([&body["reason"]]));
    reply.described_error(kind, errors("codes").find_map(text), message).into()
}

/// A 400 that is not Snapchat's own JSON says nothing about the token, so it fails the probe.
pub fn read_probe(reply: &Reply) -> Result<(), PlatformError> {
    if reply.json().is_object() {
        read(reply).into_probe_result()
    } else {
        Err(reply.error_by_status())
    }
}
