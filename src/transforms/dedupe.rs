//! `dedupe`, which names an event by a digest of chosen fields. The host remembers the digests.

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
    /// Events are the same when all of these fields are. An event that lacks one always passes.
    /// Default: `[event_name, order_id]`.
    fields: Option<FieldsConfig>,
    /// How long an event is remembered. Default: 7d.
    window: Option<Duration>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(untagged)]
enum FieldsConfig {
    List(Vec<String>),
    Match {
        /// The fields, as Vector lists them.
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

    /// Sorted, so that reordering the setting forgets nothing.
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
    /// `None` when a field is missing: two leads without an order id are not one order.
    ///
    /// Keys are stored, so a change to what is hashed makes every remembered event new again.
    pub fn key(&self, json: &[u8]) -> Option<[u8; 16]> {
        let event: Members = serde_json::from_slice(json).ok()?;
        let mut hasher = Sha256::new();
        let mut absorb = |part: &str| {
            hasher.update((part.len() as u64).to_be_bytes());
            hasher.update(part);
        };
        absorb(&self.name);
        for path in &self.paths {
            path.iter().for_each(|key| absorb(key));
            let value = identity(find(&event, path)?)?;
            // The sinks give `Purchase` and `purchase` of one order the same id.
            let standard = (path == &[EVENT_NAME]).then(|| Standard::parse(&value)).flatten();
            absorb(standard.map_or(&value, |standard| standard.name()));
        }
        hasher.finalize().first_chunk().copied()
    }
}

type Members<'a> = BTreeMap<String, &'a RawValue>;

fn find<'a>(members: &Members<'a>, path: &[String]) -> Option<&'a RawValue> {
    let (key, rest) = path.split_first()?;
    let value = *members.get(key)?;
    if rest.is_empty() { Some(value) } else { find(&serde_json::from_str(value.get()).ok()?, rest) }
}

/// A value's text, the same for `1001`, `1001.0` and `" 1001"`. `None` when it is null, blank or a
/// placeholder such as `undefined`.
fn identity(value: &RawValue) -> Option<String> {
    let text = match value.get() {
        "null" | "[]" | "{}" => return None,
        quoted if quoted.starts_with('"') => serde_json::from_str::<String>(quoted).ok()?,
        bare => bare.strip_suffix(".0").unwrap_or(bare).to_owned(),
    };
    Some(text.trim().to_owned()).filter(|text| !text.is_empty() && !is_placeholder(text))
}
