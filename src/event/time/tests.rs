use proptest::{prelude::*, test_runner::RngSeed};

use super::*;
use crate::event::DateOrder;

fn new_york(date_order: Option<DateOrder>) -> Defaults {
    Defaults { timezone: TimeZone::get("America/New_York").ok(), date_order, ..Defaults::default() }
}

fn read(text: &str, defaults: &Defaults) -> Result<String, TimeError> {
    parse_time(text, defaults).map(|time| time.to_string())
}

#[test]
fn one_instant_in_every_format_that_needs_no_setting() {
    for text in [
        "1797840000",
        "1797840000000",
        "1797840000000000",
        "1797840000000000000",
        "1797840000.0",
        "1.79784e9",
        "2026-12-21T08:00:00Z",
        "2026-12-21t08:00:00.000z",
        "2026-12-21 09:00:00+01:00",
        "2026-12-21 03:00:00-0500",
        "2026-12-21 08:00:00 UTC",
        "2026-12-21 13:30:00 +0530 IST",
        "2026-12-21 00:00:00 America/Los_Angeles",
        "2026/12/21 9:00 CET",
        "20261221T080000Z",
        "Mon, 21 Dec 2026 08:00:00 GMT",
        "Mon Dec 21 2026 09:00:00 GMT+0100 (Central European Standard Time)",
        "December 21st, 2026 at 3:00\u{202f}a.m. EST",
        "Dec 21,2026 12:00:00 AM PST",
        "21-Dec-26 5:00 PM JST",
        "12/21/2026 08:00 UTC",
        "21/12/2026 08:00 UTC",
        "21.12.2026, 09:00:00 UTC+1",
    ] {
        assert_eq!(
            read(text, &Defaults::default()).as_deref(),
            Ok("2026-12-21T08:00:00Z"),
            "{text}"
        );
    }
}

#[test]
fn an_ambiguous_time_names_the_setting_that_resolves_it() {
    let message = |text, defaults| read(text, &defaults).unwrap_err().to_string();
    assert!(message("2026-11-01 01:30:00", Defaults::default()).contains("`defaults.timezone`"));
    assert!(message("2026-11-01", Defaults::default()).contains("`defaults.timezone`"));
    assert!(message("03/04/2026", new_york(None)).contains("`defaults.date_order`"));
    assert!(message("26-12-21", new_york(None)).contains("`defaults.date_order`"));
}

#[test]
fn the_settings_resolve_an_ambiguous_time() {
    use DateOrder::*;
    for (text, order, expected) in [
        // The clocks go back that night, and the first 01:30 is taken.
        ("2026-11-01 01:30:00", None, Ok("2026-11-01T05:30:00Z")),
        ("20261221", None, Ok("2026-12-21T05:00:00Z")),
        ("20261221120000", None, Ok("2026-12-21T17:00:00Z")),
        ("03/04/2026", Some(MonthFirst), Ok("2026-03-04T05:00:00Z")),
        ("03/04/2026", Some(DayFirst), Ok("2026-04-03T04:00:00Z")),
        ("3/3/26 12:05 PM", None, Ok("2026-03-03T17:05:00Z")),
        ("03.04.2026", None, Ok("2026-04-03T04:00:00Z")),
        ("21/12/2026", Some(MonthFirst), Err(TimeError::AgainstDateOrder)),
    ] {
        assert_eq!(read(text, &new_york(order)), expected.map(str::to_owned), "{text}");
    }
}

#[test]
fn refuses_what_is_not_a_time() {
    for (text, error) in [
        ("20266-12-21T08:00:00Z", TimeError::Unreadable),
        ("2026-02-30 08:00", TimeError::Unreadable),
        ("2026-12-21 25:00", TimeError::Unreadable),
        ("2026-12-21 13:00 PM", TimeError::Unreadable),
        ("1.79784E+12", TimeError::Unreadable),
        ("yesterday", TimeError::Unreadable),
        ("2026-12-21 08:00 IST", TimeError::UnknownZone),
        ("2026-12-21 08:00 +99", TimeError::UnknownZone),
        ("0", TimeError::TooEarly),
        ("46377.375", TimeError::TooEarly),
    ] {
        assert_eq!(read(text, &new_york(None)), Err(error), "{text}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_printed_time_reads_back(second in 946_684_800..4_000_000_000_i64, quarters in -48..=56_i32) {
        let time = Timestamp::from_second(second).unwrap();
        let local = time.to_zoned_datetime(Offset::from_seconds(quarters * 900).unwrap().to_time_zone());
        let formats = ["%FT%T%:z", "%F %T %z", "%a, %d %b %Y %T %z", "%B %-d, %Y %-I:%M:%S %p GMT%:z", "%d.%m.%Y %T%z"];
        let formatted = formats.map(|format| local.strftime(format).to_string());
        for text in formatted.into_iter().chain(["", "000", "000000"].map(|zeros| format!("{second}{zeros}"))) {
            prop_assert_eq!(parse_time(&text, &Defaults::default()), Ok(time), "{}", text);
        }
    }

    #[test]
    fn any_text_is_a_time_of_this_era_or_an_error(
        text in r"([0-9]{1,20}|[-+:./, TZeE]|é|٣|PM|Dec|UTC|2026-12-21 08:00){0,9}",
    ) {
        prop_assert!(parse_time(&text, &new_york(None)).ok().is_none_or(|time| time >= EARLIEST));
    }
}
