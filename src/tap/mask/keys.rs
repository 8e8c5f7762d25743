//! Tells from a key's name what its value is. Input can have any layout, so this goes by words.

use crate::event::fields::{FIELDS, FieldSpec};

/// Anywhere in a key that is in lower case and has no separators.
#[rustfmt::skip]
const PERSONAL_PARTS: &[&str] = &[
    "email", "phone", "mobile", "firstname", "lastname", "middlename", "fullname", "surname",
    "givenname", "familyname", "nickname", "displayname", "username", "cardholder", "address",
    "street", "postal", "postcode", "zipcode", "birth", "gender", "useragent", "externalid",
    "userid", "anonymousid", "deviceid", "advertisingid", "latitude", "longitude", "passport",
    "carttoken",
];
#[rustfmt::skip]
const PERSONAL_WORDS: &[&str] = &[
    "user", "users", "customer", "traits", "person", "contact", "buyer", "payer", "recipient",
    "billing", "shipping", "geo", "company", "note", "notes", "comment", "mail", "tel", "msisdn",
    "fname", "lname", "fn", "ln", "em", "ph", "ip", "ua", "zip", "city", "province", "dob", "age",
    "lat", "lng", "ssn", "iban", "card", "idfa", "idfv", "gaid", "aaid", "madid", "rdid",
];
#[rustfmt::skip]
const CREDENTIAL_PARTS: &[&str] = &[
    "password", "passwd", "secret", "authorization", "apikey", "writekey", "privatekey",
    "accesstoken", "refreshtoken", "authtoken", "idtoken",
];
/// LinkedIn's name for a kind of id, and whether a customer is new. They only sound personal.
const PUBLIC_KEYS: &[&str] = &["idtype", "customertype", "customersegmentation"];
/// Inside these, a `name` is that of a thing.
const THING_WORDS: &[&str] =
    &["item", "items", "product", "products", "contents", "app", "os", "campaign", "event"];

#[derive(Clone, Copy, PartialEq)]
pub enum KeyKind {
    Credential,
    /// So is everything inside it.
    Personal,
    /// A person's, unless it is inside a [`Self::Thing`].
    Name,
    Thing,
    /// Shown even among a user's fields, where platforms put the ids of clicks and browsers.
    Public,
    Other,
}

impl KeyKind {
    pub fn of(key: &str) -> Self {
        let words = words(key);
        let joined = words.concat();
        let has_part = |parts: &[&str]| parts.iter().any(|part| joined.contains(part));
        let has_word = |known: &[&str]| words.iter().any(|word| known.contains(&word.as_str()));
        let is_field_of = |group: &str| {
            let is_named =
                |field: &FieldSpec| field.key == key || field.column_names().any(|it| it == key);
            FIELDS.iter().any(|field| field.path.starts_with(group) && is_named(field))
        };
        if has_part(CREDENTIAL_PARTS) || joined == "token" {
            Self::Credential
        } else if joined.starts_with("aduserdata") || PUBLIC_KEYS.contains(&&*joined) {
            // The first is Google's consent.
            Self::Public
        } else if has_part(PERSONAL_PARTS)
            || has_word(PERSONAL_WORDS)
            || joined == "location"
            || is_field_of("user.")
        {
            Self::Personal
        } else if is_field_of("ids.") || joined.ends_with("clickid") {
            Self::Public
        } else if has_word(THING_WORDS) {
            Self::Thing
        } else if joined == "name" {
            Self::Name
        } else {
            Self::Other
        }
    }
}

/// The lower-case words of `snake_case`, `camelCase` and the like, without digits.
fn words(key: &str) -> Vec<String> {
    let (mut words, mut previous) = (Vec::<String>::new(), ' ');
    for letter in key.chars() {
        if letter.is_alphabetic() {
            let continues =
                previous.is_alphabetic() && !(previous.is_lowercase() && letter.is_uppercase());
            match words.last_mut().filter(|_| continues) {
                Some(word) => word.extend(letter.to_lowercase()),
                None => words.push(letter.to_lowercase().collect()),
            }
        }
        previous = letter;
    }
    words
}
