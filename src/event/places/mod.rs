//! Turns the names of countries and states into the ISO 3166 codes that platforms match on.

use std::{collections::HashMap, sync::LazyLock};

use super::normalize::without_accents;

static COUNTRIES: LazyLock<CodeLookup> =
    LazyLock::new(|| CodeLookup::new(include_str!("countries.txt")));
static US_STATES: LazyLock<CodeLookup> =
    LazyLock::new(|| CodeLookup::new(include_str!("us_states.txt")));
static CANADIAN_PROVINCES: LazyLock<CodeLookup> =
    LazyLock::new(|| CodeLookup::new(include_str!("canadian_provinces.txt")));

/// The upper-case two-letter code of a country, from either of its codes or its name.
pub fn country_code(text: &str) -> Option<&'static str> {
    COUNTRIES.code(text)
}

/// The upper-case two-letter code of a US state or a Canadian province.
pub fn state_code(text: &str, country: Option<&str>) -> Option<&'static str> {
    match country {
        Some("US") => US_STATES.code(text),
        Some("CA") => CANADIAN_PROVINCES.code(text),
        Some(_) => None,
        None => US_STATES.code(text).or_else(|| CANADIAN_PROVINCES.code(text)),
    }
}

struct CodeLookup(HashMap<String, &'static str>);

impl CodeLookup {
    /// Each line is a code and then its other names, separated by `|`.
    fn new(lines: &'static str) -> Self {
        let entries = |line: &'static str| line.split('|').map(|name| (fold(name), &line[..2]));
        Self(lines.lines().flat_map(entries).collect())
    }

    fn code(&self, text: &str) -> Option<&'static str> {
        self.0.get(text).or_else(|| self.0.get(&fold(text))).copied()
    }
}

fn fold(name: &str) -> String {
    without_accents(&name.replace('&', "and"))
        .filter(|character| character.is_alphanumeric())
        .flat_map(char::to_uppercase)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn knows_a_country_by_its_codes_and_names() {
        for (text, code) in [
            ("us", Some("US")),
            ("U.S.A.", Some("US")),
            ("united states", Some("US")),
            ("UK", Some("GB")),
            ("ＪＰ", Some("JP")),
            ("DEU", Some("DE")),
            ("Osterreich", Some("AT")),
            ("Côte d’Ivoire", Some("CI")),
            ("Trinidad & Tobago", Some("TT")),
            ("NA", Some("NA")),
            ("ZZ", None),
            ("Atlantis", None),
        ] {
            assert_eq!(country_code(text), code, "{text}");
        }
    }

    #[test]
    fn knows_a_state_only_in_its_own_country() {
        assert_eq!(state_code("new york", Some("US")), Some("NY"));
        assert_eq!(state_code("US-CA", None), Some("CA"));
        assert_eq!(state_code("Québec", Some("CA")), Some("QC"));
        assert_eq!(state_code("Florida", Some("UY")), None);
    }
}
