//! Helps a platform read a reply in which any key may be missing or of another type.

use serde_json::Value;

use super::{EventOutcome, FailureKind, Outcomes, PlatformError, Reply};

impl Reply {
    /// The body, or null if it is not JSON. Indexing null gives null, so paths need no guards.
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_default()
    }

    /// For a platform that stored nothing and named the events to blame by their indexes. If it
    /// named none, or one that was not sent, the batch fails with `whole` instead.
    pub fn blame(
        whole: PlatformError,
        culprits: impl IntoIterator<Item = (usize, String)>,
        num_events: usize,
    ) -> Outcomes {
        let mut outcomes = vec![EventOutcome::Resend; num_events];
        for (index, message) in culprits {
            match outcomes.get_mut(index) {
                Some(EventOutcome::Failed(fault)) if fault.message == message => {}
                Some(EventOutcome::Failed(fault)) => fault.message += &format!("; {message}"),
                Some(outcome) => {
                    let (kind, code) = (FailureKind::BadData, whole.code.clone());
                    *outcome = EventOutcome::Failed(PlatformError { kind, code, message, ..whole });
                }
                None => return Outcomes::Failed(whole),
            }
        }
        if outcomes.iter().all(|outcome| *outcome == EventOutcome::Resend) {
            return Outcomes::Failed(whole);
        }
        Outcomes::PerEvent(outcomes)
    }

    /// A fault with the platform's code and words where it gave them, or else the status and body.
    pub fn explained(
        &self,
        kind: FailureKind,
        code: Option<impl ToString>,
        message: Option<impl Into<String>>,
    ) -> PlatformError {
        let code = code.map_or_else(|| self.status.as_str().to_owned(), |code| code.to_string());
        let message =
            message.map_or_else(|| String::from_utf8_lossy(&self.body).into(), Into::into);
        self.fault(kind, code, message)
    }

    /// The fault of a success that does not account for every event.
    pub fn unconfirmed(
        &self,
        num_confirmed: impl std::fmt::Display,
        num_events: usize,
    ) -> PlatformError {
        let message = format!("the reply accounts for {num_confirmed} of {num_events} events");
        self.fault(FailureKind::Transient, self.status.as_u16(), message)
    }
}

impl Outcomes {
    /// From a result for each event.
    pub fn each(outcomes: impl IntoIterator<Item = EventOutcome>) -> Self {
        let outcomes = Vec::from_iter(outcomes);
        if outcomes.iter().all(|outcome| *outcome == EventOutcome::Sent) {
            Self::Sent
        } else {
            Self::PerEvent(outcomes)
        }
    }
}

/// A string that is not empty.
pub fn text(value: &Value) -> Option<&str> {
    value.as_str().filter(|text| !text.is_empty())
}

/// A whole number, quoted or not.
pub fn integer(value: &Value) -> Option<i64> {
    value.as_i64().or_else(|| value.as_str()?.parse().ok())
}

/// The elements of a list, and none of anything else.
pub fn elements(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// The distinct strings among `values`, as one message. A few are enough to show the cause.
pub fn joined<'a>(values: impl IntoIterator<Item = &'a Value>) -> Option<String> {
    const MAX_TEXTS: usize = 5;
    let mut texts = Vec::new();
    for text in values.into_iter().filter_map(text) {
        if texts.len() < MAX_TEXTS && !texts.contains(&text) {
            texts.push(text);
        }
    }
    (!texts.is_empty()).then(|| texts.join("; "))
}

/// The number that directly follows `marker` in `text`, as 2 follows `data.` in `data.2.event_id`.
pub fn index_after(marker: &str, text: &str) -> Option<usize> {
    text.split(marker).skip(1).find_map(leading_number)
}

pub fn leading_number(text: &str) -> Option<usize> {
    text.split(|letter: char| !letter.is_ascii_digit()).next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, LazyLock};

    use proptest::{prelude::*, sample::select, test_runner::RngSeed};
    use serde::Deserialize;
    use serde_json::json;

    use super::*;
    use crate::{
        config::Config,
        sinks::{Platform, PlatformConfig, testing::reply},
        yaml::Environment,
    };

    static EVERY_SINK: LazyLock<Vec<Arc<dyn Platform>>> = LazyLock::new(|| {
        let example = concat!(env!("CARGO_MANIFEST_DIR"), "/config-examples/all-platforms.yaml");
        let example = Config::load(example.as_ref(), Environment::Optional).unwrap();
        let http =
            PlatformConfig::deserialize(json!({ "type": "http", "url": "https://a.example" }));
        let sinks = example.sinks.into_values().map(|sink| sink.platform).chain([http.unwrap()]);
        sinks.map(|sink| sink.build().unwrap().0).collect()
    });

    /// JSON made of the platforms' own keys and words, so that it reaches past the first look.
    fn body() -> impl Strategy<Value = Value> {
        const KEYS: &str = "code data details elements error errors error_msgs event_logs events \
            events_received field fields message status BatchErrors Code Errors Index \
            PartialErrors eventsReceived fieldViolations hasFailures index isWarning metadata \
            reason requestId retryDelay validationMessages";
        let number = select(vec![-1, 0, 1, 2, 100, 201, 400, 40_002, i64::MAX]);
        let words = r"(VALID|INVALID|processed|failed|data\.|events\[|\nIndex: |indices \[|batchIndex|[0-3,\] é]|9{25}){1,4}";
        let leaf = prop_oneof![
            Just(Value::Null),
            number.prop_map(Value::from),
            words.prop_map(Value::from)
        ];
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
            for sink in EVERY_SINK.iter() {
                let kind = sink.profile().kind;
                let outcomes = match sink.verdict(&reply(status, &body), num_events).outcomes {
                    Outcomes::Sent => vec![EventOutcome::Sent; num_events],
                    Outcomes::Failed(fault) => vec![EventOutcome::Failed(fault); num_events],
                    Outcomes::PerEvent(outcomes) => outcomes,
                };
                prop_assert_eq!(outcomes.len(), num_events, "{}", kind);
                prop_assert!(outcomes.iter().any(|outcome| *outcome != EventOutcome::Resend), "{}", kind);
                let may_have_sent = status < 300 || matches!((kind, status), ("pinterest", 422) | ("floodlight", 302));
                prop_assert!(may_have_sent || !outcomes.contains(&EventOutcome::Sent), "{}", kind);
            }
        }
    }
}
