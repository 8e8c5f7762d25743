//! Recognises the events of forgotten people while they are routed.

use std::sync::Arc;

use super::plan::{InputEvent, Plan};
use crate::{
    event::{Arrival, Event},
    outbox::SuppressionList,
    transforms::Targets,
};

/// Follows the inputs of one change, one at a time. It does nothing while nobody is listed.
pub struct Screening<'a> {
    plan: &'a Plan,
    list: Option<Arc<SuppressionList>>,
    /// The input is a listed person's event, whatever the transforms leave of their identifiers.
    is_input_listed: bool,
    has_matched: bool,
}

impl<'a> Screening<'a> {
    pub fn new(plan: &'a Plan, list: Option<Arc<SuppressionList>>) -> Self {
        Self { plan, list, is_input_listed: false, has_matched: false }
    }

    /// An input that goes straight to the sinks is checked when it has been parsed for them.
    pub fn start_input(&mut self, input: InputEvent<'_>, source: &str, targets: &Targets) {
        self.finish_input();
        self.is_input_listed = !targets.transforms.is_empty() && self.is_listed_json(input, source);
    }

    /// Returns whether anything that came of the input was suppressed.
    pub fn finish_input(&mut self) -> bool {
        self.is_input_listed = false;
        std::mem::take(&mut self.has_matched)
    }

    pub fn is_listed_event(&mut self, event: &Event<'_>, source: &str) -> bool {
        self.check(|list| list.has_event(event, source))
    }

    /// False if it is not an event, since it may then hold several people's.
    pub fn is_listed_json(&mut self, input: InputEvent<'_>, source: &str) -> bool {
        let plan = self.plan;
        self.check(|list| {
            Event::parse(input.json, arrival(plan, input))
                .is_ok_and(|it| list.has_event(&it, source))
        })
    }

    /// For input that would be stored or shown as it is.
    pub fn mentions_listed(&mut self, input: InputEvent<'_>, source: &str) -> bool {
        let plan = self.plan;
        self.check(|list| list.has_input(input.json, source, arrival(plan, input)))
    }

    fn check(&mut self, is_listed: impl FnOnce(&SuppressionList) -> bool) -> bool {
        let Some(list) = &self.list else { return false };
        let is_listed = self.is_input_listed || is_listed(list);
        self.has_matched |= is_listed;
        is_listed
    }
}

fn arrival<'a>(plan: &'a Plan, input: InputEvent<'a>) -> Arrival<'a> {
    Arrival { id: input.id, ..plan.arrival(input.arrived_at) }
}
