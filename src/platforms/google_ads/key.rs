//! Google Ads' batch key: a request has one conversion action.

use crate::sinks::KeyFormat;

/// Actions never share a request, so that an error in one cannot fail the events of another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ConversionAction<'a> {
    /// The action's id when the event was encoded.
    pub id: &'a str,
    /// Its key in `events`, by which a corrected id is found later.
    pub event_name: &'a str,
}

impl<'a> KeyFormat<'a> for ConversionAction<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let (id, event_name) = text.split_once(' ')?;
        Some(Self { id, event_name })
    }

    fn into_text(self) -> String {
        [self.id, " ", self.event_name].concat()
    }
}
