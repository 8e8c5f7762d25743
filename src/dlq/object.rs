//! A whole dead letter as JSON: the object in S3, and the body of a message without a bucket.
//!
//! `events` holds the bodies as they were sent. `records` holds, in the same order, what else it
//! takes to send them again from a machine that has only the config.

use std::borrow::Cow;

use base64::{Engine, prelude::BASE64_STANDARD};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};

use crate::outbox::{DeadLetter, Extras, LetterForm, LetterHeader, NewRecord, Record};

pub(super) const VERSION: u32 = 1;

/// A dead letter that was read from S3 or SQS.
#[derive(Debug)]
pub struct ShippedLetter {
    pub letter: DeadLetter,
    /// Which piece this is, of a letter that was too large for one message.
    pub part: Option<PartNumber>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PartNumber {
    /// Counted from one.
    pub number: usize,
    pub of: usize,
}

#[derive(Debug, thiserror::Error)]
pub enum FormatError {
    #[error(
        "it has format version {0}, and this postback reads up to version {VERSION}: install a \
         newer postback"
    )]
    Newer(u32),
    #[error("it is not a dead letter of postback's")]
    Foreign,
    /// Not the parser's own message, which can quote an event.
    #[error("it is damaged: {what} at line {line}, column {column}")]
    Malformed { what: &'static str, line: usize, column: usize },
    #[error("it is damaged: {0}")]
    Damaged(&'static str),
}

impl From<serde_json::Error> for FormatError {
    fn from(error: serde_json::Error) -> Self {
        let what = if error.is_data() { "a missing or wrong field" } else { "not JSON" };
        Self::Malformed { what, line: error.line(), column: error.column() }
    }
}

#[derive(Serialize, Deserialize)]
struct LetterObject<'a> {
    version: u32,
    #[serde(flatten)]
    header: LetterHeader,
    #[serde(skip_serializing_if = "Option::is_none")]
    part: Option<PartNumber>,
    #[serde(borrow)]
    events: Vec<Cow<'a, RawValue>>,
    records: Vec<RecordMetadata>,
}

/// Everything in a record except its body.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct RecordMetadata {
    id: String,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    key: String,
    received_at: Timestamp,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires_at: Option<Timestamp>,
    /// Present when the body is not JSON, and its event is a string that holds it.
    #[serde(skip_serializing_if = "Option::is_none")]
    encoding: Option<BodyEncoding>,
    /// The event's claims on `dedupe` keys, in Base64.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    dedupe: String,
    /// What orders an adjustment among the events of its order, in Base64.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    adjustment: String,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum BodyEncoding {
    Text,
    Base64,
}

impl ShippedLetter {
    pub(super) fn read(json: &[u8]) -> Result<Self, FormatError> {
        // An editor may have added it, for an operator who edited the object by hand.
        let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
        check_version(json)?;
        let LetterObject { header, part, events, records: metadata, .. } =
            serde_json::from_slice(json)?;
        if events.len() != header.event_count || metadata.len() != header.event_count {
            return Err(FormatError::Damaged("`events`, `records` and `eventCount` disagree"));
        }
        if header.form != LetterForm::Encoded {
            return Err(FormatError::Damaged("only encoded events are ever shipped"));
        }
        let mut records = Vec::with_capacity(metadata.len());
        for (event, details) in events.iter().zip(&metadata) {
            let body = body_of(event, details.encoding);
            let claims = BASE64_STANDARD.decode(&details.dedupe);
            let claims = &claims.map_err(|_| FormatError::Damaged("`dedupe` is not Base64"))?;
            let position = BASE64_STANDARD.decode(&details.adjustment);
            let position =
                &position.map_err(|_| FormatError::Damaged("`adjustment` is not Base64"))?;
            let parts = NewRecord {
                source: &header.source_id,
                id: &details.id,
                key: &details.key,
                body: &body.ok_or(FormatError::Damaged("an event is not in its `encoding`"))?,
                received_at: details.received_at,
                expires_at: details.expires_at,
                replay_count: header.replay_count,
            };
            records.push(Record::new(parts, Extras { position, ..Extras::of_claims(claims) }));
        }
        Ok(Self { letter: DeadLetter { header, records }, part })
    }

    /// A name that is the same wherever and however often this letter, or this part, is read.
    pub fn name(&self) -> String {
        part_name(&self.letter.header.batch_id, self.part)
    }
}

pub(super) fn part_name(batch_id: &str, part: Option<PartNumber>) -> String {
    part.map_or_else(
        || batch_id.to_owned(),
        |PartNumber { number, of }| format!("{batch_id}:{number}/{of}"),
    )
}

pub(super) fn write(
    header: &LetterHeader,
    part: Option<PartNumber>,
    records: &[Record],
) -> serde_json::Result<String> {
    let (events, metadata) = records.iter().map(describe).collect::<Result<_, _>>()?;
    let header = LetterHeader { event_count: records.len(), ..header.clone() };
    serde_json::to_string(&LetterObject {
        version: VERSION,
        header,
        part,
        events,
        records: metadata,
    })
}

/// The version is read alone, because a newer one may have changed everything else.
pub(super) fn check_version(json: &[u8]) -> Result<(), FormatError> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
        #[serde(rename = "batchId")]
        _batch_id: serde::de::IgnoredAny,
    }
    match serde_json::from_slice(json) {
        Ok(Versioned { version: VERSION, .. }) => Ok(()),
        Ok(Versioned { version, .. }) if version > VERSION => Err(FormatError::Newer(version)),
        Err(error) if !error.is_data() => Err(error.into()),
        _ => Err(FormatError::Foreign),
    }
}

/// A record as one of `events` and one of `records`.
pub(super) fn describe(record: &Record) -> serde_json::Result<(Cow<'_, RawValue>, RecordMetadata)> {
    let body = record.body();
    let (event, encoding) = match (serde_json::from_slice::<&RawValue>(body), str::from_utf8(body))
    {
        // Whitespace around the JSON would be lost, and a resend must be byte-identical.
        (Ok(json), _) if json.get().len() == body.len() => (Cow::Borrowed(json), None),
        (_, Ok(text)) => (Cow::Owned(to_raw_value(text)?), Some(BodyEncoding::Text)),
        _ => (Cow::Owned(to_raw_value(&BASE64_STANDARD.encode(body))?), Some(BodyEncoding::Base64)),
    };
    let details = RecordMetadata {
        id: record.id().to_owned(),
        key: record.key().to_owned(),
        received_at: record.received_at(),
        expires_at: record.expires_at(),
        encoding,
        dedupe: BASE64_STANDARD.encode(record.extras().claims),
        adjustment: BASE64_STANDARD.encode(record.extras().position),
    };
    Ok((event, details))
}

fn body_of(event: &RawValue, encoding: Option<BodyEncoding>) -> Option<Cow<'_, [u8]>> {
    let Some(encoding) = encoding else { return Some(event.get().as_bytes().into()) };
    let text: String = serde_json::from_str(event.get()).ok()?;
    match encoding {
        BodyEncoding::Text => Some(text.into_bytes().into()),
        BodyEncoding::Base64 => BASE64_STANDARD.decode(text).ok().map(Cow::from),
    }
}
