//! The `defaults` block: how to interpret input that is incomplete or ambiguous.

use jiff::tz::TimeZone;
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, de::Error};

use super::{Currency, places::country_code, scheme::has_scheme};
use crate::yaml::Diagnostics;

/// What to assume for input that is incomplete or ambiguous. Nothing is assumed unless it is set
/// here.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
pub struct Defaults {
    /// The country of a phone number that has no country code, when the event has no
    /// `user.country`.
    #[schemars(example = &"US")]
    pub phone_region: Option<String>,
    /// The zone of a time that has none, and of the days in `report`, as an IANA name.
    #[serde(default, deserialize_with = "time_zone")]
    #[schemars(with = "Option<String>", example = &"America/New_York")]
    pub timezone: Option<TimeZone>,
    /// The currency of a `value` that has none, as an ISO 4217 code.
    #[schemars(example = &"USD")]
    pub currency: Option<String>,
    /// How to read a date such as `03/04/2026`.
    pub date_order: Option<DateOrder>,
    /// How to read an amount such as `1.250` that arrives as text.
    pub decimal_mark: Option<DecimalMark>,
    /// The page of a web event that has no `url`. Some platforms require one.
    #[schemars(example = &"https://shop.example.com/")]
    pub url: Option<String>,
}

/// Which mark starts the decimals of an amount.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum DecimalMark {
    /// `1.250` is one and a quarter.
    Point,
    /// `1,250` is one and a quarter.
    Comma,
}

/// Which of a date's first two numbers is the month.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum DateOrder {
    /// `03/04/2026` is 4 March.
    MonthFirst,
    /// `03/04/2026` is 3 April.
    DayFirst,
}

impl Defaults {
    pub fn check(&self, diagnostics: &mut Diagnostics) {
        if self.phone_region.as_deref().is_some_and(|region| country_code(region).is_none()) {
            diagnostics.add(&["phone_region"], "expected a country code such as US or GB");
        }
        if self.currency.is_some() && self.currency().is_none() {
            diagnostics.add(&["currency"], "expected an ISO 4217 code such as USD or EUR");
        }
        if self.url.as_deref().is_some_and(|url| !has_scheme(url)) {
            diagnostics.add(&["url"], "expected a URL such as https://shop.example.com/");
        }
    }

    /// The zone in which days are counted.
    pub fn zone(&self) -> TimeZone {
        self.timezone.clone().unwrap_or(TimeZone::UTC)
    }

    pub(super) fn currency(&self) -> Option<Currency> {
        self.currency.as_deref().and_then(Currency::parse)
    }
}

fn time_zone<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<TimeZone>, D::Error> {
    let unknown = |_| D::Error::custom("expected a time zone such as America/New_York or UTC");
    let name = Option::<String>::deserialize(deserializer)?;
    name.map(|name| TimeZone::get(&name).map_err(unknown)).transpose()
}
