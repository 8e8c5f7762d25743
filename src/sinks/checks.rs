//! Checks on the settings that many platforms have.

use http::HeaderValue;

use crate::yaml::{Diagnostics, Id, Secret};

pub fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

pub fn numeric_id(diagnostics: &mut Diagnostics, path: &[&str], id: &Id) {
    if !is_digits(id.as_str()) {
        diagnostics.add(path, "expected an id made of digits");
    }
}

/// For an id that becomes part of a URL.
pub fn plain_id(diagnostics: &mut Diagnostics, path: &[&str], id: &Id) {
    if !id.as_str().bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte)) {
        diagnostics.add(path, "expected an id made of letters, digits, `_` and `-`");
    }
}

pub fn header_value(diagnostics: &mut Diagnostics, path: &[&str], secret: &Secret) {
    if HeaderValue::from_str(secret.expose()).is_err() {
        diagnostics.add(path, "holds a line break or another character that a header cannot carry");
    }
}

/// For a `version` setting that must have as many numbers as its default.
pub fn version(diagnostics: &mut Diagnostics, setting: Option<&str>, default: &str) {
    let numbers = super::request::version(setting, default).split('.');
    if !numbers.clone().all(is_digits) || numbers.count() != default.split('.').count() {
        diagnostics.add(&["version"], format!("expected a version such as v{default}"));
    }
}
