//! Records the settings whose value is not the user's, so that they cause no follow-on errors.

use serde_json::Value;

#[derive(Debug)]
pub struct Placeholder {
    pub path: Vec<String>,
    pub kind: PlaceholderKind,
    /// Why the value is missing, if that is tolerated. `None` if it was reported as an error.
    pub reason: Option<String>,
}

#[derive(Debug, PartialEq)]
pub enum PlaceholderKind {
    /// The setting was left out.
    Omitted,
    /// A dummy value replaces it. The fallbacks are tried if that does not deserialize.
    Dummy { fallbacks: Vec<Value> },
    /// The block's `type` is unknown, so it has only the settings that all types share.
    UnknownType,
}

impl Placeholder {
    pub fn is_error(&self) -> bool {
        self.reason.is_none()
    }

    /// Whether the value at `path` is, contains or is inside this dummy or omitted value.
    pub fn overlaps(&self, path: &[String]) -> bool {
        self.kind != PlaceholderKind::UnknownType
            && (path.starts_with(&self.path) || self.path.starts_with(path))
    }

    /// Whether this may have caused an error at `path`. `written` is the part of `path` in the file.
    pub fn may_have_caused(&self, path: &[String], written: &[String], message: &str) -> bool {
        let is_about_key = |(key, block): (&String, &[String])| {
            written == block || (path.starts_with(block) && message.contains(&format!("`{key}")))
        };
        path.starts_with(&self.path)
            || (self.kind == PlaceholderKind::Omitted
                && self.path.split_last().is_some_and(is_about_key))
    }
}
