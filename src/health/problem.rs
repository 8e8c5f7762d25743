//! One thing that needs a person.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// Causes can be as long as a platform or a file name makes them.
const MAX_TEXT_BYTES: usize = 1000;

/// A code and a component identify a problem for as long as it lasts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Problem {
    pub code: Code,
    /// `None` for a problem of the whole pipeline.
    pub component: Option<String>,
    pub since: Timestamp,
    /// What is wrong.
    pub message: String,
    /// What to do, and by when.
    pub action: String,
}

/// In the order in which problems are listed: what stops everything comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Code {
    Stopped,
    OutboxDamaged,
    OutboxFull,
    ConfigInvalid,
    SourceFailed,
    RequestsRefused,
    FileUnread,
    OffsetsLost,
    SourceSilent,
    SinkHeld,
    SinkFailing,
    SinkRejecting,
    BacklogOld,
    DeadLetters,
    NotShipped,
}

impl Problem {
    /// Both texts become one line of bounded length, whatever they quote.
    pub(super) fn new(
        code: Code,
        component: Option<&str>,
        since: Timestamp,
        message: impl AsRef<str>,
        action: impl AsRef<str>,
    ) -> Self {
        let (message, action) = (one_line(message.as_ref()), one_line(action.as_ref()));
        Self { code, component: component.map(str::to_owned), since, message, action }
    }

    pub(super) fn key(&self) -> (Code, Option<&str>) {
        (self.code, self.component.as_deref())
    }

    /// Such as `sink_held (meta)`.
    pub fn title(&self) -> String {
        match &self.component {
            Some(component) => format!("{} ({component})", self.code),
            None => self.code.to_string(),
        }
    }
}

/// As it is written in JSON.
impl fmt::Display for Code {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(formatter)
    }
}

fn one_line(text: &str) -> String {
    let kept = &text[..text.floor_char_boundary(MAX_TEXT_BYTES)];
    let ellipsis = if kept.len() < text.len() { "…" } else { "" };
    kept.replace(char::is_control, " ") + ellipsis
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quoted_text_can_neither_start_a_line_nor_control_a_terminal_nor_run_on() {
        assert_eq!(one_line("a\n\x1b[2Jb"), "a  [2Jb");
        assert_eq!(one_line(&"€".repeat(2000)), "€".repeat(333) + "…");
    }
}
