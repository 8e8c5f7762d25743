//! Sorts the events of a request by what the reply says of each.

use crate::{
    delivery::{
        batch::{Batch, BatchEntry},
        concurrency::LoadSignal,
        failure::Failure,
    },
    sinks::{EventOutcome, FailureKind, Outcomes},
};

/// A batch, sorted by the outcome of each event.
#[derive(Default)]
pub struct SortedBatch {
    pub sent: Vec<BatchEntry>,
    pub to_resend: Option<Batch>,
    pub failed: Vec<(Failure, Batch)>,
    /// Whether the failure is of the whole request, and names no event.
    pub is_whole_request: bool,
}

impl SortedBatch {
    pub fn new(batch: Batch, outcomes: Outcomes) -> Self {
        let is_resend = |outcome: &EventOutcome| *outcome == EventOutcome::Resend;
        match outcomes {
            Outcomes::Sent => Self { sent: batch.entries, ..Self::default() },
            Outcomes::Failed(error) => Self::whole_request(batch, error.into()),
            // Each round must settle something, or resends would never end.
            Outcomes::PerEvent(each) if each.len() != batch.len() || each.iter().all(is_resend) => {
                let message = "the reply does not say what happened to each event";
                Self::whole_request(batch, Failure::unanswered("unclear_reply", message))
            }
            Outcomes::PerEvent(each) => Self::by_event(batch, each),
        }
    }

    pub fn whole_request(batch: Batch, failure: Failure) -> Self {
        Self { failed: vec![(failure, batch)], is_whole_request: true, ..Self::default() }
    }

    /// Whether the platform processed the request, whatever it made of the events.
    pub fn is_sink_working(&self) -> bool {
        !self.sent.is_empty()
            || self.to_resend.is_some()
            || self.failed.iter().any(|(failure, _)| !failure.affects_whole_sink())
    }

    pub fn load_signal(&self) -> LoadSignal {
        let any = |is: fn(&Failure) -> bool| self.failed.iter().any(|(failure, _)| is(failure));
        if any(Failure::is_throttling) {
            LoadSignal::Throttled
        } else if any(Failure::is_back_pressure) {
            LoadSignal::Failed
        } else {
            LoadSignal::Answered
        }
    }

    fn by_event(mut batch: Batch, outcomes: Vec<EventOutcome>) -> Self {
        let mut sorted = Self::default();
        for (entry, outcome) in std::mem::take(&mut batch.entries).into_iter().zip(outcomes) {
            let new_part = || batch.part(Vec::new());
            match outcome {
                EventOutcome::Sent => sorted.sent.push(entry),
                EventOutcome::Resend => {
                    sorted.to_resend.get_or_insert_with(new_part).entries.push(entry)
                }
                EventOutcome::Failed(error) => {
                    let failure = Failure::from(error);
                    let known =
                        sorted.failed.iter().position(|(it, _)| share_a_batch(it, &failure));
                    let at = known.unwrap_or_else(|| {
                        sorted.failed.push((failure, new_part()));
                        sorted.failed.len() - 1
                    });
                    sorted.failed[at].1.entries.push(entry);
                }
            }
        }
        if let ([(_, whole)], true, None) =
            (&mut sorted.failed[..], sorted.sent.is_empty(), &sorted.to_resend)
        {
            whole.id = batch.id;
        }
        sorted
    }
}

/// A refused event keeps its own reason. Events that are retried stay in one batch.
fn share_a_batch(a: &Failure, b: &Failure) -> bool {
    let is_refusal = matches!(a.kind, FailureKind::BadData | FailureKind::Rejected);
    a.kind == b.kind && a.code == b.code && (!is_refusal || a.message == b.message)
}
