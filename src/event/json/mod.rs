//! A JSON value kept as it was written, so that a long id keeps its digits and money is exact.

mod scan;

use std::borrow::Cow;

use serde_json::value::RawValue;

pub use self::scan::needs_no_escape;
pub(super) use self::scan::{Lenient, ScanTarget, Scanner};

/// One valid JSON value.
#[derive(Clone, Copy)]
pub struct Json<'a> {
    written: &'a str,
    /// Whether it is known to be a string without an escape.
    is_plain_string: bool,
}

impl<'a> Json<'a> {
    pub(super) fn new(written: &'a str) -> Self {
        Self { written, is_plain_string: false }
    }

    pub fn as_written(self) -> &'a str {
        self.written
    }

    pub fn is_null(self) -> bool {
        self.written == "null"
    }

    /// Null, or the `[]` that PHP writes for an empty map.
    pub(super) fn is_null_or_empty_list(self) -> bool {
        matches!(self.written, "null" | "[]")
    }

    pub fn is_number(self) -> bool {
        matches!(self.written.as_bytes(), [b'0'..=b'9' | b'-', ..])
    }

    pub fn as_bool(self) -> Option<bool> {
        self.written.parse().ok()
    }

    #[inline(always)]
    pub(super) fn string(self) -> Option<Cow<'a, str>> {
        if self.is_plain_string {
            Some(Cow::Borrowed(&self.written[1..self.written.len() - 1]))
        } else {
            self.unescaped().map(Cow::Owned)
        }
    }

    #[cold]
    fn unescaped(self) -> Option<String> {
        serde_json::from_str(self.written).ok()
    }

    /// A string without the space around it, or a number's digits.
    #[inline(always)]
    pub fn text(self) -> Option<Cow<'a, str>> {
        match self.written.as_bytes() {
            [_, b'!'..=b'~', .., b'!'..=b'~', _] if self.is_plain_string => self.string(),
            _ => self.other_text(),
        }
    }

    fn other_text(self) -> Option<Cow<'a, str>> {
        if self.is_number() {
            Some(self.written.into())
        } else {
            Some(narrow(self.string()?, trim))
        }
    }

    /// Like [`Self::text`], but any other value gives its JSON.
    pub fn to_text(self) -> Cow<'a, str> {
        self.text().unwrap_or(self.written.into())
    }

    /// An object's keys and values, in their order.
    pub fn members(self) -> Option<Vec<(Cow<'a, str>, Json<'a>)>> {
        let mut members = Vec::new();
        Scanner::document(self.written, &mut members).map(|()| members)
    }

    /// [`Self::members`] of any text. `None` unless it is one valid object.
    pub fn members_of(text: &'a str) -> Option<Vec<(Cow<'a, str>, Json<'a>)>> {
        Self::new(text).members()
    }

    pub fn member(self, key: &str) -> Option<Self> {
        self.members()?.into_iter().rfind(|(name, _)| name == key).map(|(_, value)| value)
    }

    pub fn elements(self) -> Option<Vec<Self>> {
        let elements: Vec<&RawValue> = serde_json::from_str(self.written).ok()?;
        Some(elements.into_iter().map(|element| Self::new(element.get())).collect())
    }
}

/// Narrows text to a part of itself, which stays borrowed if the text was.
#[inline]
pub(super) fn narrow<'a>(text: Cow<'a, str>, part: impl FnOnce(&str) -> &str) -> Cow<'a, str> {
    match text {
        Cow::Borrowed(text) => Cow::Borrowed(part(text)),
        Cow::Owned(text) => Cow::Owned(part(&text).to_owned()),
    }
}

/// Also trims the invisible characters that copying and pasting introduces.
fn trim(text: &str) -> &str {
    text.trim_matches(|character: char| {
        character.is_whitespace()
            || character.is_control()
            || matches!(character, '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{feff}')
    })
}
