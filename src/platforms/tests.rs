//! What must hold for every platform in the list.

use std::sync::LazyLock;

use proptest::{prelude::*, sample::select, test_runner::RngSeed};
use serde_json::{Value, json};

use super::{
    MOCKS, PlatformConfig,
    testing::{fixture::Fixture, *},
};
use crate::{
    account::Host,
    sinks::{EventOutcome, Outcomes, Probe, Refusal, Sink},
    yaml::schema,
};

static EVERY_SINK: LazyLock<Vec<(Sink, Fixture)>> =
    LazyLock::new(|| Fixture::all().map(|fixture| (fixture.sink(json!({})).0, fixture)).collect());

/// The origin that a sink sends to.
fn origin(sink: &TestSink, fixture: &Fixture) -> String {
    let uri = sink.request(&[purchase(json!({ "ids": fixture.ids }))]).uri().clone();
    format!("{}://{}", uri.scheme().unwrap(), uri.authority().unwrap())
}

#[test]
fn the_config_the_profile_and_the_mock_agree_on_each_name() {
    let schema = schema::generate::<PlatformConfig>();
    let forms = schema["oneOf"].as_array().unwrap();
    let types = Vec::from_iter(forms.iter().map(|form| &form["properties"]["type"]["const"]));
    assert_eq!(types, Vec::from_iter(MOCKS.iter().map(|mock| mock.name)));
    assert_eq!(types, Vec::from_iter(EVERY_SINK.iter().map(|(sink, _)| sink.profile().kind)));
}

#[test]
fn an_endpoint_moves_requests_and_is_another_account_unless_it_is_the_platforms_own() {
    for fixture in Fixture::all() {
        let direct = fixture.sink(json!({}));
        assert_eq!(direct.0.account().host, Some(Host::Platform), "{}", fixture.kind);
        let explicit = fixture.sink(json!({ "endpoint": origin(&direct, &fixture) }));
        assert_eq!(explicit.0.account(), direct.0.account());

        let proxied = fixture.sink(json!({ "endpoint": "http://127.0.0.1:1" }));
        assert_eq!(proxied.0.account().host, Some(Host::Endpoint), "{}", fixture.kind);
        assert_eq!(proxied.0.account().name, direct.0.account().name);
        assert_eq!(proxied.0.quota(), direct.0.quota());
        assert_eq!(origin(&proxied, &fixture), "http://127.0.0.1:1");
        if let Probe::Request { request, .. } = proxied.0.probe(None, NOW).unwrap() {
            assert_eq!(request.uri().authority().unwrap(), "127.0.0.1:1");
        }
        if direct.0.grant().is_some() {
            assert_eq!(proxied.token_url(), direct.token_url());
        }
    }
}

#[test]
fn a_visitors_identify_is_never_a_conversion() {
    let event = purchase(json!({ "event_name": "identify", "user": { "anonymous_id": "a-1" } }));
    for (sink, fixture) in EVERY_SINK.iter() {
        let refusal = TestSink(sink.clone()).encode(&event).err();
        assert_eq!(refusal, Some(Refusal::NOT_A_CONVERSION), "{}", fixture.kind);
    }
    let custom =
        Fixture::load("meta", 'a').sink(json!({})).body(json!({ "event_name": "identify" }));
    assert_eq!(custom["event_name"], "identify");
}

#[test]
fn no_stored_key_causes_a_panic() {
    for (sink, _) in EVERY_SINK.iter() {
        for key in ["", " ", ":", "}", "{", "{}", "app:", "é \n\0", &"9".repeat(70_000)] {
            let _ = TestSink(sink.clone()).request_for_key(key);
        }
    }
}

/// JSON made of the platforms' own keys and words, so that it gets past their first checks.
fn body() -> impl Strategy<Value = Value> {
    const KEYS: &str = "code data details elements error errors error_msgs event_logs events \
        events_received field fields message status BatchErrors Code Errors Index \
        PartialErrors eventsReceived fieldViolations hasFailures index isWarning metadata \
        reason requestId retryDelay validationMessages";
    let number = select(vec![-1, 0, 1, 2, 100, 201, 400, 40_002, i64::MAX]);
    let words = r"(VALID|INVALID|processed|failed|data\.|events\[|\nIndex: |indices \[|batchIndex|[0-3,\] é]|9{25}){1,4}";
    let leaf =
        prop_oneof![Just(Value::Null), number.prop_map(Value::from), words.prop_map(Value::from)];
    let object = |inner| {
        let key = select(Vec::from_iter(KEYS.split(' ')));
        prop::collection::vec((key, inner), 0..8).prop_map(Value::from_iter)
    };
    object(
        leaf.prop_recursive(3, 32, 4, move |inner| {
            prop_oneof![
                prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
                object(inner)
            ]
        })
        .boxed(),
    )
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::with_cases(512) })]

    #[test]
    fn any_reply_settles_every_event_and_makes_progress(
        status in select(vec![200, 201, 302, 400, 401, 422, 429, 503]),
        body in body(),
        num_events in 1..4_usize,
    ) {
        for (sink, fixture) in EVERY_SINK.iter() {
            let kind = sink.profile().kind;
            let outcomes = match sink.verdict(&reply(status, &body), num_events).outcomes {
                Outcomes::Sent => vec![EventOutcome::Sent; num_events],
                Outcomes::Failed(error) => vec![EventOutcome::Failed(error); num_events],
                Outcomes::PerEvent(outcomes) => outcomes,
            };
            prop_assert_eq!(outcomes.len(), num_events, "{}", kind);
            prop_assert!(outcomes.iter().any(|outcome| *outcome != EventOutcome::Resend), "{}", kind);
            let may_have_sent = status < 300 || fixture.other_success_statuses.contains(&status);
            prop_assert!(may_have_sent || !outcomes.contains(&EventOutcome::Sent), "{}", kind);
        }
    }
}
