//! The JSON of a dead letter in the command line and the API.

use std::borrow::Cow;

use serde::Serialize;
use serde_json::value::RawValue;

use super::{
    hint, object,
    object::{RecordMetadata, VERSION},
};
use crate::outbox::{Record, StoredLetter};

/// The letter's object in S3, plus its shipping state and a hint.
#[derive(Serialize)]
pub struct LetterView<'a> {
    version: u32,
    #[serde(flatten)]
    letter: StoredLetter,
    #[serde(rename = "cure")]
    hint: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    events: Option<Vec<Cow<'a, RawValue>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    records: Option<Vec<RecordMetadata>>,
}

impl<'a> LetterView<'a> {
    /// Without the events.
    pub fn new(letter: StoredLetter) -> Self {
        let hint = hint(&letter.header.cause);
        Self { version: VERSION, letter, hint, events: None, records: None }
    }

    /// Original input may hold plain personal data, so this view must not leave the machine.
    pub fn with_events(letter: StoredLetter, records: &'a [Record]) -> serde_json::Result<Self> {
        let (events, records) = records.iter().map(object::describe).collect::<Result<_, _>>()?;
        Ok(Self { events: Some(events), records: Some(records), ..Self::new(letter) })
    }
}
