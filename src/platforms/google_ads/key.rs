//! Google Ads' batch key: a request has one conversion action.

use crate::sinks::KeyFormat;

/// No id starts with it, as ids are digits.
const RETRACTION: &str = "retract ";

/// Actions never share a request, so that an error in one cannot fail the events of another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ConversionAction<'a> {
    /// The action's id when the event was encoded.
    pub id: &'a str,
    /// Its key in `events`, by which a corrected id is found later.
    pub event_name: &'a str,
    /// These go to the Google Ads API.
    pub is_retraction: bool,
}

impl<'a> KeyFormat<'a> for ConversionAction<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let of_retraction = text.strip_prefix(RETRACTION);
        let (id, event_name) = of_retraction.unwrap_or(text).split_once(' ')?;
        Some(Self { id, event_name, is_retraction: of_retraction.is_some() })
    }

    fn into_text(self) -> String {
        [if self.is_retraction { RETRACTION } else { "" }, self.id, " ", self.event_name].concat()
    }
}
