//! One walk through the period, which turns each page of history into a change of the outbox.

use std::collections::HashSet;

use jiff::Timestamp;

use super::{
    BackfillSummary,
    eligibility::{self, Allowances, NotSent},
    inputs::Inputs,
};
use crate::{
    delivery::ResendPolicy,
    outbox::{Change, ScanCursor, ScanPage, ScannedEvent, SeenDelivery, TraceKey},
    topology::{BackfillChange, BackfillTarget},
};

/// Beyond this many, a repeated event may be counted twice in the summary. It is still sent once.
const MAX_REPEATED: usize = 200_000;
/// What a record takes besides its body and its id.
const RECORD_OVERHEAD: usize = 128;

pub struct Pass<'a> {
    target: &'a BackfillTarget,
    inputs: &'a Inputs,
    allowances: Allowances,
    resend: ResendPolicy,
    /// The events that have been decided, and that history has once more further on.
    repeated: HashSet<TraceKey>,
    /// `None` at the end.
    pub cursor: Option<ScanCursor>,
    pub summary: BackfillSummary,
    /// Whether a skip was found that the sink's counts do not have yet.
    pub has_new_skips: bool,
    num_queued_bytes: u64,
}

/// The decisions about a page or its start, which count once their change is stored.
#[derive(Default)]
pub struct Step {
    decisions: Vec<Decision>,
    decided: HashSet<TraceKey>,
    seen: Vec<SeenDelivery>,
    num_bytes: u64,
    has_new_skips: bool,
    has_gap: bool,
    next: Option<ScanCursor>,
}

enum Decision {
    OtherOutput(String),
    Repeat { key: TraceKey, is_last: bool },
    Taken { input: String, outcome: Result<(), NotSent>, repeats: Option<TraceKey> },
}

impl<'a> Pass<'a> {
    pub fn new(target: &'a BackfillTarget, inputs: &'a Inputs, allowances: Allowances) -> Self {
        let counts = inputs.names.iter().map(|name| (name.clone(), 0)).collect();
        Self {
            target,
            inputs,
            allowances,
            resend: target.as_replay_target().resend,
            repeated: HashSet::new(),
            cursor: Some(ScanCursor::default()),
            summary: BackfillSummary { inputs: counts, ..BackfillSummary::default() },
            has_new_skips: false,
            num_queued_bytes: 0,
        }
    }

    pub fn mean_event_bytes(&self) -> u64 {
        self.num_queued_bytes / self.summary.queued.max(1)
    }

    /// Decides about the page's events, up to the one that uses up `room`.
    pub fn plan(&self, page: ScanPage, room: u64) -> (Step, Change) {
        let now = Timestamp::now();
        let mut change = self.target.change(now);
        let mut step = Step { has_gap: page.has_gap, next: page.next, ..Step::default() };
        for scanned in page.events {
            if step.num_bytes >= room {
                step.next = Some(scanned.cursor);
                break;
            }
            let decision = self.decide(&scanned, &mut step, &mut change, now);
            step.decisions.extend(decision);
        }
        let mut change = change.finish();
        change.deliveries.backfilled = std::mem::take(&mut step.seen);
        (step, change)
    }

    pub fn advance(&mut self, step: Step) {
        self.cursor = step.next;
        self.num_queued_bytes += step.num_bytes;
        self.has_new_skips |= step.has_new_skips;
        self.summary.has_gaps |= step.has_gap;
        step.decisions.into_iter().for_each(|decision| self.count(decision));
    }

    fn count(&mut self, decision: Decision) {
        let summary = &mut self.summary;
        match decision {
            Decision::OtherOutput(output) => *summary.other_outputs.entry(output).or_default() += 1,
            Decision::Repeat { key, is_last: true } => _ = self.repeated.remove(&key),
            Decision::Repeat { .. } => {}
            Decision::Taken { input, outcome, repeats } => {
                *summary.inputs.entry(input).or_default() += 1;
                self.repeated.extend(repeats.filter(|_| self.repeated.len() < MAX_REPEATED));
                match outcome {
                    Ok(()) => summary.queued += 1,
                    Err(why) => summary.leave(why),
                }
            }
        }
    }

    /// `None` for what an earlier backfill recorded, which came through no output.
    fn decide(
        &self,
        scanned: &ScannedEvent,
        step: &mut Step,
        change: &mut BackfillChange<'_>,
        now: Timestamp,
    ) -> Option<Decision> {
        let ScannedEvent { event, past, .. } = scanned;
        let Some(input) = self.inputs.that_gave(&event.outputs) else {
            return event.outputs.last().cloned().map(Decision::OtherOutput);
        };
        let key = TraceKey::event(&event.id).at(&event.name);
        let has_later_copy = past.as_ref().is_some_and(|past| past.has_later_copy);
        if self.repeated.contains(&key) || step.decided.contains(&key) {
            return Some(Decision::Repeat { key, is_last: !has_later_copy });
        }
        let outcome = self.add(scanned, step, change, now);
        // A later copy may have what this one lacks.
        let may_improve =
            matches!(outcome, Err(NotSent::Skipped(_) | NotSent::Invalid(_) | NotSent::NotKept));
        let repeats = (has_later_copy && !may_improve).then_some(key);
        step.decided.extend(repeats);
        Some(Decision::Taken { input: input.into(), outcome, repeats })
    }

    fn add(
        &self,
        ScannedEvent { event: kept, past, .. }: &ScannedEvent,
        step: &mut Step,
        change: &mut BackfillChange<'_>,
        now: Timestamp,
    ) -> Result<(), NotSent> {
        let past = past.as_ref().ok_or(NotSent::Unreadable)?;
        let event = self.allowances.check(kept, past, self.resend, now)?;
        match eligibility::encode(self.target, &event, now) {
            Ok(encoded) => {
                step.num_bytes += (encoded.body.len() + event.id.len() + RECORD_OVERHEAD) as u64;
                step.seen.push(past.seen.clone());
                change.queue(&kept.source, &event, encoded);
                Ok(())
            }
            // Only the first time, so that another run adds nothing to the sink's counts.
            Err(why) if past.is_new => {
                step.has_new_skips = true;
                step.seen.push(past.seen.clone());
                change.skip(&kept.source, &event, why.code());
                Err(why)
            }
            Err(why) => Err(why),
        }
    }
}
