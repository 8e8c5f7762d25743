//! Says what a key that its block does not take was probably meant to be.

use super::{
    did_you_mean, nearest,
    shape::{Shape, any_of},
};

pub struct UnknownKey<'s> {
    pub message: String,
    /// The key of the same block that was probably meant.
    pub meant: Option<&'s str>,
    /// Whether the text is one word. More may be a key run together with its value.
    pub is_one_word: bool,
}

impl<'s> UnknownKey<'s> {
    /// `outer` is the block around `block`.
    pub fn explain(written: &str, block: Shape<'s>, outer: Option<Shape<'_>>) -> Self {
        let keys = || block.settings().map(|(key, _)| key);
        let (name, rest) = written.split_once([':', '=', ' ']).unwrap_or((written, ""));
        let is_one_word = rest.is_empty();
        if let Some(place) = rightful_place(written, block, outer) {
            return Self {
                message: format!("unknown key here; {place}"),
                meant: None,
                is_one_word,
            };
        }
        let meant = nearest(written, keys()).filter(|_| is_one_word).or(nearest(name, keys()));
        let message = match meant {
            _ if written.starts_with('\u{a0}') => "indented with no-break spaces".into(),
            Some(key) if key == name => format!("expected a colon and a space after `{key}`"),
            Some(_) => format!("unknown key{}", did_you_mean(meant)),
            None if keys().next().is_none() => "unknown key; this block takes none".into(),
            None => format!("unknown key; expected {}", any_of(keys().map(quoted).collect())),
        };
        Self { message, meant, is_one_word }
    }
}

/// Where `key` is a setting, if that is just inside or outside `block`.
fn rightful_place(key: &str, block: Shape<'_>, outer: Option<Shape<'_>>) -> Option<String> {
    let takes_key = |shape: Shape<'_>| {
        !shape.is_secret() && shape.forms().iter().any(|form| form.setting(key).is_some())
    };
    let mut homes = Vec::new();
    for (name, setting) in block.settings() {
        if takes_key(setting) {
            homes.push(quoted(name));
        } else if setting.values().is_some_and(takes_key) {
            homes.push(quoted(&format!("{name}.NAME")));
        }
    }
    if homes.is_empty() {
        outer.filter(|&outer| takes_key(outer)).map(|_| "it belongs one level further out".into())
    } else {
        Some(format!("it belongs under {}", any_of(homes)))
    }
}

fn quoted(key: &str) -> String {
    format!("`{key}`")
}
