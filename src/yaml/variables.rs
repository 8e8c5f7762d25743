//! Expands `${VAR}`, `${VAR:-default}`, `${VAR:?message}` and `$$` inside one scalar.

use std::env::VarError;

/// Whether the variables and secret files that a config names must be there.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Environment {
    Required,
    /// For commands that reach no platform: a setting that lacks its value gets a stand-in.
    Optional,
}

pub type Lookup<'a> = &'a dyn Fn(&str) -> Result<String, VarError>;

/// Reads as a number, a port, a word or a directory, so the text around it keeps its form.
const FILLER: &str = "0";

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error(
        "expected `${{NAME}}`, `${{NAME:-default}}` or `${{NAME:?message}}`; write `$$` for a dollar sign"
    )]
    Malformed,
    #[error("a variable needs braces, as in `${{NAME}}`; write `$$` for a dollar sign")]
    Unbraced,
    #[error("there are no secret backends; use `${{NAME}}` or `{{ file: PATH }}`")]
    SecretBackend,
    #[error("the variable `{0}` is not UTF-8")]
    NotUnicode(String),
}

#[derive(Debug, Default, PartialEq)]
pub struct Expanded {
    /// Holds a filler for each variable that is missing.
    pub text: String,
    /// What each variable held, to keep it out of messages.
    pub values: Vec<String>,
    /// A message for each variable that is missing.
    pub missing: Vec<String>,
}

impl Expanded {
    /// Whether anything was written besides one missing variable.
    pub fn is_partial(&self) -> bool {
        self.text != FILLER
    }

    fn push_variable(&mut self, reference: &str, lookup: Lookup<'_>) -> Result<(), Error> {
        let name_end = reference.find(|c| !is_name_part(c));
        let (name, modifier) = reference.split_at(name_end.unwrap_or(reference.len()));
        let (default, message) = (modifier.strip_prefix(":-"), modifier.strip_prefix(":?"));
        let is_plain = modifier.is_empty();
        if !is_name(name) || modifier.contains("${") || !(is_plain || default.or(message).is_some())
        {
            return Err(Error::Malformed);
        }
        match (lookup(name), default, message) {
            (Err(VarError::NotUnicode(_)), ..) => return Err(Error::NotUnicode(name.into())),
            (Ok(value), ..) if is_plain || !value.is_empty() => {
                self.text += &value;
                self.values.push(value);
            }
            (_, Some(default), _) => self.text += &default.replace("$$", "$"),
            (_, None, message) => {
                self.text += FILLER;
                self.missing.push(match message {
                    Some(message) => format!("the variable `{name}` is unset or empty: {message}"),
                    None => format!("the variable `{name}` is not set"),
                });
            }
        }
        Ok(())
    }
}

pub fn is_name(text: &str) -> bool {
    text.starts_with(|c: char| !c.is_ascii_digit()) && text.chars().all(is_name_part)
}

fn is_name_part(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_'
}

/// A value is used as it is and never expanded again. Any other `$` stays, as regexes need.
pub fn expand(written: &str, lookup: Lookup<'_>) -> Result<Expanded, Error> {
    // Taken as text, `$TOKEN` would pass every check and then be sent as the token.
    let token = ["Bearer ", "Basic ", "Token "].iter().find_map(|it| written.strip_prefix(it));
    let token = token.unwrap_or(written);
    if token.strip_prefix('$').is_some_and(|name| is_name(name) && name == name.to_uppercase()) {
        return Err(Error::Unbraced);
    }
    if token.starts_with("SECRET[") && token.ends_with(']') {
        return Err(Error::SecretBackend);
    }
    let mut expanded = Expanded::default();
    let mut rest = written;
    while let Some((before, after)) = rest.split_once('$') {
        expanded.text += before;
        if let Some(opened) = after.strip_prefix('{') {
            let (reference, after) = opened.split_once('}').ok_or(Error::Malformed)?;
            expanded.push_variable(reference, lookup)?;
            rest = after;
        } else {
            expanded.text.push('$');
            rest = after.strip_prefix('$').unwrap_or(after);
        }
    }
    expanded.text += rest;
    Ok(expanded)
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    fn with(value: &str, written: &str) -> Result<Expanded, Error> {
        expand(written, &|name| {
            if name == "V" { Ok(value.into()) } else { Err(VarError::NotPresent) }
        })
    }

    #[test]
    fn expands_as_a_shell_does() {
        for (value, written, expected) in [
            ("x", "a${V}b${V}", "axbx"),
            ("x", "${V:-d}", "x"),
            ("", "${V:-d}", "d"),
            ("", "${V}", ""),
            ("", "${UNSET:-http://a:1}", "http://a:1"),
            ("x", "$${V} $$${V}", "${V} $x"),
            ("x", "r'^a$' $V $1 $", "r'^a$' $V $1 $"),
        ] {
            assert_eq!(with(value, written).unwrap().text, expected, "{written}");
        }
    }

    #[test]
    fn names_every_missing_variable() {
        let missing = with("", "${A}:${V:?ask the customer}").unwrap().missing;
        let second = "the variable `V` is unset or empty: ask the customer";
        assert_eq!(missing, ["the variable `A` is not set", second]);
    }

    #[test]
    fn refuses_other_forms() {
        for written in ["${", "${}", "${V", "${1V}", "${V-d}", "${ V }", "${A:-${V}}"] {
            assert_eq!(with("x", written), Err(Error::Malformed), "{written}");
        }
        assert_eq!(with("x", "$META_TOKEN"), Err(Error::Unbraced));
        assert_eq!(with("x", "Bearer $META_TOKEN"), Err(Error::Unbraced));
        assert_eq!(with("x", "SECRET[vault.key]"), Err(Error::SecretBackend));
    }

    const AWKWARD: &str = "[${}:?V\n\"é-]{0,16}";

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_default_counts_only_for_an_empty_value(value in AWKWARD, default in "[{:?V\"é-]{0,8}") {
            let text = with(&value, &format!("${{V:-{default}}}")).unwrap().text;
            prop_assert_eq!(text, if value.is_empty() { default } else { value });
        }

        #[test]
        fn a_value_is_used_as_it_is(value in AWKWARD, before in AWKWARD, after in AWKWARD) {
            let written = format!("{}${{V}}{}", before.replace('$', "$$"), after.replace('$', "$$"));
            prop_assert_eq!(with(&value, &written).unwrap().text, format!("{before}{value}{after}"));
        }

        #[test]
        fn only_text_with_a_reference_or_an_escape_changes(written in AWKWARD) {
            let written = format!(" {written}");
            let is_unchanged = with("x", &written).is_ok_and(|expanded| expanded.text == written);
            prop_assert_eq!(is_unchanged, !written.contains("${") && !written.contains("$$"));
        }
    }
}
