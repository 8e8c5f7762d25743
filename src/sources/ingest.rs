//! The contract between a source and the rest of the pipeline.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;

use crate::outbox::{AckToken, Checkpoint};

/// One source's way into the outbox.
#[async_trait]
pub trait Ingest: Send + Sync {
    /// Routes, encodes and commits all of a submission or none of it. `Ok` means on disk.
    async fn submit(&self, submission: Arc<Submission>) -> Result<Ack, IngestError>;

    /// The source's committed checkpoints, none of them without a value.
    async fn checkpoints(&self) -> Result<Vec<Checkpoint>, IngestError>;

    /// Those of the [`Ack::stamp`]s whose events may still wait at a sink, or in
    /// a dead letter that is yet to be shipped.
    async fn unsettled(&self, stamps: Vec<AckToken>) -> Result<Vec<AckToken>, IngestError>;

    /// Has the sinks send what they hold now, without waiting for a batch to fill.
    async fn flush(&self) {}
}

/// What goes into one transaction.
#[derive(Debug)]
pub struct Submission {
    pub inputs: Vec<Input>,
    pub on_unreadable: OnUnreadable,
    /// Messages that were understood and are not conversions. They are only counted.
    pub num_skipped: u64,
    pub checkpoints: Vec<Checkpoint>,
}

/// One JSON document, or something that should have been one.
#[derive(Debug)]
pub struct Input {
    pub bytes: Bytes,
    /// Its zero-based index in a request, or its first line in a file, counted from one.
    pub place: u64,
    /// Why the source itself could not read it. Never repeats a personal value.
    pub fault: Option<String>,
    /// The id for an event that has none, so that a redelivery is the same event.
    pub id: Option<String>,
}

#[derive(Debug)]
pub enum OnUnreadable {
    /// The sender is told, in the [`Ack`].
    HandBack,
    /// There is no sender to tell, so it becomes a dead letter that names `origin` and the line.
    Keep { origin: String },
    /// The same for a broker's messages. An input's place is its message's index in `origins`.
    KeepMessages { origins: Vec<String> },
}

impl OnUnreadable {
    /// Words an input's place so that it can be looked up later. `None` where it is handed back.
    pub fn locate(&self, place: u64) -> Option<String> {
        match self {
            Self::HandBack => None,
            Self::Keep { origin } => Some(format!("{origin}:{place}")),
            Self::KeepMessages { origins } => origins.get(place as usize).cloned(),
        }
    }
}

#[derive(Debug, Default)]
pub struct Ack {
    pub accepted: u64,
    pub rejected: Vec<Rejection>,
    pub stamp: AckToken,
}

#[derive(Debug)]
pub struct Rejection {
    pub place: u64,
    pub message: String,
}

/// Nothing was stored. The same submission may be offered again after a pause.
#[derive(Debug, thiserror::Error)]
pub enum IngestError {
    #[error("the outbox is full")]
    Full,
    #[error("the outbox cannot be written: {0}")]
    Unavailable(String),
}
