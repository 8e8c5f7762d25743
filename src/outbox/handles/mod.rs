//! What the rest of postback can do with the store.

mod dead_letters;
mod key_reader;
mod outbox;
mod people;
mod reader;
mod suppressions;
mod turn;

pub use dead_letters::{DeadLetterReader, purge_dead_letters};
pub use key_reader::KeyReader;
pub use outbox::Outbox;
pub use reader::OutboxReader;
pub use suppressions::LoadedSuppressions;
