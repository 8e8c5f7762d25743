//! Dead letters: how they are shown, shipped, expired and replayed.
//!
//! A dead letter is always committed to the outbox first, in the transaction that settles its
//! events, so nothing here can lose one or block delivery. [`DlqTasks`] ship letters from there to
//! S3 and SQS and expire the old ones, and `replay` brings them back from either place.

mod config;
mod hint;
mod inbox;
mod message;
mod object;
mod remote;
pub mod replay;
mod retention;
mod set_aside;
mod shipper;
mod tasks;
#[cfg(test)]
mod tests;
mod view;

pub use config::DlqConfig;
pub use hint::hint;
pub use remote::RemoteDlq;
pub use set_aside::{OrphanReason, set_aside};
pub use shipper::ShippingFailure;
pub use tasks::{DlqTasks, Unshipped};
pub use view::LetterView;
