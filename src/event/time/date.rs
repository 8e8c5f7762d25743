//! Reads a calendar date, written with numbers or with an English month.

use jiff::civil::Date;

use super::TimeError;
use crate::event::DateOrder;

const MONTHS: &str =
    "january february march april may june july august september october november december";
const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";

pub fn parse_date(text: &str, order: Option<DateOrder>) -> Result<Date, TimeError> {
    let text = text.to_ascii_lowercase();
    let mut named_month = None;
    let mut numbers = Vec::new();
    for word in
        text.split(|character: char| !character.is_alphanumeric()).filter(|word| !word.is_empty())
    {
        let suffix = word.trim_start_matches(|character: char| character.is_ascii_digit());
        if suffix.len() < word.len() && matches!(suffix, "" | "st" | "nd" | "rd" | "th") {
            numbers.push(&word[..word.len() - suffix.len()]);
        } else if let (Some(index), None) = (position(MONTHS, word), named_month) {
            named_month = Some(index + 1);
        } else if position(WEEKDAYS, word).is_none() {
            return Err(TimeError::Unreadable);
        }
    }
    let date = match (named_month, numbers.as_slice()) {
        (Some(month), &[year, day]) if year.len() == 4 => date(year, &month.to_string(), day),
        (Some(month), &[day, year]) => date(year, &month.to_string(), day),
        (None, &[digits]) if digits.len() == 8 => date(&digits[..4], &digits[4..6], &digits[6..]),
        (None, &[year, month, day]) if year.len() >= 4 => date(year, month, day),
        (None, &[first, second, year]) => {
            return in_order(&text, date(year, first, second), date(year, second, first), order);
        }
        _ => None,
    };
    date.ok_or(TimeError::Unreadable)
}

/// Chooses between the two readings of a date such as `03/04/2026`.
fn in_order(
    text: &str,
    month_first: Option<Date>,
    day_first: Option<Date>,
    order: Option<DateOrder>,
) -> Result<Date, TimeError> {
    // `26-12-21` could even have the year first.
    let is_short_iso = text.len() == 8 && text.contains('-');
    match (order, month_first, day_first) {
        (_, None, None) => Err(TimeError::Unreadable),
        (Some(DateOrder::MonthFirst), date, _) | (Some(DateOrder::DayFirst), _, date) => {
            date.ok_or(TimeError::AgainstDateOrder)
        }
        (None, ..) if is_short_iso => Err(TimeError::NoDateOrder),
        (None, Some(date), None) | (None, None, Some(date)) => Ok(date),
        // Locales that separate with dots put the day first.
        (None, Some(other), Some(date)) if other == date || text.contains('.') => Ok(date),
        (None, Some(_), Some(_)) => Err(TimeError::NoDateOrder),
    }
}

fn date(year: &str, month: &str, day: &str) -> Option<Date> {
    let century = match year.len() {
        2 => 2000,
        4 => 0,
        _ => return None,
    };
    Date::new(century + year.parse::<i16>().ok()?, month.parse().ok()?, day.parse().ok()?).ok()
}

/// Finds a name by its first three letters or more.
fn position(names: &str, word: &str) -> Option<usize> {
    names.split(' ').position(|name| word.len() >= 3 && name.starts_with(word))
}
