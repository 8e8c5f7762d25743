//! Keeps the digits of numbers that VRL's 64-bit integers and floats cannot represent.
//!
//! A program sees a substitute for such a lossy number: a string of its digits if it is an integer,
//! since it is then an id, and otherwise the nearest float. A substitute that the program leaves in
//! place is written back as the original number. Few events need this, so a quick scan comes first.

use std::{collections::BTreeMap, iter};

use serde::{Serialize, Serializer};
use serde_json::value::RawValue;
use vrl::value::Value;

/// Whether a number in valid `json` would be written differently after a round trip through VRL.
pub(super) fn any_lossy(json: &str) -> bool {
    number_tokens(json).any(|token| !round_trips(token))
}

fn number_tokens(json: &str) -> impl Iterator<Item = &str> {
    let bytes = json.as_bytes();
    let mut at = 0;
    iter::from_fn(move || {
        loop {
            match bytes.get(at)? {
                b'"' => at = string_end(bytes, at + 1)?,
                b'-' | b'0'..=b'9' => {
                    let start = at;
                    while let Some(b'0'..=b'9' | b'-' | b'+' | b'.' | b'e' | b'E') = bytes.get(at) {
                        at += 1;
                    }
                    return json.get(start..at);
                }
                _ => at += 1,
            }
        }
    })
}

/// The offset after the quote that closes the string around `at`.
fn string_end(bytes: &[u8], mut at: usize) -> Option<usize> {
    loop {
        match bytes.get(at)? {
            b'"' => return Some(at + 1),
            b'\\' => at += 2,
            _ => at += 1,
        }
    }
}

/// A float keeps 15 digits, drops trailing zeros, and is written with an exponent if it is tiny.
fn round_trips(token: &str) -> bool {
    match token.split_once('.') {
        None => token.parse::<i64>().is_ok(),
        Some((_, fraction)) => {
            let is_padded = fraction != "0" && fraction.ends_with('0');
            let is_power = fraction.starts_with("0000") || fraction.contains(['e', 'E']);
            token.len() <= 16 && !is_padded && !is_power
        }
    }
}

/// What a program sees in place of `json`, if that is a lossy number.
fn substitute(json: &str) -> Option<Value> {
    let is_number = json.starts_with(|first: char| first == '-' || first.is_ascii_digit());
    if !is_number || round_trips(json) {
        None
    } else if json.contains(['.', 'e', 'E']) {
        json.parse().ok().map(Value::from_f64_or_zero)
    } else {
        Some(Value::from(json))
    }
}

/// Replaces each lossy number in `value`, which was parsed from `json`, with its substitute.
pub(super) fn substitute_lossy(value: &mut Value, json: &str) {
    match value {
        Value::Object(fields) => {
            for (key, member) in members(json) {
                if let Some(field) = fields.get_mut(&key) {
                    substitute_lossy(field, member.get());
                }
            }
        }
        Value::Array(values) => {
            iter::zip(values, elements(json))
                .for_each(|(value, json)| substitute_lossy(value, json.get()));
        }
        _ => {
            if let Some(substitute) = substitute(json) {
                *value = substitute;
            }
        }
    }
}

/// Serializes `value`, with the digits of `original` for each number that the program left alone.
pub(super) struct WithOriginalDigits<'a> {
    pub value: &'a Value,
    pub original: Option<&'a RawValue>,
}

impl Serialize for WithOriginalDigits<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match (self.value, self.original) {
            (Value::Object(fields), Some(original)) => {
                let members = members(original.get());
                serializer.collect_map(fields.iter().map(|(key, value)| {
                    (
                        key,
                        WithOriginalDigits { value, original: members.get(key.as_str()).copied() },
                    )
                }))
            }
            (Value::Array(values), Some(original)) => {
                let mut elements = elements(original.get()).into_iter();
                let pair = |value| WithOriginalDigits { value, original: elements.next() };
                serializer.collect_seq(values.iter().map(pair))
            }
            (value, Some(original)) if substitute(original.get()).as_ref() == Some(value) => {
                original.serialize(serializer)
            }
            (value, _) => value.serialize(serializer),
        }
    }
}

/// Empty unless `json` is an object.
pub(super) fn members(json: &str) -> BTreeMap<String, &RawValue> {
    serde_json::from_str(json).unwrap_or_default()
}

/// Empty unless `json` is an array.
fn elements(json: &str) -> Vec<&RawValue> {
    serde_json::from_str(json).unwrap_or_default()
}
