//! The durable store between intake and delivery.
//!
//! One SQLite database holds every sink's waiting records, the dead letters, the sources'
//! positions and the ledger. They change together, a [`Change`] at a time, so they cannot
//! disagree. [`Store`] is the database itself; [`Outbox`] puts it on a thread that shares one
//! sync among all the changes that are waiting.

mod change;
mod chunks;
mod config;
mod data_dir;
mod dead_letters;
mod health;
mod ledger;
mod queue;
mod receipts;
mod recent;
mod record;
mod selection;
mod shipping;
mod slack;
mod source_state;
mod store;
mod trace;
mod writer;

pub use change::{Admission, Change, Destination, Failed, new_batch_id};
pub use chunks::{
    AckToken, Chunk, ChunkId, History, Lane, Mark, NewChunk, Page, Read, RecordState, Schedule,
    is_due,
};
pub use config::OutboxConfig;
pub use data_dir::DataDir;
pub use dead_letters::{
    Cause, DeadLetter, Entry, Exhausted, Form, LetterId, NewDeadLetter, Reason,
};
pub use health::{Health, LastError, SinkState};
pub use ledger::{
    Component, Counter, LATENCY_BOUNDS, Ledger, SinkLedger, SourceLedger, Tally, TransformLedger,
};
pub use queue::Queue;
pub use receipts::{EventStatus, Receipt};
pub use record::{Damaged, NewRecord, Record, Records};
pub use selection::{Amount, Filter, Group, Order};
pub use source_state::{Checkpoint, DedupeEntry, DedupeKey, Position};
pub use store::{Store, StoreError};
pub use trace::Step;
pub use writer::Outbox;
