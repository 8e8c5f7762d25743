//! Finds identifiers in what is not an event: a platform's body, or input that could not be read.

use std::{borrow::Cow, sync::LazyLock};

use percent_encoding::percent_decode_str;
use regex::Regex;

use super::{Identifier, IdentifierKind, Identifiers, identifier::Strength};
use crate::event::{Defaults, Digest, PersonKey, PersonKeyKind};

static DIGEST: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?-u:\b)[0-9a-fA-F]{64}(?-u:\b)"));
static EMAIL: LazyLock<Regex> = LazyLock::new(|| pattern(r"\w[\w.+'-]*@[\w-]+(?:\.[\w-]+)+"));
static PHONE: LazyLock<Regex> = LazyLock::new(|| pattern(r"\+?\(?[0-9][0-9 ().-]{5,20}[0-9]"));
/// An id can be any text, even another field's digest, so it counts only under its name.
static ID: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r#"(?i)\b(?:external|user|customer)_?ids?"?\s*[:=]\s*\[?\s*"?([^"\s,&\[\]{}][^",&\]}]*)"#,
    )
});

fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("the pattern is valid")
}

/// Those in a body that a platform's encoder wrote.
pub fn in_body(body: &[u8], folds_emails: bool) -> Identifiers {
    let text = String::from_utf8_lossy(body);
    let folded = folds_emails.then_some(IdentifierKind::FoldedEmail);
    let mut all = Vec::from_iter(digests(&text, folded));
    let mut strength = if all.is_empty() { Strength::Impersonal } else { Strength::Phone };
    for id in ids(&text) {
        let kinds = [IdentifierKind::ExternalId, IdentifierKind::FoldedExternalId];
        all.extend(kinds.map(|kind| Identifier::of_digest(kind, id.as_bytes())));
        strength = Strength::Account;
    }
    Identifiers { all, strength }
}

/// Those anywhere in input of unknown form, plain or hashed.
pub fn in_input(input: &[u8], defaults: &Defaults) -> Identifiers {
    let text = unescape(input);
    let decoded = Some(percent_decode_str(&text).decode_utf8_lossy()).filter(|it| *it != text);
    let mut all = Vec::new();
    for text in std::iter::once(&*text).chain(decoded.as_deref()) {
        all.extend(digests(text, None));
        let of_id = |id: Digest| Identifier::of_digest(IdentifierKind::ExternalId, id.as_bytes());
        all.extend(ids(text).map(of_id));
        let emails = EMAIL.find_iter(text).map(|it| (PersonKeyKind::Email, it.as_str().to_owned()));
        // A number may have lost its plus, or be written without its country.
        let phones = PHONE.find_iter(text).map(|it| it.as_str());
        let phones = phones.flat_map(|it| [it.to_owned(), format!("+{it}")]);
        for (kind, value) in emails.chain(phones.map(|it| (PersonKeyKind::Phone, it))) {
            all.extend(
                PersonKey::parse(kind, &value, defaults).iter().flat_map(Identifier::of_key),
            );
        }
    }
    // Any long number looks like a phone number, and a `user_id` may be of another system. So an
    // address is the most that such input can be said to state.
    let has_email = all.iter().any(|it| it.kind == IdentifierKind::Email);
    Identifiers { all, strength: if has_email { Strength::Email } else { Strength::Impersonal } }
}

fn digests(text: &str, also: Option<IdentifierKind>) -> impl Iterator<Item = Identifier> {
    DIGEST.find_iter(text).flat_map(move |hex| {
        let digest = Digest::once(hex.as_str());
        let kinds = [IdentifierKind::Email, IdentifierKind::Phone].into_iter().chain(also);
        kinds.map(move |kind| Identifier::of_digest(kind, digest.as_bytes()))
    })
}

fn ids(text: &str) -> impl Iterator<Item = Digest> {
    let values = ID.captures_iter(text).map(|found| found.extract::<1>().1[0].trim());
    values.filter(|&value| value != "null").map(Digest::once)
}

/// Resolves JSON's escapes, also in a broken document, and drops the zeros of UTF-16.
fn unescape(input: &[u8]) -> String {
    static ESCAPE: LazyLock<Regex> =
        LazyLock::new(|| pattern(r#"\\u([0-9a-fA-F]{4})|\\[nrt]|\\(")|\x00"#));
    let resolve = |escape: &regex::Captures<'_>| -> Cow<'static, str> {
        let code = escape.get(1).and_then(|hex| u32::from_str_radix(hex.as_str(), 16).ok());
        match code.and_then(char::from_u32) {
            Some(character) => character.to_string().into(),
            None if escape.get(2).is_some() => "\"".into(),
            None if &escape[0] == "\0" => "".into(),
            None => " ".into(),
        }
    };
    ESCAPE.replace_all(&String::from_utf8_lossy(input), resolve).into_owned()
}
