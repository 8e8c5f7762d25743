//! What came of a test's events, held against what the test expects.

use std::collections::BTreeMap;

use crate::config::{OutputConfig, TestConfig};

/// More events than this would bury the message.
const MAX_SHOWN: usize = 5;

#[derive(Default)]
pub struct Record {
    /// By the name of the output or sink.
    events: BTreeMap<String, Vec<Vec<u8>>>,
    failures: Vec<Failure>,
    notes: Vec<String>,
}

pub struct Outcome {
    pub name: String,
    /// Empty when the test passed.
    pub failures: Vec<Failure>,
    /// Where and why events or fields went no further.
    pub notes: Vec<String>,
}

pub struct Failure {
    pub message: String,
    /// The events that the message is about.
    pub details: Vec<String>,
}

impl Record {
    pub fn add(&mut self, output: String, json: &[u8]) {
        self.events.entry(output).or_default().push(json.to_vec());
    }

    pub fn note(&mut self, note: String) {
        self.notes.push(note);
    }

    pub fn fail(&mut self, message: String) {
        self.failures.push(Failure { message, details: Vec::new() });
    }

    pub fn judge(mut self, test: &TestConfig) -> Outcome {
        let mut failures = std::mem::take(&mut self.failures);
        failures.extend(test.outputs.iter().flat_map(|output| self.examine(output)));
        for name in &test.no_outputs_from {
            let names = std::slice::from_ref(name);
            failures.extend(miscount(names, &self.events_of(names), Some(0)));
        }
        Outcome { name: test.name.clone(), failures, notes: self.notes }
    }

    fn examine(&self, output: &OutputConfig) -> Vec<Failure> {
        let names = output.extract_from();
        let events = self.events_of(names);
        let mut failures = Vec::from_iter(miscount(names, &events, output.expected_event_count));
        for (number, condition) in (1..).zip(&output.conditions).filter(|_| !events.is_empty()) {
            let Err(objections) = condition.holds_for_any(&events) else { continue };
            let pairs = shown(&events).zip(objections);
            failures.push(Failure {
                message: format!("no event from {} meets condition {number}", quoted(names)),
                details: pairs.flat_map(|(event, objection)| [objection, event]).collect(),
            });
        }
        failures
    }

    fn events_of(&self, names: &[String]) -> Vec<&[u8]> {
        names.iter().filter_map(|name| self.events.get(name)).flatten().map(Vec::as_slice).collect()
    }
}

fn miscount(names: &[String], events: &[&[u8]], expected: Option<usize>) -> Option<Failure> {
    let wanted = match expected {
        Some(count) if count == events.len() => return None,
        None if !events.is_empty() => return None,
        None => "an event".into(),
        Some(0) => "no event".into(),
        Some(1) => "1 event".into(),
        Some(count) => format!("{count} events"),
    };
    let message = format!("expected {wanted} from {}, got {}", quoted(names), events.len());
    Some(Failure { message, details: shown(events).collect() })
}

fn shown(events: &[&[u8]]) -> impl Iterator<Item = String> {
    events.iter().take(MAX_SHOWN).map(|json| format!("event: {}", String::from_utf8_lossy(json)))
}

fn quoted(names: &[String]) -> String {
    format!("`{}`", names.join("`, `"))
}
