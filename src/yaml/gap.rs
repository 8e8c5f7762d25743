//! Remembers the settings whose value is not the user's, so that they cause no fault of their own.

use serde_json::Value;

#[derive(Debug)]
pub struct Gap {
    pub path: Vec<String>,
    pub filling: Filling,
    /// Why there is no value, where that was tolerated rather than reported.
    pub excuse: Option<String>,
}

#[derive(Debug, PartialEq)]
pub enum Filling {
    /// The setting is optional and was left out.
    LeftOut,
    /// A made-up value is there. The spares are tried if it cannot be deserialized.
    StandIn { spares: Vec<Value> },
    /// The block's `type` is unknown, so only the settings common to all types are there.
    Untyped,
}

impl Gap {
    /// Whether the value at `path` is, holds or lies in something made up or left out.
    pub fn touches(&self, path: &[String]) -> bool {
        self.filling != Filling::Untyped
            && (path.starts_with(&self.path) || self.path.starts_with(path))
    }

    /// Whether this may be the cause of a problem at `path`, of which `written` is in the file.
    pub fn explains(&self, path: &[String], written: &[String], message: &str) -> bool {
        let misses_it = |(key, block): (&String, &[String])| {
            written == block || (path.starts_with(block) && message.contains(&format!("`{key}")))
        };
        path.starts_with(&self.path)
            || (self.filling == Filling::LeftOut && self.path.split_last().is_some_and(misses_it))
    }
}
