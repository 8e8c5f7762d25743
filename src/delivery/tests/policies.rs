//! The retry policies, holding and probing.

use serde_json::json;

use super::*;
use crate::outbox::{Exhausted, Reason, SinkState};

/// Runs one event that gets the same reply for two days.
fn always(retry: Value, attempt: impl Fn() -> Attempt + 'static) -> World {
    let settings = json!({"retry": retry, "batch": {"timeout": "0s"}});
    let mut world = World::new(settings, move |_| attempt());
    world.receive(1).run_for(48 * HOUR);
    world
}

fn ending(world: &World) -> (Reason, Option<Exhausted>, u32) {
    let [LetterHeader { cause, .. }] = &world.dead_letters()[..] else { panic!("not one letter") };
    (cause.reason, cause.exhausted_retry_condition, cause.retry_attempts)
}

#[test]
fn each_policy_retries_what_it_lists() {
    let statuses = [400, 401, 403, 404, 408, 409, 420, 429, 500, 501, 502, 503, 504, 599];
    for (policy, listed, retries_network) in [
        ("standard", &[429, 500, 501, 502, 503, 504, 599][..], true),
        ("best_effort", &[403, 408, 409, 429, 500, 502, 503, 504], true),
        ("deferred", &[420, 429, 501, 502, 503, 504, 599], true),
        ("persistent", &[408, 429, 500, 501, 502, 503, 504, 599], true),
        ("none", &[], false),
    ] {
        let retry = json!({"policy": policy, "on_auth_failure": "dead_letter"});
        let is_retried =
            |&code: &u16| always(retry.clone(), move || status(code)).requests.len() > 1;
        assert_eq!(statuses.into_iter().filter(is_retried).collect::<Vec<_>>(), listed, "{policy}");
        assert_eq!(always(retry, timeout).requests.len() > 1, retries_network, "{policy}");
    }
}

#[test]
fn standard_retries_one_batch_after_half_a_second_two_and_five() {
    let world = always(json!({}), || status(503));
    assert_eq!(world.times_ms(), [0, 500, 2500, 7500]);
    assert_eq!(
        ending(&world),
        (Reason::RetriesExhausted, Some(Exhausted::MaximumRetryAttempts), 3)
    );
    let letter = world.dead_letters().remove(0);
    assert_eq!(letter.cause.failure_reason, "HTTP 503 after 3 retries");
    assert!(world.requests.iter().all(|request| request.batch_id == letter.batch_id));
    assert_eq!(world.ledger().retries, 3);
}

#[test]
fn best_effort_retries_after_15_and_30_seconds() {
    let world = always(json!({"policy": "best_effort"}), || status(403));
    assert_eq!(world.times_ms(), [0, 15_000, 45_000]);
    assert_eq!(ending(&world), (Reason::Auth, Some(Exhausted::MaximumRetryAttempts), 2));
}

#[test]
fn deferred_sends_the_excess_of_minute_2_in_minute_32_and_lets_minute_3_flow() {
    let minute = |request: &Request| request.at.as_secs() as usize / 60 + 1;
    let mut taken_in = [0; 40];
    let settings = json!({"retry": {"policy": "deferred"}, "batch": {"max_events": 1}});
    let mut world = World::new(settings, move |request| {
        taken_in[minute(request)] += 1;
        if taken_in[minute(request)] <= 50_000 { taken() } else { status(429) }
    });
    for per_minute in [40_000, 70_000, 30_000] {
        for _ in 0..100 {
            world.receive(per_minute / 100).run_for(MINUTE / 100);
        }
    }
    assert_eq!(world.counts(), [120_000, 0, 20_000]);
    world.run_for(35 * MINUTE);
    let mut by_minute = std::collections::BTreeMap::new();
    world.requests.iter().for_each(|request| *by_minute.entry(minute(request)).or_insert(0) += 1);
    assert_eq!(by_minute, [(1, 40_000), (2, 70_000), (3, 30_000), (32, 20_000)].into());
    assert_eq!(world.counts(), [140_000, 0, 0]);
}

#[test]
fn deferred_goes_on_for_24_hours() {
    let world = always(json!({"policy": "deferred"}), || status(503));
    assert_eq!(world.times_ms(), (0..=48).map(|n| n * 1_800_000).collect::<Vec<_>>());
    assert_eq!(ending(&world).1, Some(Exhausted::MaximumEventAgeInSeconds));
}

#[test]
fn persistent_stops_at_24_hours_or_185_retries_and_records_which() {
    let by_age = always(json!({"policy": "persistent"}), || status(500));
    let (reason, condition, num_retries) = ending(&by_age);
    assert_eq!(reason, Reason::RetriesExhausted);
    assert_eq!(condition, Some(Exhausted::MaximumEventAgeInSeconds));
    assert_eq!(by_age.requests.len(), num_retries as usize + 1);
    assert!((24 * HOUR - 10 * MINUTE..=24 * HOUR).contains(&by_age.requests.last().unwrap().at));
    let times = by_age.times_ms();
    let waits: Vec<_> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert!((749..=1000).contains(&waits[0]) && (5999..=8000).contains(&waits[3]), "{waits:?}");
    assert_ne!(waits[50], waits[51], "the longest waits keep their jitter");

    let by_count = always(json!({"policy": "persistent", "max_event_age": "7d"}), || status(500));
    assert_eq!(by_count.requests.len(), 186);
    assert_eq!(ending(&by_count), (reason, Some(Exhausted::MaximumRetryAttempts), 185));
}

#[test]
fn each_part_of_a_policy_can_be_overridden() {
    let retry = json!({"delays": ["1s", "3s"], "max_retries": 4, "on_status": [418]});
    assert_eq!(always(retry.clone(), || status(418)).times_ms(), [0, 1000, 4000, 7000, 10_000]);
    assert_eq!(ending(&always(retry, || status(503))), (Reason::Rejected, None, 0));
    let aged = always(json!({"max_event_age": "3s"}), || status(503));
    assert_eq!(aged.times_ms(), [0, 500, 2500]);
    assert_eq!(ending(&aged).1, Some(Exhausted::MaximumEventAgeInSeconds));
    assert!(always(json!({"on_auth_failure": "hold"}), || status(401)).requests.len() > 100);
}

#[test]
fn the_meaning_of_the_body_comes_before_the_status() {
    let throttled = || answer(error(FailureKind::Throttled { wait: None }, 400, "slow down"));
    assert_eq!(always(json!({}), throttled).requests.len(), 4);
    assert_eq!(
        always(json!({}), || answer(error(FailureKind::Transient, 200, ""))).requests.len(),
        4
    );
    assert_eq!(
        always(json!({}), || answer(error(FailureKind::Settings, 500, ""))).requests.len(),
        1
    );
}

#[test]
fn a_retry_keeps_its_time_and_its_count_across_a_crash() {
    let settings = json!({"retry": {"policy": "best_effort"}, "batch": {"timeout": "0s"}});
    let mut world = World::new(settings, |_| status(503));
    world.receive(3).run_for(10 * SECOND).crash().run_for(10 * SECOND).crash().run_for(HOUR);
    assert_eq!(world.times_ms(), [0, 15_000, 45_000]);
    assert_eq!(world.dead_letters()[0].batch_id, world.requests[0].batch_id);
}

#[test]
fn ten_minutes_of_403_are_held_and_then_drained() {
    let settings = json!({"retry": {"policy": "persistent", "max_retries": 1}});
    let mut world =
        World::new(settings, |it| if it.at < 10 * MINUTE { status(403) } else { taken() });
    for _ in 0..9 {
        world.receive(2000).run_for(MINUTE);
    }
    assert_eq!((world.counts(), world.ledger().health.state), ([0, 0, 18_000], SinkState::Held));
    assert!(world.requests.len() < 35, "{} requests while held", world.requests.len());
    world.run_for(MINUTE + 31 * SECOND);
    assert_eq!((world.counts(), world.ledger().health.state), ([18_000, 0, 0], SinkState::Healthy));
    assert_eq!(world.ledger().retries, 0);
}

#[test]
fn a_held_backlog_ages_out_without_a_request_for_each_batch() {
    let retry = json!({"policy": "persistent", "max_event_age": "5m"});
    let mut world =
        World::new(json!({"retry": retry, "batch": {"max_events": 1}}), |_| status(401));
    world.receive(1000).run_for(4 * MINUTE);
    assert_eq!(world.counts(), [0, 0, 1000]);
    world.run_for(2 * MINUTE);
    assert_eq!(world.counts(), [0, 1000, 0]);
    let is_aged = |it: &LetterHeader| {
        let expected = (Reason::Auth, Some(Exhausted::MaximumEventAgeInSeconds));
        (it.cause.reason, it.cause.exhausted_retry_condition) == expected
    };
    assert!(world.dead_letters().iter().all(is_aged) && world.requests.len() < 25);
}

#[test]
fn a_sink_whose_every_request_fails_probes_but_one_bad_batch_slows_no_other() {
    let settings = json!({"retry": {"policy": "persistent"}, "batch": {"max_events": 1}});
    let mut down = World::new(settings.clone(), |_| Attempt { latency: SECOND, ..status(503) });
    down.receive(1000).run_for(10 * MINUTE);
    assert_eq!(down.ledger().health.state, SinkState::Probing);
    assert!(down.requests.len() < 40, "{} requests", down.requests.len());

    let mut up = World::new(settings, |it| if it.events == [0] { status(503) } else { taken() });
    up.receive(1).run_for(HOUR);
    assert_eq!(up.ledger().health.state, SinkState::Failing);
    up.receive(1000).run_for(Duration::ZERO);
    assert_eq!((up.counts(), up.ledger().health.state), ([1000, 0, 1], SinkState::Healthy));
}

#[test]
fn retry_after_pauses_the_whole_sink_for_an_hour_at_most_and_outlives_a_crash() {
    for (asked, expected) in [(90 * SECOND, 90_000), (5 * HOUR, 3_600_000)] {
        let mut world = World::new(json!({"batch": {"timeout": "0s"}}), move |request| {
            if request.at.is_zero() {
                Attempt { retry_after: Some(asked), ..status(429) }
            } else {
                taken()
            }
        });
        world.receive(1).run_for(SECOND).receive(1).run_for(SECOND).crash().run_for(SECOND);
        assert_eq!(world.ledger().health.state, SinkState::Throttled);
        world.run_for(6 * HOUR);
        assert_eq!(world.times_ms(), [0, expected, expected]);
        assert_eq!(world.ledger().health.state, SinkState::Healthy);
        assert_eq!(u128::from(world.ledger().throttled_milliseconds), expected);
    }
}

#[test]
fn a_retry_planned_by_a_clock_that_was_a_year_ahead_is_not_waited_for() {
    let mut has_failed = false;
    let mut world = World::new(json!({"batch": {"timeout": "0s"}}), move |_| {
        if std::mem::replace(&mut has_failed, true) { taken() } else { status(503) }
    });
    world.clock_error = jiff::SignedDuration::from_hours(365 * 24);
    world.receive(1).run_for(Duration::ZERO);
    world.clock_error = jiff::SignedDuration::ZERO;
    assert_eq!(world.run_for(MINUTE).counts(), [1, 0, 0]);
}

#[test]
fn a_refusal_that_may_have_taken_some_events_has_an_unknown_outcome() {
    let partial =
        || answer(PlatformError { is_partial: true, ..error(FailureKind::BadData, 422, "") });
    assert_eq!(ending(&always(json!({"on_doubt": "dead_letter"}), partial)).0, Reason::Ambiguous);
    assert_eq!(ending(&always(json!({}), partial)).0, Reason::Rejected);
}

#[test]
fn an_override_keeps_the_number_of_retries_unless_it_needs_more() {
    for (retry, num_requests) in [
        (json!({"delays": ["1s"]}), 4),
        (json!({"delays": ["1s", "1s", "1s", "1s", "1s"]}), 6),
        (json!({"policy": "none", "delays": ["1s"]}), 2),
        (json!({"policy": "none", "on_status": [429]}), 4),
    ] {
        assert_eq!(always(retry.clone(), || status(429)).requests.len(), num_requests, "{retry}");
    }
}

#[test]
fn a_long_hold_is_probed_at_once_after_a_restart() {
    let settings = json!({"retry": {"policy": "persistent", "delays": ["30s"]}});
    let mut world =
        World::new(settings, |it| if it.at < 65 * SECOND { status(401) } else { taken() });
    assert_eq!(world.receive(1).run_for(65 * SECOND).counts(), [0, 0, 1]);
    assert_eq!(world.crash().run_for(Duration::ZERO).counts(), [1, 0, 0]);
}

#[test]
fn a_held_batch_is_not_retried_sooner_because_others_succeed() {
    let settings = json!({"retry": {"policy": "persistent"}, "batch": {"max_events": 1}});
    let mut world = World::new(settings, |it| match it.events[..] {
        [0] => Attempt { latency: SECOND / 100, ..status(401) },
        _ => Attempt { latency: SECOND / 10, ..taken() },
    });
    for _ in 0..500 {
        world.receive(1).run_for(SECOND / 50);
    }
    let num_refused = world.requests.iter().filter(|it| it.events == [0]).count();
    assert!((2..=14).contains(&num_refused), "{num_refused} in ten seconds");
}
