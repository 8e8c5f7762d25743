//! `outbox_damaged` and `outbox_full`.

use jiff::Timestamp;

use crate::health::{
    Expectations, Facts,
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
