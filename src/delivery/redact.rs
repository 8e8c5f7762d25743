//! Makes a platform's messages safe to log and store. Platforms quote what they were sent.

use std::{cmp::Reverse, sync::LazyLock};

use regex::Regex;

use crate::yaml::Secret;

pub const MASK: &str = "[secret]";

const MAX_CHARS: usize = 500;
/// Masking anything shorter would only garble the text.
const SHORTEST_SECRET: usize = 4;

static EMAIL_OR_PHONE: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#"[^ "'<>(),;:=\[\]{}]+(@|%40)[^ "'<>(),;:\[\]{}]+|\+[0-9][0-9 ().-]{6,}[0-9]"#)
        .expect("the pattern is valid")
});

/// One line of bounded length, without the secrets, email addresses or phone numbers.
pub fn redact<'a>(text: &str, secrets: impl IntoIterator<Item = &'a Secret>) -> String {
    let text = mask(text, secrets);
    let is_separator = |letter: char| letter.is_whitespace() || letter.is_control();
    let words = text.split(is_separator).filter(|word| !word.is_empty()).take(MAX_CHARS);
    let line = words.collect::<Vec<_>>().join(" ");
    let line = EMAIL_OR_PHONE.replace_all(&line, "[personal]");
    match line.char_indices().nth(MAX_CHARS) {
        Some((end, _)) => format!("{}…", &line[..end]),
        None => line.into_owned(),
    }
}

/// The text with only the secrets replaced.
pub fn mask<'a>(text: &str, secrets: impl IntoIterator<Item = &'a Secret>) -> String {
    let secrets = secrets.into_iter().map(Secret::expose).filter(|it| it.len() >= SHORTEST_SECRET);
    let mut encodings: Vec<_> = secrets.flat_map(encodings).collect();
    // A secret that is part of another would leave the rest of that one showing.
    encodings.sort_by_key(|encoding| Reverse(encoding.len()));
    encodings.iter().fold(text.to_owned(), |text, it| text.replace(it, MASK))
}

/// A secret as it is, and as it is escaped in a URL or in JSON.
fn encodings(secret: &str) -> [String; 4] {
    let quoted = serde_json::Value::from(secret).to_string();
    let in_json = &quoted[1..quoted.len() - 1];
    let in_url = url::form_urlencoded::byte_serialize(secret.as_bytes()).collect();
    [secret.to_owned(), in_url, in_json.to_owned(), in_json.replace('/', "\\/")]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_and_personal_values_are_masked_in_every_spelling() {
        let secret = Secret::from("a/b+c\"d".to_owned());
        let text =
            "a/b+c\"d a%2Fb%2Bc%22d a\\/b+c\\\"d\r\n\u{1b}[0m 'jö@example.com' +1 (202) 555-0143.";
        assert_eq!(
            redact(text, [&secret]),
            "[secret] [secret] [secret] [0m '[personal]' [personal]."
        );
    }

    #[test]
    fn a_secret_that_holds_another_is_masked_whole() {
        let secrets = ["client", "client-refresh"].map(|it| Secret::from(it.to_owned()));
        assert_eq!(mask("bad client-refresh", &secrets), "bad [secret]");
    }

    #[test]
    fn long_text_is_cut_between_characters() {
        assert_eq!(redact(&"é".repeat(9000), []), "é".repeat(500) + "…");
    }
}
