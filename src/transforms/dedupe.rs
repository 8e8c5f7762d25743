//! `dedupe`, which derives a key from chosen fields of an event. The caller stores the keys.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};

use crate::{
    event::{Standard, is_placeholder},
    yaml::{Diagnostics, Duration},
};

const EVENT_NAME: &str = "event_name";
const DEFAULT_FIELDS: [&str; 2] = [EVENT_NAME, "order_id"];
const DEFAULT_WINDOW: std::time::Duration = std::time::Duration::from_hours(7 * 24);

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct DedupeConfig {
    /// Events are duplicates when all of these fields are equal. An event that lacks one always passes.
    /// Default: `[event_name, order_id]`.
    fields: Option<FieldsConfig>,
    /// The deduplication window: how long an event is remembered. Default: 7d.
    window: Option<Duration>,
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
    }

    pub(super) fn build(&self, name: &str) -> Dedupe {
        let window = self.window.map_or(DEFAULT_WINDOW, |window| window.0);
        Dedupe { name: name.to_owned(), paths: self.paths(), window }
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

pub(super) struct Dedupe {
    name: String,
    paths: Vec<Vec<String>>,
    pub window: std::time::Duration,
}

impl Dedupe {
    /// `None` when a field is missing: two leads without an order id are not duplicates.
    ///
    /// Keys are stored, so changing what is hashed invalidates all of them.
    pub fn key(&self, json: &[u8]) -> Option<[u8; 16]> {
        let event: JsonFields = serde_json::from_slice(json).ok()?;
        let mut hasher = Sha256::new();
        let mut hash_part = |part: &str| {
            hasher.update((part.len() as u64).to_be_bytes());
            hasher.update(part);
        };
        hash_part(&self.name);
        for path in &self.paths {
            path.iter().for_each(|key| hash_part(key));
            let value = normalize(find(&event, path)?)?;
            // Sinks treat `Purchase` and `purchase` as one name, so the key does too.
            let standard = (path == &[EVENT_NAME]).then(|| Standard::parse(&value)).flatten();
            hash_part(standard.map_or(&value, |standard| standard.name()));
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
