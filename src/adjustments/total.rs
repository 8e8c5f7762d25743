//! What remains of an order. Amounts are whole millionths, so sums are exact.

use jiff::{SignedDuration, Timestamp};

use crate::{event::AdjustmentKind, outbox::OrderChange};

/// What the newest of an order's changes does to it.
#[derive(Debug, PartialEq)]
pub struct Effect {
    pub total_before: i128,
    pub total: i128,
    /// How far it takes the total below its lowest so far. A platform that can only subtract has
    /// never seen the total rise.
    pub new_refund: i128,
}

/// Changes apply in the order of their times, so the result is the same however they arrive.
/// `None` if a refund exceeds what was left.
pub fn remaining(purchased: i128, changes: &[OrderChange]) -> Option<i128> {
    if changes.iter().any(|change| change.kind == AdjustmentKind::Cancellation) {
        return Some(0);
    }
    let mut by_time = Vec::from_iter(changes);
    by_time.sort_by_key(|change| change.time);
    by_time.into_iter().try_fold(purchased, |total, change| match change.kind {
        AdjustmentKind::Refund => Some(total - change.micros).filter(|&rest| rest >= 0),
        AdjustmentKind::Restatement | AdjustmentKind::Cancellation => Some(change.micros),
    })
}

/// `changes` are in the order of arrival, and not empty.
pub fn effect(purchased: i128, changes: &[OrderChange]) -> Option<Effect> {
    let total = remaining(purchased, changes)?;
    let earlier = (0..changes.len()).filter_map(|len| remaining(purchased, &changes[..len]));
    let (lowest, total_before) =
        earlier.fold((purchased, purchased), |(lowest, _), total| (lowest.min(total), total));
    Some(Effect { total_before, total, new_refund: (lowest - total).max(0) })
}

/// The time of the newest change, moved after the purchase and after every change before it.
pub fn changed_at(purchased_at: Timestamp, changes: &[OrderChange]) -> Timestamp {
    changes.iter().fold(purchased_at, |latest, change| {
        change.time.max(latest.checked_add(SignedDuration::from_millis(1)).unwrap_or(latest))
    })
}

#[cfg(test)]
mod tests {
    use AdjustmentKind::*;

    use super::*;
    use crate::outbox::TraceKey;

    fn changes(list: &[(AdjustmentKind, i128, i64)]) -> Vec<OrderChange> {
        let change = |&(kind, micros, second)| OrderChange {
            event: TraceKey::event(""),
            kind,
            time: Timestamp::constant(second, 0),
            micros,
            num_units: 0,
            is_queued: true,
        };
        list.iter().map(change).collect()
    }

    #[test]
    fn the_total_does_not_depend_on_the_order_of_arrival() {
        let mut list = changes(&[(Refund, 10, 1), (Restatement, 70, 2), (Refund, 5, 3)]);
        for _ in 0..3 {
            list.rotate_left(1);
            assert_eq!(remaining(100, &list), Some(65));
            list.swap(0, 1);
            assert_eq!(remaining(100, &list), Some(65));
            list.swap(0, 1);
        }
    }

    #[test]
    fn no_refund_takes_more_than_remains() {
        assert_eq!(remaining(100, &changes(&[(Refund, 60, 1), (Refund, 40, 2)])), Some(0));
        assert_eq!(remaining(100, &changes(&[(Refund, 60, 1), (Refund, 41, 2)])), None);
        assert_eq!(remaining(100, &changes(&[(Refund, 60, 2), (Cancellation, 0, 1)])), Some(0));
    }

    #[test]
    fn refunds_never_add_up_to_more_than_was_bought() {
        let list = changes(&[(Restatement, 120, 1), (Refund, 30, 2), (Cancellation, 0, 3)]);
        let refunds = [1, 2, 3].map(|len| effect(100, &list[..len]).unwrap().new_refund);
        assert_eq!(refunds, [0, 10, 90]);
    }

    #[test]
    fn each_change_is_later_than_the_purchase_and_the_change_before() {
        let list = changes(&[(Refund, 1, 5), (Refund, 1, 20), (Refund, 1, 15)]);
        let purchased_at = Timestamp::constant(10, 0);
        let times = [1, 2, 3].map(|len| changed_at(purchased_at, &list[..len]).as_millisecond());
        assert_eq!(times, [10_001, 20_000, 20_001]);
    }
}
