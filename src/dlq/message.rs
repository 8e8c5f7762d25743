//! Dead letters as SQS messages: a pointer to an object, or the events themselves.

use serde::{Deserialize, Serialize};

use super::{
    object,
    object::{FormatError, PartNumber, ShippedLetter, VERSION},
};
use crate::outbox::{LetterHeader, Reason, Record};

/// A platform's message is cut to this many bytes, to leave room for the events.
const MAX_TEXT_BYTES: usize = 512;

/// A message that follows SQS's rules on characters, attributes and size.
#[derive(Debug)]
pub(super) struct OutgoingMessage {
    /// The same at every attempt, so that a FIFO queue recognises a duplicate.
    pub name: String,
    pub body: String,
    pub attributes: Vec<MessageAttribute>,
}

#[derive(Clone, Debug)]
pub(super) struct MessageAttribute {
    pub name: &'static str,
    pub data_type: &'static str,
    pub value: String,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ObjectPointer {
    version: u32,
    pub destination: String,
    source_id: String,
    pub batch_id: String,
    pub reason: Reason,
    failure_reason: String,
    event_count: usize,
    pub(super) s3_bucket: String,
    pub(super) s3_key: String,
}

/// What a received message holds.
#[derive(Debug)]
pub enum MessageBody {
    Pointer(ObjectPointer),
    Events(ShippedLetter),
}

#[derive(Debug, thiserror::Error)]
pub(super) enum SplitError {
    #[error(
        "one event needs a message of {needed} bytes, and the queue takes {limit}: raise its \
         maximum message size, or use `type: s3_sqs`"
    )]
    TooLarge { needed: usize, limit: usize },
    #[error(transparent)]
    Json(#[from] serde_json::Error),
}

impl MessageBody {
    pub fn read(body: &str) -> Result<Self, FormatError> {
        match object::check_version(body.as_bytes()) {
            // Anyone may put any text in a queue.
            Err(FormatError::Malformed { .. }) => return Err(FormatError::Foreign),
            checked => checked?,
        }
        match serde_json::from_str(body) {
            Ok(pointer) => Ok(Self::Pointer(pointer)),
            Err(_) => ShippedLetter::read(body.as_bytes()).map(Self::Events),
        }
    }

    /// The sink that failed.
    pub fn destination(&self) -> &str {
        match self {
            Self::Pointer(pointer) => &pointer.destination,
            Self::Events(shipped) => &shipped.letter.header.destination,
        }
    }
}

impl OutgoingMessage {
    pub fn pointer(header: &LetterHeader, bucket: &str, key: &str) -> serde_json::Result<Self> {
        let pointer = ObjectPointer {
            version: VERSION,
            destination: header.destination.clone(),
            source_id: header.source_id.clone(),
            batch_id: header.batch_id.clone(),
            reason: header.cause.reason,
            failure_reason: safe_text(&header.cause.failure_reason),
            event_count: header.event_count,
            s3_bucket: bucket.to_owned(),
            s3_key: key.to_owned(),
        };
        Ok(Self::new(header, None, &serde_json::to_string(&pointer)?))
    }

    /// The letter in messages of at most `limit` bytes, each of which can be replayed alone.
    pub fn split(
        header: &LetterHeader,
        records: &[Record],
        limit: usize,
    ) -> Result<Vec<Self>, SplitError> {
        let mut header = header.clone();
        header.cause.failure_reason = safe_text(&header.cause.failure_reason);
        header.cause.error_message = safe_text(&header.cause.error_message);
        let write = |part, records| {
            object::write(&header, part, records).map(|json| Self::new(&header, part, &json))
        };
        // No part's number, and no count of events, has more digits than this.
        let most = records.len();
        let overhead = write(Some(PartNumber { number: most, of: most }), &[])?.num_bytes()
            + most.to_string().len();

        let (mut pieces, mut start, mut num_bytes) = (Vec::new(), 0, overhead);
        for (at, record) in records.iter().enumerate() {
            // The pair's two brackets stand for the comma that each of the two lists needs.
            let cost = escape(&serde_json::to_string(&object::describe(record)?)?).len();
            if overhead + cost > limit {
                return Err(SplitError::TooLarge { needed: overhead + cost, limit });
            }
            if num_bytes + cost > limit {
                pieces.push(&records[start..at]);
                (start, num_bytes) = (at, overhead);
            }
            num_bytes += cost;
        }
        pieces.push(&records[start..]);

        let of = pieces.len();
        let numbered = (1..).zip(pieces);
        numbered
            .map(|(number, it)| Ok(write((of > 1).then_some(PartNumber { number, of }), it)?))
            .collect()
    }

    fn new(header: &LetterHeader, part: Option<PartNumber>, json: &str) -> Self {
        let name = object::part_name(&header.batch_id, part);
        Self { name, body: escape(json), attributes: attributes(header) }
    }

    /// The size as SQS counts it.
    fn num_bytes(&self) -> usize {
        let size = |it: &MessageAttribute| it.name.len() + it.data_type.len() + it.value.len();
        self.body.len() + self.attributes.iter().map(size).sum::<usize>()
    }
}

/// The names are those that EventBridge gives to its own dead letters.
fn attributes(header: &LetterHeader) -> Vec<MessageAttribute> {
    let cause = &header.cause;
    let condition = cause.exhausted_retry_condition.map(|it| format!("{it:?}"));
    let all = [
        ("ERROR_CODE", "String", &cause.error_code),
        ("ERROR_MESSAGE", "String", &cause.error_message),
        ("EXHAUSTED_RETRY_CONDITION", "String", &condition.unwrap_or_default()),
        ("RETRY_ATTEMPTS", "Number", &cause.retry_attempts.to_string()),
        ("SOURCE", "String", &header.source_id),
        ("TARGET", "String", &header.destination),
    ];
    all.into_iter()
        .map(|(name, data_type, value)| MessageAttribute {
            name,
            data_type,
            value: safe_text(value),
        })
        // SQS refuses the whole message for one empty attribute.
        .filter(|attribute| !attribute.value.is_empty())
        .collect()
}

fn safe_text(text: &str) -> String {
    let is_unwanted = |it: char| it.is_control() || matches!(it, '\u{fffe}' | '\u{ffff}');
    text[..text.floor_char_boundary(MAX_TEXT_BYTES)].replace(is_unwanted, " ").trim().to_owned()
}

/// Of the characters that SQS forbids, JSON leaves only these two unescaped.
fn escape(json: &str) -> String {
    json.replace('\u{fffe}', r"\ufffe").replace('\u{ffff}', r"\uffff")
}
