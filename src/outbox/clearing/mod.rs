//! Takes a forgotten person's records out of the rows that they share with other people's.

mod backlog;
mod letters;

pub use backlog::{clear, next_chunk};
pub use letters::erase_records;
