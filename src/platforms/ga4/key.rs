//! GA4's batch key: a request has one client, with one user and one consent.

use std::borrow::Cow;

use crate::sinks::KeyFormat;

/// The JSON object of a request, without its `events`.
#[derive(Clone, Debug, PartialEq)]
pub struct Ga4Client<'a>(Cow<'a, str>);

impl Ga4Client<'_> {
    pub fn new(object: &[u8]) -> Self {
        Self(String::from_utf8_lossy(object).into_owned().into())
    }

    /// The object without its closing brace, so that more members can follow.
    pub fn unclosed(&self) -> &str {
        self.0.strip_suffix('}').unwrap_or(&self.0)
    }
}

impl<'a> KeyFormat<'a> for Ga4Client<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        (text.starts_with('{') && text.ends_with('}')).then_some(Self(text.into()))
    }

    fn into_text(self) -> String {
        self.0.into_owned()
    }
}
