//! Checks on the settings that many platforms have.

pub use crate::auth::check_header_value as header_value;
use crate::yaml::{Diagnostics, Id};

pub fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether the text can go into a URL without escaping.
pub fn is_plain_id(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
}

pub fn numeric_id(diagnostics: &mut Diagnostics, path: &[&str], id: &Id) {
    if !is_digits(id.as_str()) {
        diagnostics.add(path, "expected an id made of digits");
    }
}

/// For an id that becomes part of a URL.
pub fn plain_id(diagnostics: &mut Diagnostics, path: &[&str], id: &Id) {
    if !is_plain_id(id.as_str()) {
        diagnostics.add(path, "expected an id made of letters, digits, `_` and `-`");
    }
}

/// For a name that the platform accepts in any form.
pub fn event_name(diagnostics: &mut Diagnostics, path: &[&str], name: &str) {
    if name.is_empty() {
        diagnostics.add(path, "expected a name");
    }
}

/// For a `version` setting that must have as many numbers as its default.
pub fn version(diagnostics: &mut Diagnostics, setting: Option<&str>, default: &str) {
    let numbers = super::request::version(setting, default).split('.');
    if !numbers.clone().all(is_digits) || numbers.count() != default.split('.').count() {
        diagnostics.add(&["version"], format!("expected a version such as v{default}"));
    }
}
