//! Finding the good events of a batch that fails as a whole.

use serde_json::json;

use super::*;
use crate::outbox::{EventStatus, SinkState};

fn refused() -> Attempt {
    answer(error(FailureKind::BadData, 400, "bad event"))
}

fn crashed() -> Attempt {
    status(500)
}

/// A platform that takes 100 ms a reply, and fails each request that holds a bad event.
fn failing_on(
    settings: Value,
    failure: fn() -> Attempt,
    is_bad: impl Fn(usize) -> bool + 'static,
) -> World {
    World::new(settings, move |request| {
        let attempt = if request.events.iter().any(|&it| is_bad(it)) { failure() } else { taken() };
        Attempt { latency: SECOND / 10, ..attempt }
    })
}

fn policy(name: &str) -> Value {
    json!({"retry": {"policy": name}})
}

/// Marks exactly `percent` of 10,000 events, at random.
fn bad_events(percent: usize) -> impl Fn(usize) -> bool {
    let mut ranks: Vec<usize> = (0..10_000).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut ranks);
    move |event| ranks[event] < 100 * percent
}

#[test]
fn one_bad_event_is_found_without_spending_a_retry() {
    let mut world = failing_on(policy("none"), refused, |event| event == 317);
    assert_eq!(world.receive(500).run_for(MINUTE).counts(), [499, 1, 0]);
    assert_eq!(world.num_failed(Reason::Rejected), 1);
    assert!(world.requests.len() <= 2 + 2 * 9);
    assert!(matches!(world.store.trace("317")[0].status, EventStatus::DeadLettered { .. }));
    assert!(matches!(world.store.trace("31")[0].status, EventStatus::Sent { .. }));
}

/// Prints the figures of docs/delivery.md with `--nocapture`.
#[test]
fn the_requests_spent_on_twenty_refused_batches() {
    for (percent, most_requests) in [(1, 1500), (10, 8000), (100, 200)] {
        let mut world = failing_on(policy("standard"), refused, bad_events(percent));
        let counts = world.receive(10_000).run_for(HOUR).counts();
        let (num_requests, num_rejected) =
            (world.requests.len(), world.num_failed(Reason::Rejected));
        println!("{percent}% bad: {num_requests} requests, {num_rejected} rejected");
        assert_eq!(counts, [10_000 - 100 * percent as u64, 100 * percent as u64, 0]);
        assert!(num_requests <= most_requests, "{num_requests} requests at {percent}%");
        assert!(percent == 100 || num_rejected == 100 * percent);
    }
}

#[test]
fn every_good_event_arrives_whatever_the_policy_the_budget_or_a_crash() {
    for settings in [
        policy("none"),
        policy("deferred"),
        json!({"retry": {"max_split_requests": 4}, "request": {"concurrency": 1}}),
    ] {
        let mut world = failing_on(settings.clone(), refused, |event| event % 10 == 3);
        world.receive(2000).run_for(3 * SECOND).crash().run_for(20 * MINUTE);
        assert_eq!((world.counts(), world.ledger().retries), ([1800, 200, 0], 0), "{settings}");
        assert_eq!(world.num_failed(Reason::Rejected), 200);
    }
}

#[test]
fn good_events_behind_a_long_run_of_bad_ones_arrive() {
    let mut world = failing_on(policy("none"), refused, |event| event < 400);
    assert_eq!(world.receive(500).run_for(MINUTE).counts(), [100, 400, 0]);
}

#[test]
fn only_an_event_that_was_refused_alone_is_called_rejected() {
    for (max_split_requests, num_requests) in [(256, 4 + 32 + 3), (10, 4 + 32), (0, 4)] {
        let settings = json!({"retry": {"max_split_requests": max_split_requests}});
        let mut world = failing_on(settings, refused, |_| true);
        assert_eq!(world.receive(500).run_for(MINUTE).counts(), [0, 500, 0]);
        let num_alone = world.sizes().into_iter().filter(|&size| size == 1).count();
        assert_eq!(
            (world.requests.len(), world.num_failed(Reason::Rejected)),
            (num_requests, num_alone)
        );
        assert_eq!(world.num_failed(Reason::RetriesExhausted), 500 - num_alone);
    }
}

#[test]
fn what_was_never_singled_out_arrives_once_the_platform_takes_it() {
    let mut world =
        World::new(policy("persistent"), |it| if it.at < HOUR { refused() } else { taken() });
    let [_, num_rejected, _] = world.receive(1000).run_for(HOUR).counts();
    assert!(num_rejected < 100, "{num_rejected}");
    assert_eq!(world.run_for(HOUR).counts(), [1000 - num_rejected, num_rejected, 0]);
}

#[test]
fn a_batch_that_is_too_large_is_halved_until_it_fits() {
    let mut world =
        World::new(policy("none"), |it| if it.events.len() > 100 { status(413) } else { taken() });
    assert_eq!(world.receive(500).run_for(MINUTE).counts(), [500, 0, 0]);
}

#[test]
fn an_event_that_always_causes_a_500_costs_only_itself() {
    for name in ["standard", "best_effort", "persistent"] {
        for (num_events, every) in [(2, 2), (500, 500), (4000, 250), (500, 20)] {
            let mut world = failing_on(policy(name), crashed, move |event| event % every == 1);
            let [sent, ..] = world.receive(num_events).run_for(15 * MINUTE).counts();
            assert_eq!(sent as usize, num_events - num_events / every, "{name}, {num_events}");
        }
    }
}

#[test]
fn a_500_is_not_searched_where_a_resend_could_count_twice_or_is_not_wanted() {
    for settings in [
        json!({"idempotent": false, "retry": {"policy": "standard"}}),
        json!({"retry": {"on_doubt": "dead_letter"}}),
        policy("none"),
        policy("deferred"),
    ] {
        let mut world = failing_on(settings, crashed, |event| event == 317);
        assert_eq!(world.receive(500).run_for(HOUR).sizes(), [500]);
    }
}

#[test]
fn an_outage_of_500s_costs_a_few_more_requests_and_leaves_the_batches_whole() {
    for num_batches in [1, 20] {
        let mut world = failing_on(policy("standard"), crashed, |_| true);
        world.receive(500 * num_batches).run_for(HOUR);
        let num_samples = world.requests.len() - 4 * num_batches;
        assert!((3..=6).contains(&num_samples), "{num_samples}");
        let letters = world.dead_letters();
        assert!(letters.len() == num_batches && letters.iter().all(|it| it.event_count == 500));
        assert!(letters.iter().any(|it| it.batch_id == world.requests[0].batch_id));
        assert_eq!(world.ledger().health.state, SinkState::Failing);
    }
}

#[test]
fn an_outage_that_begins_during_a_search_ends_it() {
    let mut has_taken_one = false;
    let mut world = World::new(policy("persistent"), move |request| {
        let is_taken = request.events.len() == 1 && !std::mem::replace(&mut has_taken_one, true);
        Attempt { latency: SECOND / 10, ..if is_taken { taken() } else { crashed() } }
    });
    assert_eq!(world.receive(500).run_for(10 * MINUTE).counts(), [1, 0, 499]);
    assert_eq!(world.ledger().health.state, SinkState::Probing);
    assert!(world.requests.len() < 150, "{} requests", world.requests.len());
}

#[test]
fn a_sample_that_expires_unsent_does_not_strand_its_batch() {
    let mut world = failing_on(policy("none"), refused, |_| true);
    world.receive_as(Lane::Fresh, 500, |_, record| record.expires_at = Some(START + SECOND / 20));
    assert_eq!((world.run_for(MINUTE).sizes(), world.num_failed(Reason::TooOld)), (vec![500], 500));
}
