//! A sorted list of `subject: word word` lines, to which a later release may only add.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::recorded;

/// The members of these are named by the config.
const NAMED_BY_CONFIG: [&str; 4] = ["sinks", "sources", "transforms", "platforms"];
/// The members of these come from events.
const FREE_FORM: [&str; 4] = ["events", "body", "headers", "field_notes"];
/// These hold one of a few fixed words.
const CLOSED: [&str; 6] = ["code", "kind", "reason", "form", "result", "subject"];

#[derive(Default)]
pub struct Facts(BTreeMap<String, BTreeSet<String>>);

impl Facts {
    pub fn add(&mut self, subject: &str, word: impl Into<String>) {
        self.0.entry(subject.to_owned()).or_default().insert(word.into());
    }

    /// Adds the path and the type of every key in a JSON document.
    pub fn add_keys(&mut self, document: &str, value: &Value) {
        self.add_value(&format!("{document} $"), "", value);
    }

    fn add_value(&mut self, path: &str, key: &str, value: &Value) {
        self.0.entry(path.to_owned()).or_default();
        match value {
            Value::Null => {}
            Value::Bool(_) => self.add(path, "boolean"),
            Value::Number(_) => self.add(path, "number"),
            Value::String(text) if CLOSED.contains(&key) => self.add(path, format!("={text}")),
            Value::String(_) => self.add(path, "string"),
            Value::Array(items) => {
                self.add(path, "array");
                for item in items.iter().filter(|_| !FREE_FORM.contains(&key)) {
                    self.add_value(&format!("{path}[]"), "", item);
                }
            }
            Value::Object(members) => {
                self.add(path, "object");
                for (name, member) in members.iter().filter(|_| !FREE_FORM.contains(&key)) {
                    let name = if NAMED_BY_CONFIG.contains(&key) { "*" } else { name };
                    self.add_value(&format!("{path}.{name}"), name, member);
                }
            }
        }
    }

    pub fn subjects(&self) -> impl Iterator<Item = &String> {
        self.0.keys()
    }

    pub fn has(&self, subject: &str, word: &str) -> bool {
        self.0.get(subject).is_some_and(|words| words.contains(word))
    }

    /// The same facts as the first release recorded them in `fixture`.
    pub fn of_release(&self, fixture: &str) -> Self {
        let line = |(subject, words): (&String, &BTreeSet<String>)| {
            words.iter().fold(format!("{subject}:"), |line, word| line + " " + word) + "\n"
        };
        let text = recorded(fixture, &self.0.iter().map(line).collect::<String>());
        let mut release = Self::default();
        for line in text.lines() {
            let parts = line.split_once(": ").or(line.strip_suffix(':').zip(Some("")));
            let (subject, words) = parts.unwrap_or_else(|| panic!("{fixture}: no colon in {line}"));
            let known = release.0.entry(subject.to_owned()).or_default();
            known.extend(words.split_whitespace().map(str::to_owned));
        }
        release
    }

    #[track_caller]
    pub fn assert_nothing_lost(&self, fixture: &str) {
        let mut lost = Vec::new();
        for (subject, words) in &self.of_release(fixture).0 {
            match self.0.get(subject) {
                Some(now) => {
                    lost.extend(words.difference(now).map(|it| format!("{subject}: {it}")))
                }
                None => lost.push(subject.clone()),
            }
        }
        assert!(lost.is_empty(), "in {fixture}, but no longer offered:\n{}", lost.join("\n"));
    }
}
