use serde_json::json;

use super::*;
use crate::event::{
    Defaults,
    tests::{event, event_with, notes},
};

fn user(field: &str, value: impl serde::Serialize) -> User<'static> {
    event(json!({ "user": { field: value } })).user
}

fn of(text: &str) -> Option<Digest> {
    Some(Digest::of(text))
}

#[test]
fn digests_are_those_in_the_platforms_examples() {
    let digest = user("email", " Mira.Holt@Example.com").email(EmailRule::Lowercase).unwrap();
    assert_eq!(
        digest.to_string(),
        "4bb26b8b92f101c99573641c63f75b49be01b3e266027ae3de0c465077b4345f"
    );
}

#[test]
fn each_platform_has_its_own_rule_for_dots_and_plus() {
    use EmailRule::*;
    for (email, expected) in [
        (
            "Jo.Doe+x@Gmail.com",
            ["jo.doe+x@gmail.com", "jodoe@gmail.com", "jodoe@gmail.com", "jodoe@gmail.com"],
        ),
        (
            "Jo.Doe+x@example.com",
            [
                "jo.doe+x@example.com",
                "jo.doe+x@example.com",
                "jodoe@example.com",
                "jodoe@example.com",
            ],
        ),
        (
            "KÄUFER@example.com",
            [
                "käufer@example.com",
                "käufer@example.com",
                "käufer@example.com",
                "kaufer@example.com",
            ],
        ),
        ("\u{200b}jo @example.com\n\0", ["jo@example.com"; 4]),
    ] {
        let user = user("email", email);
        let rules = [Lowercase, Google, Reddit, Microsoft];
        assert_eq!(rules.map(|rule| user.email(rule)), expected.map(of), "{email}");
        assert_eq!(rules.map(|rule| user.email(rule)), expected.map(of), "{email}, from the cache");
    }
}

#[test]
fn a_phone_is_hashed_with_or_without_its_plus() {
    let user = user("phone", "+1 (202) 555-0143");
    assert_eq!(user.phone(PhoneRule::Digits), of("12025550143"));
    assert_eq!(user.phone(PhoneRule::E164), of("+12025550143"));
}

#[test]
fn a_national_number_takes_the_events_country_before_the_default() {
    let defaults =
        |region: &str| Defaults { phone_region: Some(region.into()), ..Defaults::default() };
    let (us, gb) = (defaults("US"), defaults("gb"));
    let with_country = json!({ "user": { "phone": "020 7946 0958", "country": "United Kingdom" } });
    let without = json!({ "user": { "phone": "020 7946 0958" } });
    assert_eq!(event_with(with_country, &us).user.phone(PhoneRule::E164), of("+442079460958"));
    assert_eq!(event_with(without.clone(), &gb).user.phone(PhoneRule::E164), of("+442079460958"));
    let unknown = event(without);
    assert_eq!(unknown.user.phone(PhoneRule::E164), None);
    assert_eq!(notes(&unknown), ["user.phone: no country code"]);
}

#[test]
fn a_digest_is_passed_on_in_lower_case() {
    let digest = Digest::of("anything");
    let upper = digest.to_string().to_uppercase();
    assert_eq!(user("email", &upper).email(EmailRule::Reddit), Some(digest));
    assert_eq!(user("phone", &upper).phone(PhoneRule::Digits), Some(digest));
    assert_eq!(user("country", &upper).country(), Some(digest));
    assert_eq!(user("city", &upper).plain_city(NameRule::Compact), None);
}

#[test]
fn blanks_and_placeholders_are_dropped_and_noted() {
    let empty_digest = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";
    for (field, value, why) in [
        ("email", "", "blank"),
        ("email", empty_digest, "placeholder"),
        ("email", "ana at example.com", "not an email address"),
        ("email", "a@example.com,b@example.com", "not an email address"),
        ("phone", "undefined", "placeholder"),
        ("first_name", "N/A", "placeholder"),
        ("city", "ana@example.com", "not a name"),
        ("country", "Atlantis", "not a country"),
        ("birth_date", "04/02/1990", "needs defaults.date_order"),
        ("birth_date", "2090-04-02", "not a date of birth"),
        ("gender", "?", "not a known gender"),
        ("ip", "0.0.0.0", "placeholder"),
        ("ip", "localhost", "not an ip address"),
    ] {
        let event = event(json!({ "user": { field: value } }));
        assert_eq!(notes(&event), [format!("user.{field}: {why}")]);
        assert_eq!(event.error(), None);
    }
    assert_eq!(user("last_name", "Null").last_name(NameRule::Compact), of("null"));
}

#[test]
fn names_follow_each_rule() {
    use NameRule::*;
    let user = user("last_name", "Dr. Mary-Ann  O’Neil 2 Jr.");
    let expected = [
        "dr. mary-ann  o’neil 2 jr.",
        "drmaryannoneil2jr",
        "dr maryann oneil 2 jr",
        "dr maryann oneil jr",
        "maryann oneil",
    ];
    assert_eq!(
        [Lowercase, Compact, Words, Letters, Untitled].map(|rule| user.last_name(rule)),
        expected.map(of)
    );
}

#[test]
fn an_accent_hashes_the_same_however_it_was_typed() {
    assert_eq!(user("first_name", "JOSE\u{301}").first_name(NameRule::Compact), of("josé"));
}

#[test]
fn postal_codes_follow_their_country() {
    for (zip, country, before_dash, joined) in [
        (json!("95113-1234"), json!(null), "95113", "95113"),
        (json!("951131234"), json!("US"), "95113", "95113"),
        (json!(2134), json!("US"), "02134", "02134"),
        (json!(2134), json!("CH"), "2134", "2134"),
        (json!("SW1A 1AA"), json!("GB"), "sw1a1aa", "sw1a1aa"),
        (json!("100-0001"), json!("JP"), "100", "1000001"),
    ] {
        let user = event(json!({ "user": { "zip": zip, "country": country } })).user;
        assert_eq!(
            [ZipRule::BeforeDash, ZipRule::Joined].map(|rule| user.zip(rule)),
            [before_dash, joined].map(of)
        );
    }
}

#[test]
fn other_details_take_one_form() {
    assert_eq!(user("state", "New York").state(), of("ny"));
    assert_eq!(user("state", "Baden-Württemberg").state(), of("badenwürttemberg"));
    for date in ["1990-04-02", "19900402", "1990-04-02T00:00:00.000Z", "2 April 1990"] {
        assert_eq!(user("birth_date", date).birth_date(), of("19900402"), "{date}");
    }
    let neither = user("gender", "Non-binary");
    assert_eq!((neither.gender(), neither.binary_gender()), (of("n"), None));
    for ip in ["203.0.113.9:443", "::ffff:203.0.113.9", "203.0.113.9, 10.0.0.1"] {
        assert_eq!(user("ip", ip).ipv4(), Some("203.0.113.9"), "{ip}");
    }
}

#[test]
fn an_external_id_that_is_an_address_is_returned_only_hashed() {
    let user = user("external_id", "Ana@example.com");
    assert_eq!(user.plain_external_id(&mut Vec::new()), None);
    assert_eq!(user.external_id(IdRule::Exact), of("Ana@example.com"));
    assert_eq!(user.external_id(IdRule::Lowercase), of("ana@example.com"));
}

#[test]
fn an_external_id_that_is_the_users_phone_number_is_returned_only_hashed() {
    let user =
        |id| event(json!({ "user": { "phone": "+44 20 7946 0958", "external_id": id } })).user;
    assert_eq!(user("020 7946 0958").plain_external_id(&mut Vec::new()), None);
    assert_eq!(user("79460959").plain_external_id(&mut Vec::new()).unwrap(), "79460959");
}

#[test]
fn an_unknown_country_disables_the_default_phone_region() {
    let defaults = serde_json::from_value(json!({ "phone_region": "US" })).unwrap();
    let has_phone = |country: &str| {
        let user = json!({ "user": { "phone": "9876543210", "country": country } });
        event_with(user, &defaults).user.personal.phone.is_some()
    };
    assert_eq!(["", "Bharat Ganarajya", &"ab".repeat(32)].map(has_phone), [true, false, false]);
}
