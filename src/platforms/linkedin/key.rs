//! LinkedIn's batch key: a request has one conversion rule.

use crate::sinks::KeyFormat;

/// The rule's id. A wrong rule fails its request without naming an event, so rules never share one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ConversionRule<'a>(pub &'a str);

impl<'a> KeyFormat<'a> for ConversionRule<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        Some(Self(text))
    }

    fn into_text(self) -> String {
        self.0.to_owned()
    }
}
