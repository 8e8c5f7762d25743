//! The share of a sink's latest events that failed, from the growth of its counters.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::outbox::SinkLedger;

/// How many events count as recent. It is not a span of time, so that it suits any traffic.
const WINDOW: f64 = 20.0;
/// Fewer failures than this say nothing about the events to come.
const MIN_FAILURES: f64 = 5.0;

/// Encoding and sending are judged apart, because an event that is encoded now may be sent much
/// later: until then, only the failures of its time would count.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RecentOutcomes {
    encoding: Window,
    sending: Window,
    /// When most recent events began to fail, and when one last did.
    pub failing: Option<(Timestamp, Timestamp)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rejection {
    NoMatchKey,
    Invalid,
    Refused,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Window {
    passed: f64,
    failed: f64,
    unmatched: f64,
}

impl RecentOutcomes {
    pub fn add(&mut self, before: &SinkLedger, after: &SinkLedger, now: Timestamp) {
        let growth = |of: fn(&SinkLedger) -> u64| of(after).saturating_sub(of(before)) as f64;
        let encoding = Window {
            passed: growth(|it| it.encoded),
            failed: growth(|it| it.invalid),
            unmatched: growth(|it| it.skipped_by_reason.get("no_match_key").map_or(0, |n| *n)),
        };
        let (passed, failed) = (growth(|it| it.sent), growth(|it| it.refused));
        let sending = Window { passed, failed, unmatched: 0.0 };
        self.encoding.add(encoding);
        self.sending.add(sending);
        let has_new_failures = encoding.failures() + sending.failures() > 0.0;
        self.failing = self.verdict().map(|_| match self.failing {
            Some((since, _)) if has_new_failures => (since, now),
            known => known.unwrap_or((now, now)),
        });
    }

    /// How most recent events failed, and their share in percent. `None` if most did not.
    pub fn verdict(&self) -> Option<(Rejection, f64)> {
        let Self { encoding, sending, .. } = self;
        let is_unmatched = encoding.unmatched > encoding.failed;
        let unencoded = if is_unmatched { Rejection::NoMatchKey } else { Rejection::Invalid };
        [(unencoded, encoding), (Rejection::Refused, sending)]
            .into_iter()
            .find(|(_, it)| it.failures() >= MIN_FAILURES && it.failures() > it.passed)
            .map(|(how, it)| (how, 100.0 * it.failures() / it.len()))
    }
}

impl Window {
    /// The older events make room for the `new` ones, each kind in proportion.
    fn add(&mut self, new: Self) {
        if new.len() == 0.0 {
            return;
        }
        let kept = ((WINDOW - new.len()) / self.len().max(1.0)).clamp(0.0, 1.0);
        self.passed = self.passed * kept + new.passed;
        self.failed = self.failed * kept + new.failed;
        self.unmatched = self.unmatched * kept + new.unmatched;
    }

    fn failures(self) -> f64 {
        self.failed + self.unmatched
    }

    fn len(self) -> f64 {
        self.passed + self.failures()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each step is a number of events that were sent, and a number that were refused.
    fn after(steps: impl IntoIterator<Item = (u64, u64)>) -> Option<Rejection> {
        let mut recent = RecentOutcomes::default();
        for (sent, refused) in steps {
            let grown = SinkLedger { encoded: sent + refused, sent, refused, ..Default::default() };
            recent.add(&SinkLedger::default(), &grown, Timestamp::UNIX_EPOCH);
        }
        recent.verdict().map(|(how, _)| how)
    }

    #[test]
    fn a_good_past_does_not_hide_a_bad_present_nor_the_reverse() {
        assert_eq!(
            after([(1_000_000, 0)].into_iter().chain([(0, 1); 15])),
            Some(Rejection::Refused)
        );
        assert_eq!(after([(0, 1_000_000)].into_iter().chain([(1, 0); 15])), None);
    }

    #[test]
    fn a_small_shop_is_judged_after_five_events_and_a_minority_never() {
        assert_eq!(after([(0, 1); 4]), None);
        assert_eq!(after([(0, 1); 5]), Some(Rejection::Refused));
        assert_eq!(after([(60, 40); 100]), None);
    }

    #[test]
    fn events_that_wait_to_be_sent_count_against_those_without_a_match_key() {
        let verdict = |encoded| {
            let skipped_by_reason = [("no_match_key".to_owned(), 30)].into();
            let grown = SinkLedger { encoded, skipped_by_reason, ..Default::default() };
            let mut recent = RecentOutcomes::default();
            recent.add(&SinkLedger::default(), &grown, Timestamp::UNIX_EPOCH);
            recent.verdict()
        };
        assert_eq!([70, 10].map(verdict), [None, Some((Rejection::NoMatchKey, 75.0))]);
    }
}
