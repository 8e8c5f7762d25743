//! `outbox_damaged` and `outbox_full`.

use jiff::Timestamp;

use super::space;
use crate::health::{
    Expectations, Facts,
    observed::WHOLE_PIPELINE,
    problem::{Code, Problem},
};

pub fn problems(facts: &Facts, _: &Expectations, now: Timestamp) -> Vec<Problem> {
    Vec::from_iter(unreadable(facts, now))
}

fn unreadable(facts: &Facts, now: Timestamp) -> Option<Problem> {
    let message = format!("The outbox cannot be read: {}", facts.read_error()?);
    let action = "Stop postback now and run `postback repair`, or restore a backup.";
    Some(Problem::new(Code::OutboxDamaged, None, now, message, action))
}

pub fn short_of_space(facts: &Facts, expected: &Expectations, now: Timestamp) -> Vec<Problem> {
    let mut problems = space::problems(&facts.space, expected, now);
    for problem in &mut problems {
        let component = problem.component.as_deref().unwrap_or(WHOLE_PIPELINE);
        problem.since = facts.observed.short_of_space.get(component).copied().unwrap_or(now);
    }
    problems
}
