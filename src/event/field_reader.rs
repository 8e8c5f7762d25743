//! Reads optional fields. An invalid one is dropped with a note, and does not fail the event.

use std::borrow::Cow;

use super::{Defaults, Json, Note, json::Lenient};

/// Why a field was dropped or changed, as in a [`Note`].
pub(super) type NoteReason = &'static str;

pub(super) struct FieldReader<'a> {
    pub defaults: &'a Defaults,
    pub notes: Vec<Note>,
}

impl<'a> FieldReader<'a> {
    pub fn note(&mut self, field: &'static str, why: NoteReason) {
        let note = Note { field, why };
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// The field's text, unless it is absent, blank or a placeholder.
    #[inline(always)]
    pub fn text(&mut self, field: &'static str, json: Option<Json<'a>>) -> Option<Cow<'a, str>> {
        self.parse(field, json, Ok)
    }

    /// The result of `parse` on the field's text. An error becomes a note.
    #[inline(always)]
    pub fn parse<T>(
        &mut self,
        field: &'static str,
        json: Option<Json<'a>>,
        parse: impl FnOnce(Cow<'a, str>) -> Result<T, NoteReason>,
    ) -> Option<T> {
        meaningful_text(json?).and_then(parse).map_err(|why| self.note(field, why)).ok()
    }

    pub fn nested<'n, T>(&mut self, field: &'static str, nested: &'n Lenient<T>) -> &'n T {
        if let Some(why) = nested.drop_reason {
            self.note(field, why);
        }
        &nested.content
    }
}

#[inline(always)]
pub(super) fn meaningful_text(json: Json<'_>) -> Result<Cow<'_, str>, NoteReason> {
    match json.text() {
        None => Err("not text"),
        Some(text) if text.is_empty() => Err("blank"),
        Some(text) if is_placeholder(&text) => Err("placeholder"),
        Some(text) => Ok(text),
    }
}

/// Whether `text` is what programs and spreadsheets write for a missing value. Case matters for
/// some: `Null`, `Nan` and `Na` are people's names, and `NA` is Namibia.
pub fn is_placeholder(text: &str) -> bool {
    matches!(text, "null" | "NULL" | "None" | "none" | "nil" | "NaN" | "\\N" | "-" | "--")
        || ["undefined", "unknown", "n/a", "#n/a", "(not set)", "[object Object]"]
            .iter()
            .any(|placeholder| text.eq_ignore_ascii_case(placeholder))
}
