//! The UET Conversions API's replies. They name only the first ten faults, so the count decides.

use serde_json::Value;

use crate::sinks::{
    EventOutcome, FailureKind, Outcomes, Reply, Verdict,
    reply::{elements, integer, joined, text},
};

pub fn read(reply: &Reply, num_events: usize) -> Verdict {
    let body = reply.json();
    let details = elements(&body["error"]["details"]);
    let (warnings, errors): (Vec<_>, Vec<_>) =
        details.iter().partition(|detail| detail["isWarning"] == true);
    let num_taken = integer(&body["eventsReceived"]).and_then(|count| count.try_into().ok());
    let num_taken: Option<usize> = num_taken.filter(|_| reply.status.is_success());
    let has_only_warnings = errors.is_empty() && (body["error"].is_null() || !warnings.is_empty());
    let outcomes = match num_taken {
        Some(count) if count >= num_events && has_only_warnings => Outcomes::Sent,
        Some(count) if body["error"].is_null() => {
            Outcomes::Failed(reply.unconfirmed(count, num_events))
        }
        _ if body["error"].is_object() => {
            let mut outcomes = blame(reply, &body["error"], &errors, num_events);
            if let (Outcomes::PerEvent(each), Some(count)) = (&mut outcomes, num_taken) {
                confirm_the_rest(each, count);
            }
            outcomes
        }
        _ => Outcomes::Failed(reply.fault_by_status()),
    };
    let warning = joined(warnings.iter().map(|detail| &detail["errorMessage"]));
    Verdict { outcomes, request_id: None, warning }
}

fn blame(reply: &Reply, error: &Value, errors: &[&Value], num_events: usize) -> Outcomes {
    let code = text(&error["code"]).unwrap_or(reply.status.as_str());
    let is_of_data = matches!(reply.status.as_u16(), 200 | 400)
        && (code == "ValidationError" || !elements(&error["details"]).is_empty());
    let words = errors.iter().map(|detail| &detail["errorMessage"]);
    let message = joined([&error["message"]].into_iter().chain(words)).unwrap_or_default();
    if !is_of_data {
        return Outcomes::Failed(reply.fault(reply.kind_by_status(), code, message));
    }
    let culprit = |detail: &&Value| {
        let index = integer(&detail["index"])?.try_into().ok()?;
        Some((index, joined([&detail["errorCode"], &detail["errorMessage"]]).unwrap_or_default()))
    };
    let whole = reply.fault(FailureKind::BadData, code, message);
    Reply::blame(whole, errors.iter().filter_map(culprit), num_events)
}

/// The events that were not named were taken only if the count covers them all. Otherwise more
/// failures hide among them, and they go again, which their `eventId` makes harmless.
fn confirm_the_rest(outcomes: &mut [EventOutcome], num_taken: usize) {
    let unnamed: Vec<_> = outcomes.iter_mut().filter(|it| **it == EventOutcome::Resend).collect();
    if num_taken >= unnamed.len() {
        unnamed.into_iter().for_each(|outcome| *outcome = EventOutcome::Sent);
    }
}
