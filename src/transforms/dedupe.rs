//! `dedupe`, which derives a key from chosen fields of an event. The caller stores the keys.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};

use crate::{
    event::{Standard, is_placeholder, is_same_name},
    outbox::{Claim, Key, KeySpace},
    yaml::{ByteSize, Diagnostics, Duration},
};

const EVENT_NAME: &str = "event_name";
const DEFAULT_FIELDS: [&str; 2] = [EVENT_NAME, "order_id"];
const DEFAULT_WINDOW: std::time::Duration = std::time::Duration::from_hours(7 * 24);
const DEFAULT_MAX_SIZE: u64 = 1 << 30;
const SMALLEST_MAX_SIZE: u64 = 64 << 10;
/// One order can have several of these events. A `cancellation` happens only once.
const REPEATABLE_EVENTS: [&str; 2] = ["refund", "restatement"];
/// The first of these that such an event has tells it from the others, under the default fields.
const DISTINGUISHING_FIELDS: [&str; 2] = ["event_id", "value"];

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct DedupeConfig {
    /// Events are duplicates when all of these fields are equal. An event that lacks one always passes.
    /// Default: `[event_name, order_id]`, with which a `refund` or a `restatement` must also have the same
    /// `event_id`, or without one the same `value`.
    fields: Option<FieldsConfig>,
    /// The deduplication window: how long an event is remembered. Default: 7d.
    window: Option<Duration>,
    /// The disk space for the keys, apart from `outbox.max_size`. Above it, the oldest keys are forgotten early.
    /// A key takes about 60 bytes. Default: 1GiB.
    max_size: Option<ByteSize>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(untagged)]
enum FieldsConfig {
    List(Vec<String>),
    Match {
        /// The fields, in Vector's syntax.
        r#match: Vec<String>,
    },
}

impl DedupeConfig {
    pub(super) fn check(&self, diagnostics: &mut Diagnostics) {
        let paths = self.paths();
        if paths.is_empty() {
            diagnostics.add(&["fields"], "name at least one field");
        }
        if paths.iter().flatten().any(|key| key.is_empty() || key.contains(['[', '"'])) {
            diagnostics
                .add(&["fields"], "expected keys joined by dots, such as `user.external_id`");
        }
        if self.window.is_some_and(|window| window.0.is_zero()) {
            diagnostics.add(&["window"], "must be longer than zero");
        }
        if self.max_size.is_some_and(|size| size.0 < SMALLEST_MAX_SIZE) {
            diagnostics.add(&["max_size"], "expected at least 64KiB");
        }
    }

    pub(super) fn key_quota(&self, name: &str) -> (KeySpace, u64) {
        (key_space(name), self.max_size.map_or(DEFAULT_MAX_SIZE, |size| size.0))
    }

    pub(super) fn build(&self, name: &str) -> Dedupe {
        let window = self.window.map_or(DEFAULT_WINDOW, |window| window.0);
        let paths = self.paths();
        let has_default_fields = paths == DEFAULT_FIELDS.map(|field| [field]);
        Dedupe { name: name.to_owned(), space: key_space(name), paths, has_default_fields, window }
    }

    /// Sorted, so that reordering `fields` does not change the stored keys.
    fn paths(&self) -> Vec<Vec<String>> {
        let fields = match &self.fields {
            Some(FieldsConfig::List(fields) | FieldsConfig::Match { r#match: fields }) => {
                fields.iter().map(String::as_str).collect()
            }
            None => DEFAULT_FIELDS.to_vec(),
        };
        let mut paths: Vec<Vec<String>> = fields
            .iter()
            .map(|field| field.trim_start_matches('.').split('.').map(str::to_owned).collect())
            .collect();
        paths.sort();
        paths
    }
}

fn key_space(transform: &str) -> KeySpace {
    KeySpace::new("dedupe", transform)
}

pub(super) struct Dedupe {
    name: String,
    space: KeySpace,
    paths: Vec<Vec<String>>,
    has_default_fields: bool,
    window: std::time::Duration,
}

impl Dedupe {
    /// `None` when a field is missing: two leads without an order id are not duplicates.
    pub fn claim(&self, json: &[u8]) -> Option<Claim> {
        Some(Claim::new(&self.space, self.key(json)?, self.window))
    }

    /// Keys are stored, so changing what is hashed invalidates all of them.
    fn key(&self, json: &[u8]) -> Option<Key> {
        let event: JsonFields = serde_json::from_slice(json).ok()?;
        let mut hasher = Sha256::new();
        let mut hash_part = |part: &str| {
            hasher.update((part.len() as u64).to_be_bytes());
            hasher.update(part);
        };
        hash_part(&self.name);
        let mut is_repeatable = false;
        for path in &self.paths {
            path.iter().for_each(|key| hash_part(key));
            let value = normalize(find(&event, path)?)?;
            // Sinks treat `Purchase` and `purchase` as one name, so the key does too.
            let is_name = path == &[EVENT_NAME];
            let standard = is_name.then(|| Standard::parse(&value)).flatten();
            hash_part(standard.map_or(&value, |standard| standard.name()));
            is_repeatable |= is_name && REPEATABLE_EVENTS.iter().any(|it| is_same_name(it, &value));
        }
        let stated = |field: &str| Some(format!("{field}={}", normalize(event.get(field)?)?));
        if is_repeatable
            && self.has_default_fields
            && let Some(part) = DISTINGUISHING_FIELDS.into_iter().find_map(stated)
        {
            hash_part(&part);
        }
        hasher.finalize().first_chunk().copied()
    }
}

type JsonFields<'a> = BTreeMap<String, &'a RawValue>;

fn find<'a>(fields: &JsonFields<'a>, path: &[String]) -> Option<&'a RawValue> {
    let (key, rest) = path.split_first()?;
    let value = *fields.get(key)?;
    if rest.is_empty() { Some(value) } else { find(&serde_json::from_str(value.get()).ok()?, rest) }
}

/// A value's text, the same for `1001`, `1001.0` and `" 1001"`. `None` when it is null, blank or a
/// placeholder such as `undefined`.
fn normalize(value: &RawValue) -> Option<String> {
    let text = match value.get() {
        "null" | "[]" | "{}" => return None,
        quoted if quoted.starts_with('"') => serde_json::from_str::<String>(quoted).ok()?,
        bare => bare.strip_suffix(".0").unwrap_or(bare).to_owned(),
    };
    Some(text.trim().to_owned()).filter(|text| !text.is_empty() && !is_placeholder(text))
}
