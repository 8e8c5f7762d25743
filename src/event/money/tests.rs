use proptest::{prelude::*, test_runner::RngSeed};

use super::*;

fn read(text: &str, code: &str, decimal_mark: Option<DecimalMark>) -> Result<String, MoneyError> {
    let defaults = Defaults { decimal_mark, ..Defaults::default() };
    let (amount, currency) = parse_money(text, Currency::parse(code), &defaults)?;
    Ok(format!("{amount} {}", currency.map_or("?", Currency::code)))
}

#[test]
fn a_number_is_exact_and_loses_only_floating_point_error() {
    for (number, code, plain, padded) in [
        ("19.99", "USD", "19.99", "19.99"),
        ("64.5", "usd", "64.5", "64.50"),
        ("800", "JPY", "800", "800"),
        ("1.250", "KWD", "1.25", "1.250"),
        ("0.30000000000000004", "USD", "0.3", "0.30"),
        ("59.899999999999999", "EUR", "59.9", "59.90"),
        ("0.0125", "USD", "0.0125", "0.0125"),
        ("1.5e3", "USD", "1500", "1500.00"),
        ("-0.0", "USD", "0", "0.00"),
        ("123456789012345.67", "IDR", "123456789012345.67", "123456789012345.67"),
    ] {
        let amount = MoneyAmount::from_number(number).unwrap();
        assert_eq!(amount.to_string(), plain);
        assert_eq!(amount.padded(Currency::parse(code)).to_string(), padded);
    }
    for number in ["1e15", "1e999", "99999999999999999999999999999999"] {
        assert_eq!(MoneyAmount::from_number(number), Err(MoneyError::Unreadable), "{number}");
    }
}

#[test]
fn reads_formatted_money() {
    for (text, code, expected) in [
        ("59.90", "USD", "59.9 USD"),
        ("$1,234.50", "CAD", "1234.5 CAD"),
        ("1.234,50 €", "", "1234.5 EUR"),
        ("1\u{a0}234,50", "EUR", "1234.5 EUR"),
        ("CHF 1'234.50", "", "1234.5 CHF"),
        ("12,34,567.00", "INR", "1234567 INR"),
        ("1.234.567", "IDR", "1234567 IDR"),
        ("59,9", "EUR", "59.9 EUR"),
        ("Fr. 12.-", "CHF", "12 CHF"),
        ("¥1,200", "JPY", "1200 JPY"),
        ("1.250", "KWD", "1.25 KWD"),
        ("19.990", "USD", "19.99 USD"),
        ("0,125", "EUR", "0.125 EUR"),
        (".5", "USD", "0.5 USD"),
        ("€.50", "", "0.5 EUR"),
        ("Rs.50", "INR", "50 INR"),
        ("($5.00)", "", "-5 ?"),
    ] {
        assert_eq!(read(text, code, None).as_deref(), Ok(expected), "{text}");
    }
}

#[test]
fn a_mark_that_could_mean_a_thousand_times_more_needs_the_setting() {
    assert_eq!(read("1.250", "EUR", None), Err(MoneyError::NoDecimalMark));
    assert_eq!(read("1,250", "KWD", None), Err(MoneyError::NoDecimalMark));
    assert_eq!(read("1.250", "EUR", Some(DecimalMark::Comma)).unwrap(), "1250 EUR");
    assert_eq!(read("1.250", "EUR", Some(DecimalMark::Point)).unwrap(), "1.25 EUR");
}

#[test]
fn refuses_what_is_not_an_amount() {
    for text in ["free", "5k", "10%", "1-2", "1.2.3", "12,3,4.5", "1.2E+10", "1_000", "5 for 10"] {
        assert_eq!(read(text, "USD", None), Err(MoneyError::Unreadable), "{text}");
    }
    assert_eq!(read("€5", "USD", None), Err(MoneyError::OtherCurrency));
}

#[test]
fn a_symbol_overrides_the_default_currency_or_must_fit_it() {
    let defaults = serde_json::from_str(r#"{"currency": "USD"}"#).unwrap();
    let code = |text| parse_money(text, None, &defaults).map(|(_, it)| it.unwrap().code());
    assert_eq!(
        ["₩50,000", "120 zł", "$5", "$5 CAD"].map(code),
        ["KRW", "PLN", "USD", "CAD"].map(Ok)
    );
    assert_eq!(["¥8,000", "499 kr", "$5 EUR"].map(code), [Err(MoneyError::OtherCurrency); 3]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn cents_read_back_from_floats_and_from_every_locale(cents in 0..100_000_000_000_u64) {
        let (whole, fraction) = ((cents / 100).to_string(), cents % 100);
        let expected = format!("{whole}.{fraction:02}");
        let float = MoneyAmount::from_number(&(cents as f64 * 0.01).to_string()).unwrap();
        prop_assert_eq!(&float.padded(None).to_string(), &expected);
        let groups: Vec<_> = whole.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
        for (separator, mark) in [("", '.'), (",", '.'), ("'", '.'), ("", ','), (".", ','), (" ", ',')] {
            let text = format!("{}{mark}{fraction:02}", groups.join(separator));
            let (amount, _) = parse_money(&text, None, &Defaults::default()).unwrap();
            prop_assert_eq!(&amount.padded(None).to_string(), &expected);
        }
    }

    #[test]
    fn any_text_is_a_json_number_or_an_error(text in r"([0-9]{1,12}|[-+.,' e$€()é]|USD){0,7}") {
        let amounts = [parse_money(&text, None, &Defaults::default()).map(|read| read.0), MoneyAmount::from_number(&text)];
        for amount in amounts.into_iter().flatten() {
            prop_assert!(amount.to_string().parse::<serde_json::Number>().is_ok(), "{}", amount);
            for amount in [amount, amount.padded(None)] {
                let mut written = Vec::new();
                amount.append_to(&mut written);
                prop_assert_eq!(written, amount.to_string().into_bytes());
            }
        }
    }
}
