//! Takes personal values and secrets out of a record before it leaves the daemon.
//!
//! JSON is masked token by token, so that numbers and the order of keys stay as they were written.

mod keys;
#[cfg(test)]
mod tests;
mod text;

use std::sync::LazyLock;

use regex::Regex;
use serde::de::IgnoredAny;
use serde_json::Value;

pub use self::text::Shown;
use self::{
    keys::KeyKind,
    text::{PERSONAL, SECRET, is_digest},
};
use super::record::Record;

/// A string, which may be unfinished; a punctuation mark; or anything else up to the next of them.
static TOKEN: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#"(?s)"(?:[^"\\]|\\.)*"?|[{}\[\],:]|[^\s"{}\[\],:]+"#)
        .expect("the pattern is valid")
});

/// A key, or else one letter or digit.
static KEY_OR_LETTER: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#"([{,]\s*"[A-Za-z_][A-Za-z0-9_.]*"\s*:)|[\w\p{So}]"#)
        .expect("the pattern is valid")
});

pub fn record(record: &Record, shown: Shown, hide_secrets: &dyn Fn(&str) -> String) -> Record {
    let text = |text: &String| text::mask(&hide_secrets(text), shown);
    let data = |data: &String| document(&hide_secrets(data), shown, record.is_platform_body);
    Record {
        event_id: record.event_id.as_ref().map(text),
        detail: record.detail.as_ref().map(text),
        data: record.data.as_ref().map(data),
        ..record.clone()
    }
}

fn document(data: &str, shown: Shown, is_platform_body: bool) -> String {
    if !is_json_structure(data) && shown == Shown::Public {
        // Nothing says which value is which, so only the keys and the punctuation are left.
        let hide =
            |found: &regex::Captures<'_>| found.get(1).map_or("*", |key| key.as_str()).to_owned();
        return KEY_OR_LETTER.replace_all(data, hide).into_owned();
    }
    let mut masker = Masker { shown, is_platform_body, around: Vec::new(), key: KeyKind::Other };
    let keeps_spaces = !is_json_structure(data);
    let (mut masked, mut end) = (String::with_capacity(data.len()), 0);
    for token in TOKEN.find_iter(data) {
        if keeps_spaces {
            masked += &data[end..token.start()];
        }
        end = token.end();
        masked += &masker.token(token.as_str(), data[end..].trim_start().starts_with(':'));
    }
    masked
}

fn is_json_structure(text: &str) -> bool {
    text.trim_start().starts_with(['{', '[']) && serde_json::from_str::<IgnoredAny>(text).is_ok()
}

struct Masker {
    shown: Shown,
    is_platform_body: bool,
    /// The kinds of the open objects and arrays, outermost first.
    around: Vec<KeyKind>,
    /// The kind of the next value.
    key: KeyKind,
}

impl Masker {
    fn token(&mut self, token: &str, is_key: bool) -> String {
        match token {
            "{" | "[" => self.around.push(self.key),
            "}" | "]" => self.key = self.around.pop().unwrap_or(KeyKind::Other),
            "," | ":" | "null" | "true" | "false" | "\"\"" => {}
            _ => return self.scalar(token, is_key),
        }
        token.to_owned()
    }

    fn scalar(&mut self, token: &str, is_key: bool) -> String {
        let decoded = serde_json::from_str::<String>(token).ok();
        let text = decoded.as_deref().unwrap_or(token);
        let masked = if is_key {
            self.key = self.kind_of(text);
            text::mask(text, self.shown)
        } else {
            self.value(text, decoded.is_some())
        };
        if masked == text { token.to_owned() } else { Value::from(masked).to_string() }
    }

    fn kind_of(&self, key: &str) -> KeyKind {
        let is_event_name = self.is_platform_body && self.around.len() == 1;
        match (self.around.last(), KeyKind::of(key)) {
            (Some(KeyKind::Credential), _) | (_, KeyKind::Credential) => KeyKind::Credential,
            (_, KeyKind::Public) => KeyKind::Public,
            (Some(KeyKind::Personal | KeyKind::Name), _) => KeyKind::Personal,
            (Some(KeyKind::Thing), KeyKind::Name) => KeyKind::Other,
            (_, KeyKind::Name) if is_event_name => KeyKind::Other,
            (_, kind) => kind,
        }
    }

    fn value(&self, text: &str, is_string: bool) -> String {
        match self.key {
            KeyKind::Credential => SECRET.into(),
            KeyKind::Personal | KeyKind::Name
                if self.shown == Shown::Public && !is_digest(text) =>
            {
                PERSONAL.into()
            }
            // Each level of JSON inside a string needs more escapes, which bounds this recursion.
            _ if is_string && is_json_structure(text) => document(text, self.shown, false),
            _ => text::mask(text, self.shown),
        }
    }
}
