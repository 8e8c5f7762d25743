//! What a record says about its event, besides its id and its body.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Label<'a> {
    /// Absent if it equals the event's id.
    pub order_id: Option<&'a str>,
    /// Present if history was on at intake. The record carries them so that the totals stay right
    /// even if history evicts the event before it is settled.
    pub facts: Option<Facts>,
}

/// What the daily totals need to know about an event.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Facts {
    pub day: Day,
    pub name: String,
    /// Empty for an event without a value.
    pub currency: String,
    /// The value, in millionths of the currency's unit.
    pub micros: i128,
}

/// A date as the number `YYYYMMDD`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Day(pub(super) i32);

impl<'a> Label<'a> {
    /// An empty label takes no bytes.
    pub fn write(&self, out: &mut Vec<u8>) {
        if *self != Self::default() {
            *out = postcard::to_extend(self, std::mem::take(out)).unwrap_or_default();
        }
    }

    pub fn read(bytes: &'a [u8]) -> Self {
        postcard::from_bytes(bytes).unwrap_or_default()
    }
}

impl Facts {
    /// As much of an event's name as the totals keep.
    pub fn cut_name(name: &str) -> &str {
        const MAX_BYTES: usize = 100;
        &name[..name.floor_char_boundary(MAX_BYTES)]
    }
}

impl From<Date> for Day {
    fn from(date: Date) -> Self {
        Self(
            i32::from(date.year()) * 10_000 + i32::from(date.month()) * 100 + i32::from(date.day()),
        )
    }
}

impl Day {
    pub(super) fn date(self) -> Option<Date> {
        let (year, rest) = (self.0.div_euclid(10_000), self.0.rem_euclid(10_000));
        Date::new(year.try_into().ok()?, (rest / 100) as i8, (rest % 100) as i8).ok()
    }
}
