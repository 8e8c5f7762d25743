//! Campaign Manager 360's `batchinsert` and `batchupdate`. Events fail inside a 200, and throttling
//! comes as a 403.

use axum::response::Response;
use serde_json::{Value, json};

use crate::platforms::mock::{
    Action, Mock, MockOutcome, dedup_key, reply,
    rules::{FieldRule::*, TimeFormat::Micros, ValueRule::*, *},
    violation_at,
};

pub const MOCK: Mock = Mock {
    name: "cm360",
    route: concat!(
        r"POST /dfareporting/v[\d.]+/userprofiles/(?<profile>[^/]+)/conversions/batchinsert",
        r"|GET /dfareporting/v[\d.]+/userprofiles/(?<lookup>\d+)",
    ),
    request: REQUEST,
    events: EVENTS,
    event: EVENT,
    check_event: |_, event| {
        ensure(event["quantity"] != "0", || ViolationKind::invalid("at least 1").at("quantity"))
    },
    accepts_the_rest: |_, violation| !violation.breaks_parsing(),
    dedup_key: |_, event| conversion_key(event),
    effect: |_, event| {
        Action::Convert(&event["value"]).on(conversion_key(event), &event["ordinal"])
    },
    respond,
    other_calls: &[UPDATES],
    ..Mock::DEFAULT
};

const UPDATES: Mock = Mock {
    name: "cm360",
    route: r"POST /dfareporting/v[\d.]+/userprofiles/(?<profile>[^/]+)/conversions/batchupdate",
    request: REQUEST,
    events: EVENTS,
    event: EVENT,
    accepts_the_rest: |_, violation| !violation.breaks_parsing(),
    effect: |_, event| {
        Action::Restate(&event["value"]).on(conversion_key(event), &event["ordinal"])
    },
    reports_unknown_conversions: true,
    respond,
    ..Mock::DEFAULT
};

const REQUEST: ValueRule = Open(&[
    JSON,
    Must("path.profile", DIGITS),
    Must("body", Closed(&[Must("conversions", Any), May("kind encryptionInfo", Any)])),
]);

const EVENTS: &str = "body.conversions";
const MATCH_KEYS: &str = "gclid dclid matchId mobileDeviceId impressionId encryptedUserId";

const EVENT: ValueRule = Closed(&[
    Must("floodlightConfigurationId floodlightActivityId", DIGITS),
    Must("quantity", DIGITS),
    Must("timestampMicros", Time(Micros, 28, 5)),
    Must("ordinal", NON_EMPTY),
    Must("value", Number),
    May(MATCH_KEYS, Text),
    ExactlyOne(MATCH_KEYS),
    May("userIdentifiers", ListUpTo(5, &IDENTIFIER)),
    May("adUserDataConsent", OneOf("GRANTED DENIED")),
    May("nonPersonalizedAd limitAdTracking childDirectedTreatment treatmentForUnderage", Bool),
    May(
        "customVariables",
        List(&Closed(&[Must("type", TextUpTo(4)), Must("value", TextUpTo(100))])),
    ),
    May("cartData", CART),
    May("sessionAttributesEncoded kind", Text),
]);

const IDENTIFIER: ValueRule = Closed(&[
    May("hashedEmail hashedPhoneNumber", Digest),
    May(
        "addressInfo",
        Closed(&[
            May("hashedFirstName hashedLastName hashedStreetAddress", Digest),
            May("city state postalCode countryCode", Text),
        ]),
    ),
    ExactlyOne("hashedEmail hashedPhoneNumber addressInfo"),
]);

const CART: ValueRule = Closed(&[
    May("merchantId", DIGITS),
    May("merchantFeedLabel merchantFeedLanguage", Text),
    May(
        "items",
        List(&Closed(&[
            Must("itemId", Text),
            Must("quantity", Integer),
            Must("unitPrice", Number),
        ])),
    ),
]);

fn conversion_key(event: &Value) -> Option<u64> {
    let person = MATCH_KEYS.split_whitespace().find_map(|name| event.get(name))?;
    let activity = &event["floodlightActivityId"];
    let configuration = &event["floodlightConfigurationId"];
    dedup_key(&[activity, configuration, person, &event["timestampMicros"], &event["ordinal"]])
}

fn respond(request: &Value, outcome: &MockOutcome) -> Response {
    let (code, status, reason, message) = match outcome {
        MockOutcome::Accepted(0, _) => {
            let id = &request["path"]["lookup"];
            return reply(200, json!({"kind": "dfareporting#userProfile", "profileId": id}));
        }
        MockOutcome::Accepted(count, invalid) => {
            let statuses = (0..*count).map(|index| {
                let mut status = json!({"kind": "dfareporting#conversionStatus",
                    "conversion": at(request, EVENTS)[index]});
                if let Some(violation) = violation_at(invalid, index) {
                    let is_unknown = violation.kind == ViolationKind::NotFound;
                    let code = if is_unknown { "NOT_FOUND" } else { "INVALID_ARGUMENT" };
                    status["errors"] = json!([{"kind": "dfareporting#conversionError",
                        "code": code, "message": violation.to_string()}]);
                }
                status
            });
            let body = json!({"kind": "dfareporting#conversionsBatchInsertResponse",
                "hasFailures": !invalid.is_empty(), "status": Value::from_iter(statuses)});
            return reply(200, body);
        }
        MockOutcome::NoToken | MockOutcome::BadToken | MockOutcome::ExpiredToken => {
            (401, "UNAUTHENTICATED", "authError", "Invalid credentials".into())
        }
        MockOutcome::Throttled => {
            (403, "PERMISSION_DENIED", "userRateLimitExceeded", "Rate limit exceeded".into())
        }
        MockOutcome::Unavailable => (503, "UNAVAILABLE", "backendError", "Backend error".into()),
        MockOutcome::Malformed(violation) => {
            (400, "INVALID_ARGUMENT", "invalid", violation.to_string())
        }
        MockOutcome::Rejected(invalid) => {
            (400, "INVALID_ARGUMENT", "invalid", invalid[0].violation.to_string())
        }
    };
    let errors = json!([{"reason": reason, "message": message}]);
    let error = json!({"code": code, "status": status, "message": message, "errors": errors});
    reply(code, json!({"error": error}))
}
