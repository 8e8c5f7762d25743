//! GA4's replies. Only the validation server says anything in the body.

use serde_json::Value;

use crate::{
    fetch::Reply,
    sinks::{FailureKind, Outcomes, Verdict, reply::text},
};

pub fn read(reply: &Reply) -> Verdict {
    if !reply.status.is_success() {
        return reply.error_by_status().into();
    }
    // A message does not always name its event, so the batch is halved to find it.
    match &reply.json()["validationMessages"][0] {
        Value::Null => Outcomes::Sent.into(),
        first => {
            let (code, message) = (text(&first["validationCode"]), text(&first["description"]));
            reply.described_error(FailureKind::BadData, code, message).into()
        }
    }
}
