//! What Microsoft's two APIs have in common.

use uuid::Uuid;

use crate::event::{Event, Note};

/// The `msclkid`, with or without hyphens. A malformed one would fail the whole event.
pub fn click_id<'a>(event: &'a Event<'_>, notes: &mut Vec<Note>) -> Option<&'a str> {
    let id = event.ids.msclkid.as_deref()?;
    let is_valid = matches!(id.len(), 32 | 36) && Uuid::try_parse(id).is_ok();
    if !is_valid {
        notes.push(Note { field: "ids.msclkid", why: "not 32 hex digits" });
    }
    is_valid.then_some(id)
}
