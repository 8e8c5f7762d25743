//! A JSON object whose keys match as in Segment, where `orderId` and `order_id` are the same key.
//!
//! Values stay as they were written, so that long ids and exact amounts keep their digits.

use std::collections::BTreeMap;

use serde::{Serialize, Serializer};
use serde_json::value::RawValue;

/// An object's values, with their keys as written, by folded key.
#[derive(Default)]
pub struct FoldedObject<'a>(BTreeMap<String, Vec<(String, &'a RawValue)>>);

impl<'a> FoldedObject<'a> {
    pub fn parse(json: &'a str) -> serde_json::Result<Self> {
        let mut fields = Self::default();
        for (key, value) in serde_json::from_str::<BTreeMap<String, &RawValue>>(json)? {
            fields.0.entry(fold(&key)).or_default().push((key, value));
        }
        Ok(fields)
    }

    /// Anything but an object has no fields.
    pub fn of(value: Option<&'a RawValue>) -> Self {
        value.and_then(|value| Self::parse(value.get()).ok()).unwrap_or_default()
    }

    /// The value of the first of `keys` that has one. Libraries write `null` or `""` for none.
    pub fn get(&self, keys: &[&str]) -> Option<&'a RawValue> {
        let variants = keys.iter().filter_map(|key| self.0.get(&fold(key))).flatten();
        variants.map(|(_, value)| *value).find(|value| !matches!(value.get(), "null" | "\"\""))
    }

    /// Like `get`, and removes all of `keys`.
    pub fn take(&mut self, keys: &[&str]) -> Option<&'a RawValue> {
        let value = self.get(keys);
        for key in keys {
            self.0.remove(&fold(key));
        }
        value
    }

    pub fn object(&self, key: &str) -> Self {
        Self::of(self.get(&[key]))
    }

    pub fn entries(&self) -> impl Iterator<Item = (&str, &'a RawValue)> {
        self.0.values().flatten().map(|(key, value)| (key.as_str(), *value))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Serialize for FoldedObject<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.entries())
    }
}

pub fn text(value: &RawValue) -> Option<String> {
    serde_json::from_str(value.get()).ok()
}

/// Normalizes a name by removing case, spaces, hyphens and underscores.
pub fn fold(name: &str) -> String {
    name.chars().filter(|c| !" -_".contains(*c)).map(|c| c.to_ascii_lowercase()).collect()
}
