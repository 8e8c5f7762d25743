//! `dead_letters` and `not_shipped`.

use std::{collections::BTreeMap, time::Duration};

use jiff::Timestamp;

use super::words::{RELOAD, counted, later};
use crate::{
    dlq::{self, ShippingFailure},
    health::{
        Expectations, Facts,
        problem::{Code, Problem},
    },
    outbox::{LetterCount, LetterGroup},
};

/// A letter that is not shipped after this long is a problem even if no attempt has failed.
const SHIPPING_TIME: Duration = Duration::from_mins(10);

pub fn problems(facts: &Facts, expected: &Expectations, now: Timestamp) -> Vec<Problem> {
    let mut by_component = BTreeMap::<&str, Vec<_>>::new();
    for group in &facts.dead_letters {
        by_component.entry(&group.latest.header.destination).or_default().push(group);
    }
    let waiting = by_component.into_iter().filter_map(|(component, groups)| {
        let retention = expected.sinks.get(component).and_then(|sink| sink.retention);
        dead_letters(component, &groups, retention)
    });
    let unshipped = facts.unshipped.iter().filter_map(|(sink, &(count, oldest))| {
        not_shipped(sink, count, oldest, facts.shipping_failures.get(sink), now)
    });
    waiting.chain(unshipped).collect()
}

fn dead_letters(
    component: &str,
    groups: &[&LetterGroup],
    retention: Option<Duration>,
) -> Option<Problem> {
    let since = groups.iter().map(|group| group.first_failed_at).min()?;
    let cause = &groups.iter().max_by_key(|group| group.count.events)?.latest.header.cause;
    let events = counted(groups.iter().map(|group| group.count.events).sum(), "event");
    let mostly = if groups.len() > 1 { "mostly " } else { "" };
    let message =
        format!("`{component}` has dead letters with {events}, {mostly}as `{}`.", cause.reason);
    let deadline = match retention {
        Some(retention) => {
            format!("The oldest may be deleted at {:.0}, and", later(since, retention))
        }
        None => "Do it soon, because".into(),
    };
    let action = format!(
        "Read them with `postback dlq list --sink {component}`, and replay or purge them. Hint: \
         {}. {deadline} platforms take no old events.",
        dlq::hint(cause)
    );
    Some(Problem::new(Code::DeadLetters, Some(component), since, message, action))
}

fn not_shipped(
    sink: &str,
    count: LetterCount,
    oldest: Timestamp,
    failure: Option<&ShippingFailure>,
    now: Timestamp,
) -> Option<Problem> {
    let cause = match failure {
        Some(failure) => &failure.cause,
        None if now > later(oldest, SHIPPING_TIME) => {
            "AWS is slow, or an event is too large for it"
        }
        None => return None,
    };
    let message = format!("The dead letters of `{sink}` ({count}) have not reached AWS: {cause}");
    let action = format!(
        "Fix it at AWS, or correct `sinks.{sink}.dlq` and {RELOAD}. `postback check --online` \
         tests it. The letters are safe on this disk until it is lost, but they fill the outbox."
    );
    Some(Problem::new(Code::NotShipped, Some(sink), oldest, message, action))
}
