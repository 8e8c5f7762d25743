//! The entries of the log. They are encoded with postcard, so new variants go last.

use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::hex;
use crate::{event::Standard, outbox::TraceKey};

/// The number of entries that were appended before this one.
pub type Position = u64;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Entry {
    /// Holds the position of an entry that is gone.
    Erased,
    Event(KeptEvent),
    /// The summaries of its events point to it, so it does not list them.
    Step(Step),
}

/// An event as it reached some sinks.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct KeptEvent {
    pub id: String,
    pub order_id: Option<String>,
    pub name: String,
    /// The event's own time.
    #[serde(with = "milliseconds")]
    pub time: Timestamp,
    #[serde(with = "milliseconds")]
    pub received_at: Timestamp,
    pub source: String,
    /// The outputs that it came through, in order, as `inputs` names them. The last one fed the
    /// sinks. For a replayed input they start where it had failed, and a backfill has none.
    pub outputs: Vec<String>,
    /// `None` if no sink had consent for it.
    pub hashed: Option<Bytes>,
    pub bodies: Vec<KeptBody>,
}

/// What one sink made of an event.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct KeptBody {
    pub sink: String,
    /// The CRC-32 of the body that was queued.
    pub checksum: u32,
    /// Whether its bytes differ from that body, because it held plain personal values.
    pub is_masked: bool,
    packed: Bytes,
}

impl KeptBody {
    /// `masked` is kept in place of a `body` that holds plain personal values.
    pub fn new(sink: &str, body: &[u8], masked: Option<&[u8]>) -> Self {
        Self {
            sink: sink.into(),
            checksum: crc32fast::hash(body),
            is_masked: masked.is_some(),
            packed: hex::pack(masked.unwrap_or(body)).into(),
        }
    }

    pub fn bytes(&self) -> Vec<u8> {
        hex::unpack(&self.packed)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Step {
    pub component: String,
    #[serde(with = "milliseconds")]
    pub at: Timestamp,
    /// An `EventStatus` as JSON, which can gain fields.
    pub status: String,
}

/// An event to keep, encoded before it reaches the thread that writes.
#[derive(Debug)]
pub struct NewEvent {
    pub(super) key: TraceKey,
    pub(super) order: Option<TraceKey>,
    pub(super) persons: Vec<TraceKey>,
    pub(super) entry: Vec<u8>,
}

impl NewEvent {
    pub fn new(event: KeptEvent, persons: Vec<TraceKey>) -> Self {
        let key = TraceKey::event(&event.id);
        // `trace` finds an event by its own id anyway, but an adjustment looks only for its order.
        let is_linked =
            |order: &&str| *order != event.id || event.name == Standard::Purchase.name();
        let order = event.order_id.as_deref().filter(is_linked).map(TraceKey::order);
        Self { key, order, persons, entry: Entry::Event(event).encode() }
    }
}

impl Entry {
    pub fn encode(&self) -> Vec<u8> {
        postcard::to_allocvec(self).expect("postcard takes every type in an entry")
    }

    /// Reads up to the first that cannot be read.
    pub fn decode_all(mut bytes: &[u8]) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let (entry, rest) = postcard::take_from_bytes(bytes).ok()?;
            bytes = rest;
            Some(entry)
        })
    }
}

mod milliseconds {
    use jiff::Timestamp;
    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    pub fn serialize<S: Serializer>(time: &Timestamp, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_i64(time.as_millisecond())
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Timestamp, D::Error> {
        Timestamp::from_millisecond(i64::deserialize(input)?).map_err(D::Error::custom)
    }
}
