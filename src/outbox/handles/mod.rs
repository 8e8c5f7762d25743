//! What the rest of postback can do with the store.

mod dead_letters;
mod outbox;
mod reader;

pub use dead_letters::{DeadLetterReader, purge_dead_letters};
pub use outbox::Outbox;
pub use reader::OutboxReader;
