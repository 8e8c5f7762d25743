//! Masks what is personal in free text and in URLs.

use std::{borrow::Cow, sync::LazyLock};

use percent_encoding::percent_decode_str;
use regex::{Captures, Regex};

use super::keys::KeyKind;

pub const PERSONAL: &str = "[personal]";
pub const SECRET: &str = "[secret]";

/// How often a URL may be nested in another's query before it is hidden unread.
const MAX_DEPTH: usize = 4;

static PARAMETER: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r#"([\w.%\[\]-]+)=([^&;#"]+)"#).expect("the pattern is valid"));

/// Email addresses, phone numbers and IP addresses.
static CONTACT: LazyLock<Regex> = LazyLock::new(|| {
    let patterns = [
        r#"[^\s"<>(),;:=/?&\[\]{}]+(?:@|%40|%2540)[\w-]+(?:(?:\.|%2[Ee])[\w-]+)*"#,
        r"(?:\+|%2[Bb])[0-9][0-9 ().-]{6,}[0-9]",
        r"(?:\([0-9]{3}\) ?|\b[0-9]{3}[ .-])[0-9]{3}[ .-][0-9]{4}\b",
        r"\b[0-9]{1,3}(?:\.[0-9]{1,3}){3}\b",
        r"\b[[:xdigit:]]{1,4}(?::[[:xdigit:]]{1,4}){7}\b",
        r"\b[[:xdigit:]]{4}(?::[[:xdigit:]]{1,4})*::(?:[[:xdigit:]]{1,4}:?)*",
    ];
    Regex::new(&patterns.join("|")).expect("the pattern is valid")
});

/// What a watcher may see. Nobody sees a credential.
#[derive(Clone, Copy, PartialEq)]
pub enum Shown {
    Public,
    Personal,
}

pub fn mask(text: &str, shown: Shown) -> String {
    mask_nested(text, shown, 0)
}

fn mask_nested(text: &str, shown: Shown, depth: usize) -> String {
    let text = PARAMETER.replace_all(text, |pair: &Captures<'_>| {
        format!("{}={}", &pair[1], mask_parameter(&pair[1], &pair[2], shown, depth))
    });
    match shown {
        Shown::Public => CONTACT.replace_all(&text, PERSONAL).into_owned(),
        Shown::Personal => text.into_owned(),
    }
}

fn mask_parameter<'a>(name: &str, value: &'a str, shown: Shown, depth: usize) -> Cow<'a, str> {
    let decode = |text| percent_decode_str(text).decode_utf8_lossy();
    let (kind, decoded) = (KeyKind::of(&decode(name)), decode(value));
    match kind {
        KeyKind::Credential => SECRET.into(),
        KeyKind::Personal | KeyKind::Name if shown == Shown::Public && !is_digest(value) => {
            PERSONAL.into()
        }
        _ if depth == MAX_DEPTH => PERSONAL.into(),
        _ => match mask_nested(&decoded, shown, depth + 1) {
            masked if masked == decoded => value.into(),
            masked => masked.into(),
        },
    }
}

/// Whether it is a SHA-256 digest in hexadecimal, which is what a platform is sent.
pub fn is_digest(text: &str) -> bool {
    text.len() == 64 && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}
