//! An object's fields as unparsed JSON text, in one allocation.

use std::ops::Range;

use crate::event::Json;

#[derive(Clone, Debug, Default)]
pub(super) struct RawFields {
    text: String,
    /// The ranges in `text` of each key and its JSON, sorted by key. Keys are unique.
    fields: Vec<(Range<usize>, Range<usize>)>,
}

impl RawFields {
    /// `None` unless `json` is an object. The last of duplicate keys wins.
    pub fn read(json: &str) -> Option<Self> {
        let mut fields = Json::members_of(json)?;
        fields.reverse();
        fields.sort_by(|(a, _), (b, _)| a.cmp(b));
        fields.dedup_by(|(a, _), (b, _)| a == b);
        let mut text = String::with_capacity(json.len());
        let mut keep = |part: &str| {
            text.push_str(part);
            text.len() - part.len()..text.len()
        };
        let fields = fields.iter().map(|(key, value)| (keep(key), keep(value.as_written())));
        let fields = fields.collect();
        Some(Self { text, fields })
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.fields.iter().map(|(key, json)| (self.at(key), self.at(json)))
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        Some(self.at(&self.fields[self.position(key)?].1))
    }

    pub fn remove(&mut self, key: &str) {
        if let Some(position) = self.position(key) {
            self.fields.remove(position);
        }
    }

    fn position(&self, key: &str) -> Option<usize> {
        self.fields.binary_search_by_key(&key, |(key, _)| self.at(key)).ok()
    }

    fn at(&self, range: &Range<usize>) -> &str {
        &self.text[range.clone()]
    }
}
