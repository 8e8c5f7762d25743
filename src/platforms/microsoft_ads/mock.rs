//! Microsoft Advertising's offline conversions. Events fail inside a 200, each by its index.

use axum::response::Response;
use serde_json::{Value, json};

use crate::platforms::mock::{
    InvalidEvent, Mock, MockOutcome, dedup_key, reply, request_id,
    rules::{FieldRule::*, TimeFormat::Rfc3339, ValueRule::*, *},
};

pub const MOCK: Mock = Mock {
    name: "microsoft_ads",
    route: r"POST /CampaignManagement/v\d+/OfflineConversions/Apply",
    request: Open(&[
        JSON,
        Must("header.developertoken", NON_EMPTY),
        Must("header.customerid header.customeraccountid", DIGITS),
        Must("body", Closed(&[Must("OfflineConversions", Any)])),
    ]),
    events: "body.OfflineConversions",
    event: EVENT,
    accepts_the_rest: |_, violation| !violation.breaks_parsing(),
    dedup_key: |request, event| {
        let account = &request["header"]["customeraccountid"];
        let click = &event["MicrosoftClickId"];
        dedup_key(&[account, click, &event["ConversionName"], &event["ConversionTime"]])
    },
    respond,
    ..Mock::DEFAULT
};

const EVENT: ValueRule = Closed(&[
    Must("ConversionName", NON_EMPTY),
    Must("ConversionTime", Time(Rfc3339, 90, 5)),
    Must("ConversionTime", Matches("in UTC, to at most 7 decimals", is_utc)),
    May("MicrosoftClickId", Matches("32 hex digits", |id| is_hex(id, 32))),
    May("HashedEmailAddress HashedPhoneNumber", Digest),
    May("ConversionValue ExternalAttributionCredit", Number),
    May("ConversionCurrencyCode", CURRENCY),
    May("ExternalAttributionModel", Text),
    AnyOf("MicrosoftClickId HashedEmailAddress HashedPhoneNumber"),
]);

fn is_utc(time: &str) -> bool {
    let bare = time.strip_suffix('Z').or(time.strip_suffix("+00:00"));
    bare.is_some_and(|bare| bare.len() <= "2026-01-01T00:00:00.0000000".len())
}

fn respond(_: &Value, outcome: &MockOutcome) -> Response {
    let error = |status, kind, list: &str, (code, name): (u32, &str), message: &str| {
        let errors = json!([{"Code": code, "ErrorCode": name, "Message": message}]);
        reply(status, json!({"Type": kind, "TrackingId": request_id(), list: errors}))
    };
    let general =
        |status, code: (u32, &str)| error(status, "AdApiFaultDetail", "Errors", code, code.1);
    let operation = |code, violation: &RuleViolation| {
        error(400, "ApiFaultDetail", "OperationErrors", code, &violation.to_string())
    };
    match outcome {
        MockOutcome::Accepted(_, invalid) => {
            let errors = invalid.iter().map(|InvalidEvent { index, violation }| {
                let (code, name) = event_code(violation);
                json!({"Index": index, "Code": code, "ErrorCode": name, "Type": "BatchError",
                    "Message": violation.to_string(), "Details": null, "FieldPath": null})
            });
            reply(200, json!({"PartialErrors": Value::from_iter(errors)}))
        }
        MockOutcome::NoToken => general(400, (116, "RequestMissingHeaders")),
        MockOutcome::BadToken => general(401, (105, "InvalidCredentials")),
        MockOutcome::ExpiredToken => general(401, (109, "AuthenticationTokenExpired")),
        MockOutcome::Throttled => general(400, (117, "CallRateExceeded")),
        MockOutcome::Unavailable => general(500, (0, "InternalError")),
        MockOutcome::Malformed(violation) if violation.path.starts_with("header.") => {
            general(400, (116, "RequestMissingHeaders"))
        }
        MockOutcome::Malformed(violation) => match violation.kind {
            ViolationKind::TooMany(_) => {
                operation((5601, "OfflineConversionsLimitExceeded"), violation)
            }
            _ => operation((5600, "OfflineConversionsNullOrEmpty"), violation),
        },
        MockOutcome::Rejected(invalid) => {
            operation(event_code(&invalid[0].violation), &invalid[0].violation)
        }
    }
}

fn event_code(violation: &RuleViolation) -> (u32, &'static str) {
    match (violation.path.as_str(), &violation.kind) {
        (_, ViolationKind::Unmatchable) => (5603, "OfflineConversionMicrosoftClickIdNullOrEmpty"),
        (_, ViolationKind::TooOld) => (5609, "OfflineConversionTimeOutOfWindow"),
        ("ConversionName", _) => (5605, "OfflineConversionNameNullOrEmpty"),
        ("ConversionTime", ViolationKind::Missing) => (5608, "OfflineConversionTimeNullOrEmpty"),
        ("ConversionTime", _) => (5607, "OfflineConversionTimeInvalid"),
        ("ConversionValue", _) => (5610, "OfflineConversionValueInvalid"),
        ("ConversionCurrencyCode", _) => (5611, "OfflineConversionCurrencyCodeInvalid"),
        _ => (5604, "OfflineConversionMicrosoftClickIdInvalid"),
    }
}
