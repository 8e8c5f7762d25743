//! What the store knows about an order: its purchase, from history, and the changes to it.
//!
//! The changes are one value in history's index, so they expire with the events. Routing reads an
//! order before it adjusts it, and the commit refuses the result if the order has changed since.
//! Each queued adjustment carries an [`OrderPosition`], by which its sink asks whether it may be sent.

mod log;
mod position;
mod stored;
mod update;

pub use log::{EarlyChange, OrderChange, OrderLog};
pub(super) use position::read_progress;
pub use position::{OrderPosition, OrderProgress, ProgressQuery};
pub(super) use stored::read;
pub use stored::{Purchase, Standing, StoredOrder, StoredOrders};
pub use update::OrderUpdates;
