//! The UET Conversions API's replies. They name only the first ten errors, so the count decides.

use serde_json::Value;

use crate::{
    fetch::Reply,
    sinks::{
        EventOutcome, FailureKind, Outcomes, Verdict,
        reply::{elements, integer, joined, text},
    },
};

pub fn read(reply: &Reply, num_events: usize) -> Verdict {
    let body = reply.json();
    let details = elements(&body["error"]["details"]);
    let (warnings, errors): (Vec<_>, Vec<_>) =
        details.iter().partition(|detail| detail["isWarning"] == true);
    let num_accepted = integer(&body["eventsReceived"]).and_then(|count| count.try_into().ok());
    let num_accepted: Option<usize> = num_accepted.filter(|_| reply.status.is_success());
    let has_only_warnings = errors.is_empty() && (body["error"].is_null() || !warnings.is_empty());
    let outcomes = match num_accepted {
        Some(count) if count >= num_events && has_only_warnings => Outcomes::Sent,
        Some(count) if body["error"].is_null() => {
            Outcomes::Failed(reply.unconfirmed(count, num_events))
        }
        _ if body["error"].is_object() => {
            let mut outcomes = read_error(reply, &body["error"], &errors, num_events);
            if let (Outcomes::PerEvent(each), Some(count)) = (&mut outcomes, num_accepted) {
                confirm_the_rest(each, count);
            }
            outcomes
        }
        _ => Outcomes::Failed(reply.error_by_status()),
    };
    let warning = joined(warnings.iter().map(|detail| &detail["errorMessage"]));
    Verdict { outcomes, request_id: None, warning }
}

fn read_error(reply: &Reply, error: &Value, errors: &[&Value], num_events: usize) -> Outcomes {
    let code = text(&error["code"]).unwrap_or(reply.status.as_str());
    let is_bad_data = matches!(reply.status.as_u16(), 200 | 400)
        && (code == "ValidationError" || !elements(&error["details"]).is_empty());
    let messages = errors.iter().map(|detail| &detail["errorMessage"]);
    let message = joined([&error["message"]].into_iter().chain(messages)).unwrap_or_default();
    if !is_bad_data {
        return Outcomes::Failed(reply.error(reply.kind_by_status(), code, message));
    }
    let invalid_event = |detail: &&Value| {
        let index = integer(&detail["index"])?.try_into().ok()?;
        Some((index, joined([&detail["errorCode"], &detail["errorMessage"]]).unwrap_or_default()))
    };
    let whole = reply.error(FailureKind::BadData, code, message);
    Outcomes::reject_by_index(whole, errors.iter().filter_map(invalid_event), num_events)
}

/// The unnamed events were accepted only if the count covers them all. Otherwise some of them
/// failed too, so all are resent, which their `eventId` makes harmless.
fn confirm_the_rest(outcomes: &mut [EventOutcome], num_accepted: usize) {
    let unnamed: Vec<_> = outcomes.iter_mut().filter(|it| **it == EventOutcome::Resend).collect();
    if num_accepted >= unnamed.len() {
        unnamed.into_iter().for_each(|outcome| *outcome = EventOutcome::Sent);
    }
}
