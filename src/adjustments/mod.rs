//! Refunds, cancellations and restatements: events that change the purchase with their `order_id`.
//!
//! An [`Adjustment`] is completed from the purchase as each sink had it, and encoded in the form
//! that the sink takes. [`Orders`] holds the orders that one change of the outbox touches, and
//! `total` works out what remains of one. Nothing here does I/O. Delivery decides when an
//! adjustment may leave.

mod adjustment;
mod complete;
mod orders;
mod total;

pub use adjustment::Adjustment;
pub use complete::{Completed, Target, UNKNOWN_ORDER};
pub use orders::Orders;
