//! The small language in which a mock describes what its platform accepts.
//!
//! Wherever a rule wants names or values, it takes several, separated by spaces. A name may be a
//! dotted path.

use std::{fmt, net::IpAddr};

use jiff::{SignedDuration, Timestamp};
use serde_json::Value;

pub enum ValueRule {
    Any,
    Text,
    /// Text of one to this many characters.
    TextUpTo(usize),
    /// Text that passes a test, with a description of what passes.
    Matches(&'static str, fn(&str) -> bool),
    OneOf(&'static str),
    /// SHA-256 in lower-case hex.
    Digest,
    Integer,
    Number,
    Bool,
    /// A time no older than this many days, and no further ahead than this many minutes.
    Time(TimeFormat, i64, i64),
    List(&'static ValueRule),
    /// A list of one to this many entries.
    ListUpTo(usize, &'static ValueRule),
    /// One value, or a list of them.
    OneOrList(&'static ValueRule),
    /// An object in which other keys are ignored.
    Open(&'static [FieldRule]),
    /// An object with no key but those of its `Must` and `May` rules.
    Closed(&'static [FieldRule]),
}

pub enum FieldRule {
    Must(&'static str, ValueRule),
    May(&'static str, ValueRule),
    /// At least one of these is there. `a+b` counts only when both are.
    AnyOf(&'static str),
    ExactlyOne(&'static str),
    /// Rules that apply when a field has one of some values.
    When(&'static str, &'static str, &'static [FieldRule]),
    Unless(&'static str, &'static str, &'static [FieldRule]),
}

#[derive(Clone, Copy)]
pub enum TimeFormat {
    Seconds,
    Millis,
    SecondsOrMillis,
    /// As a number or in quotes, the way Google writes 64-bit integers.
    Micros,
    Rfc3339,
}

pub const NON_EMPTY: ValueRule = ValueRule::TextUpTo(usize::MAX);
pub const DIGITS: ValueRule = ValueRule::Matches("digits", is_digits);
pub const DECIMAL: ValueRule = ValueRule::Matches("a decimal number in quotes", |text| {
    text.strip_prefix('-').unwrap_or(text).splitn(2, '.').all(is_digits)
});
pub const CURRENCY: ValueRule = ValueRule::Matches("an ISO 4217 code", |text| is_capitals(text, 3));
pub const COUNTRY: ValueRule = ValueRule::Matches("an ISO 3166 code", |text| is_capitals(text, 2));
pub const IP: ValueRule =
    ValueRule::Matches("an IP address", |text| text.parse::<IpAddr>().is_ok());
pub const URL: ValueRule = ValueRule::Matches("a URL", |text| url::Url::parse(text).is_ok());
pub const UUID: ValueRule = ValueRule::Matches("a UUID", is_uuid);
pub const JSON: FieldRule = FieldRule::Must(
    "header.content-type",
    ValueRule::Matches("application/json", |text| text.starts_with("application/json")),
);

pub fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

pub fn is_hex(text: &str, len: usize) -> bool {
    text.len() == len && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

pub fn is_uuid(text: &str) -> bool {
    text.parse::<uuid::fmt::Hyphenated>().is_ok()
}

pub fn is_one_of(word: &str, words: &str) -> bool {
    words.split_whitespace().any(|other| other == word)
}

fn is_capitals(text: &str, len: usize) -> bool {
    text.len() == len && text.bytes().all(|byte| byte.is_ascii_uppercase())
}

/// The value at a dotted path, or null.
pub fn at<'a>(value: &'a Value, path: &str) -> &'a Value {
    path.split('.').fold(value, |value, key| &value[key])
}

/// What is wrong and where. It never holds the value, which may be personal or secret.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub struct RuleViolation {
    pub path: String,
    pub kind: ViolationKind,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum ViolationKind {
    #[error("is required")]
    Missing,
    #[error("is not a known field")]
    Unknown,
    #[error("must be {0}")]
    WrongType(&'static str),
    #[error("must be {0}")]
    Invalid(String),
    #[error("must have at most {0} entries")]
    TooMany(usize),
    #[error("must be a SHA-256 digest in lower-case hex")]
    Unhashed,
    #[error("is too old")]
    TooOld,
    #[error("is in the future")]
    InFuture,
    #[error("has too little to match a person")]
    Unmatchable,
    #[error("adjusts a conversion that is not known")]
    NotFound,
    #[error("is rejected by `--reject-events`")]
    Injected,
}

impl ViolationKind {
    pub fn invalid(expected: impl Into<String>) -> Self {
        Self::Invalid(expected.into())
    }

    pub fn at(self, path: &str) -> RuleViolation {
        RuleViolation { path: path.to_owned(), kind: self }
    }
}

impl From<ViolationKind> for RuleViolation {
    fn from(kind: ViolationKind) -> Self {
        kind.at("")
    }
}

impl RuleViolation {
    /// Whether a typed parser would stop at this, before any event is looked at.
    pub fn breaks_parsing(&self) -> bool {
        matches!(self.kind, ViolationKind::Unknown | ViolationKind::WrongType(_))
    }

    /// Prefixes the path with its parent's.
    pub fn under(mut self, parent: &str) -> Self {
        let dot = if self.path.is_empty() || self.path.starts_with('[') { "" } else { "." };
        self.path = format!("{parent}{dot}{}", self.path);
        self
    }
}

impl fmt::Display for RuleViolation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.path.as_str() {
            "" => write!(f, "the event {}", self.kind),
            path => write!(f, "{} {}", path.escape_debug(), self.kind),
        }
    }
}

/// Fails with `violation` unless `holds`.
pub fn ensure<F: Into<RuleViolation>>(
    holds: bool,
    violation: impl FnOnce() -> F,
) -> Result<(), RuleViolation> {
    if holds { Ok(()) } else { Err(violation().into()) }
}

impl ValueRule {
    /// Returns the first violation.
    pub fn check(&self, value: &Value, now: Timestamp) -> Result<(), RuleViolation> {
        use ViolationKind::{Missing, TooMany, Unhashed, Unknown, WrongType};

        let text = || value.as_str().ok_or(WrongType("a string"));
        let list = || value.as_array().ok_or(WrongType("an array"));
        match self {
            Self::Any => Ok(()),
            Self::Text => ensure(value.is_string(), || WrongType("a string")),
            Self::TextUpTo(max) => {
                let len = text()?.chars().count();
                ensure(len > 0, || Missing)?;
                ensure(len <= *max, || ViolationKind::invalid(format!("at most {max} characters")))
            }
            Self::Matches(expected, test) => {
                ensure(test(text()?), || ViolationKind::invalid(*expected))
            }
            Self::OneOf(words) => ensure(is_one_of(text()?, words), || {
                let words: Vec<_> = words.split_whitespace().collect();
                ViolationKind::invalid(format!("one of {}", words.join(", ")))
            }),
            Self::Digest => {
                let digest = text()?;
                ensure(is_hex(digest, 64) && !digest.contains(char::is_uppercase), || Unhashed)
            }
            Self::Integer => ensure(value.is_i64(), || WrongType("an integer")),
            Self::Number => ensure(value.is_number(), || WrongType("a number")),
            Self::Bool => ensure(value.is_boolean(), || WrongType("true or false")),
            Self::Time(format, max_age_days, max_lead_minutes) => {
                let age = now.as_duration().saturating_sub(format.since_epoch(value)?);
                ensure(age <= SignedDuration::from_hours(24 * max_age_days), || {
                    ViolationKind::TooOld
                })?;
                ensure(age >= SignedDuration::from_mins(-max_lead_minutes), || {
                    ViolationKind::InFuture
                })
            }
            Self::List(rule) => list()?.iter().enumerate().try_for_each(|(index, entry)| {
                rule.check(entry, now).map_err(|violation| violation.under(&format!("[{index}]")))
            }),
            Self::ListUpTo(max, rule) => {
                ensure(!list()?.is_empty(), || Missing)?;
                ensure(list()?.len() <= *max, || TooMany(*max))?;
                Self::List(rule).check(value, now)
            }
            Self::OneOrList(rule) if value.is_array() => Self::List(rule).check(value, now),
            Self::OneOrList(rule) => rule.check(value, now),
            Self::Open(rules) => {
                ensure(value.is_object(), || WrongType("an object"))?;
                rules.iter().try_for_each(|rule| rule.check(value, now))
            }
            Self::Closed(rules) => {
                let mut keys = value.as_object().ok_or(WrongType("an object"))?.keys();
                match keys.find(|key| !rules.iter().any(|rule| rule.declares(key))) {
                    Some(key) => Err(Unknown.at(key)),
                    None => Self::Open(rules).check(value, now),
                }
            }
        }
    }
}

impl FieldRule {
    fn check(&self, object: &Value, now: Timestamp) -> Result<(), RuleViolation> {
        let count = |names: &str| {
            let is_there = |group: &&str| group.split('+').all(|name| is_present(at(object, name)));
            names.split_whitespace().filter(is_there).count()
        };
        match self {
            Self::Must(names, rule) | Self::May(names, rule) => {
                names.split_whitespace().try_for_each(|name| match at(object, name) {
                    Value::Null => {
                        ensure(matches!(self, Self::May(..)), || ViolationKind::Missing.at(name))
                    }
                    value => rule.check(value, now).map_err(|violation| violation.under(name)),
                })
            }
            Self::AnyOf(names) => ensure(count(names) > 0, || ViolationKind::Unmatchable),
            Self::ExactlyOne(names) => ensure(count(names) == 1, || {
                ViolationKind::invalid(format!("given exactly one of: {names}"))
            }),
            Self::When(name, values, rules) | Self::Unless(name, values, rules) => {
                let is_met = at(object, name).as_str().is_some_and(|text| is_one_of(text, values));
                let applies = is_met == matches!(self, Self::When(..));
                if applies { ValueRule::Open(rules).check(object, now) } else { Ok(()) }
            }
        }
    }

    fn declares(&self, key: &str) -> bool {
        matches!(self, Self::Must(names, _) | Self::May(names, _) if is_one_of(key, names))
    }
}

fn is_present(value: &Value) -> bool {
    !value.is_null() && value != "" && value.as_array().is_none_or(|list| !list.is_empty())
}

impl TimeFormat {
    fn since_epoch(self, value: &Value) -> Result<SignedDuration, ViolationKind> {
        /// As seconds this is the year 5138, and as milliseconds 1973.
        const FIRST_MILLIS: i64 = 100_000_000_000;

        let integer = value.as_i64().ok_or(ViolationKind::WrongType("an integer"));
        match (self, value.as_str()) {
            (Self::Rfc3339, text) => text
                .filter(|text| text.get(10..11) == Some("T"))
                .and_then(|text| text.parse().ok().map(Timestamp::as_duration))
                .ok_or(ViolationKind::WrongType("an RFC 3339 time")),
            (Self::Micros, text) => {
                let quoted = text.and_then(|text| text.parse().ok());
                quoted.map_or(integer, Ok).map(SignedDuration::from_micros)
            }
            (Self::Seconds, _) => integer.map(SignedDuration::from_secs),
            (Self::Millis, _) => integer.map(SignedDuration::from_millis),
            (Self::SecondsOrMillis, _) => integer.map(|count| match count {
                ..FIRST_MILLIS => SignedDuration::from_secs(count),
                _ => SignedDuration::from_millis(count),
            }),
        }
    }
}
