//! What a sink can make of a refund, a cancellation or a restatement.

use jiff::Timestamp;

/// The form in which a sink sends a change to an order.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AdjustmentForm {
    /// The purchase again, with what remains of its value. Each replaces the one before.
    NewTotal,
    /// An event named `refund`, whose value the platform subtracts from the purchase.
    Refund,
    /// An event under its own name, which changes no conversion.
    Event,
}

/// Goes with a purchase whose `value` is what remains of it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NewTotal {
    /// Later than the purchase and than every earlier change to it.
    pub changed_at: Timestamp,
    /// Nothing remains, and no change follows.
    pub is_retraction: bool,
    /// In the items of all refunds so far.
    pub num_units_returned: u64,
}
