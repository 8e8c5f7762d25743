//! A sink whose requests fail: what it reports, how it slows down, and how it recovers.

use serde_json::json;

use super::*;
use crate::outbox::SinkState;

fn health(world: &World) -> (SinkState, Option<Timestamp>) {
    let health = world.ledger().health;
    (health.state_at(world.now().wall), health.since)
}

#[test]
fn a_sink_stays_failing_or_held_across_a_restart_until_a_request_succeeds() {
    let paused = || Attempt { retry_after: Some(SECOND), ..status(429) };
    for (failure, policy, state) in [
        ((|| status(503)) as fn() -> Attempt, "standard", SinkState::Failing),
        (|| status(503), "deferred", SinkState::Failing),
        (paused, "deferred", SinkState::Failing),
        (|| status(401), "persistent", SinkState::Held),
    ] {
        let settings = json!({"retry": {"policy": policy}, "batch": {"timeout": "0s"}});
        let mut world = World::new(settings, move |_| failure());
        world.run_for(HOUR).receive(1).run_for(MINUTE);
        world.platform = Box::new(|_| Attempt { latency: 5 * SECOND, ..taken() });
        world.crash().run_for(SECOND).crash().receive(1).run_for(SECOND);
        assert_eq!(health(&world), (state, Some(START + HOUR)), "{policy}");
        assert_eq!(health(world.run_for(MINUTE)), (SinkState::Healthy, None), "{policy}");
    }
}

/// A sink like GA4: one event a request, and no deduplication.
fn like_ga4(policy: &str, platform: impl FnMut(&Request) -> Attempt + 'static) -> World {
    let retry = json!({"policy": policy});
    World::new(json!({"idempotent": false, "batch": {"max_events": 1}, "retry": retry}), platform)
}

fn after_100_ms(attempt: Attempt) -> Attempt {
    Attempt { latency: SECOND / 10, ..attempt }
}

#[test]
fn a_short_outage_costs_a_few_probes_and_not_the_backlog() {
    for failure in [refused_connection as fn() -> Attempt, || status(429)] {
        for policy in ["none", "standard", "best_effort", "persistent"] {
            let mut world = like_ga4(policy, move |request| match request.at < 3 * SECOND {
                true => Attempt { latency: SECOND / 1000, ..failure() },
                false => after_100_ms(taken()),
            });
            let [sent, dead_lettered, pending] = world.receive(5000).run_for(MINUTE).counts();
            let num_failed = world.requests.iter().filter(|it| it.at < 3 * SECOND).count() as u64;
            assert!(num_failed <= 12 && pending == 0, "{policy}: {num_failed} failed, {sent} sent");
            assert_eq!(dead_lettered, if policy == "none" { num_failed } else { 0 }, "{policy}");
        }
    }
}

#[test]
fn after_a_minute_of_probes_each_event_gets_its_policys_attempts_and_no_more() {
    for (policy, num_attempts) in
        [("none", 1), ("standard", 4), ("best_effort", 3), ("deferred", 1)]
    {
        let mut world =
            like_ga4(policy, |_| Attempt { latency: SECOND / 1000, ..refused_connection() });
        world.receive(500).run_for(MINUTE);
        assert!(world.requests.len() < 30, "{policy}: {} requests", world.requests.len());
        assert_eq!(health(&world), (SinkState::Probing, Some(START + SECOND / 1000)));
        world.run_for(MINUTE);
        assert_eq!(
            (world.requests.len(), health(&world).0),
            (500 * num_attempts, SinkState::Failing)
        );
    }
}

#[test]
fn stray_failures_do_not_slow_a_sink() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut world = like_ga4("none", move |_| {
        after_100_ms(if rng.u8(..100) == 0 { status(503) } else { taken() })
    });
    let per_second = world.receive(20_000).run_for(30 * SECOND).requests.len() / 30;
    println!("{per_second} requests a second");
    assert!(per_second >= 600, "{per_second} requests a second");
}

#[test]
fn a_platform_that_fails_under_load_is_sent_less() {
    let mut ends = std::collections::VecDeque::new();
    let mut world = like_ga4("none", move |request| {
        ends.retain(|&end| end > request.at);
        ends.push_back(request.at + SECOND / 10);
        after_100_ms(if ends.len() > 20 { status(503) } else { taken() })
    });
    let [sent, dead_lettered, _] = world.receive(5000).run_for(MINUTE).counts();
    assert!(sent > 4700 && sent + dead_lettered == 5000, "{sent} sent, {dead_lettered} failed");
}

#[test]
fn the_first_success_wakes_the_backlog_also_after_a_restart() {
    for restarts in [false, true] {
        let retry = json!({"policy": "persistent", "max_event_age": "61m"});
        let settings = json!({"retry": retry, "batch": {"max_events": 50, "timeout": "0s"}});
        let mut world = World::new(settings, |it| if it.at < HOUR { status(503) } else { taken() });
        assert_eq!(world.receive(200).run_for(HOUR).counts(), [0, 0, 200]);
        if restarts {
            world.crash();
        }
        assert_eq!(world.receive(1).run_for(SECOND).counts(), [201, 0, 0]);
    }
}

#[test]
fn a_success_wakes_no_batch_that_fails_by_itself_or_has_a_promised_time() {
    let too_early = || answer(error(FailureKind::TooEarly { wait: HOUR }, 200, ""));
    for (policy, failure, most_requests) in [
        ("persistent", (|| status(503)) as fn() -> Attempt, 15),
        ("persistent", too_early, 1),
        ("deferred", || status(503), 1),
    ] {
        let settings = json!({"retry": {"policy": policy}, "batch": {"max_events": 1}});
        let mut world = World::new(settings, move |request| {
            after_100_ms(if request.events == [0] { failure() } else { taken() })
        });
        (0..200).for_each(|_| _ = world.receive(1).run_for(5 * SECOND));
        let num_requests = world.requests.iter().filter(|it| it.events == [0]).count();
        assert!(num_requests <= most_requests, "{policy}: {num_requests}");
    }
}

/// A partner that answers 404 to every tenth event, after 10,000 have come within 20 seconds.
fn partly_not_found() -> World {
    let settings = json!({"retry": {"policy": "persistent"}, "batch": {"max_events": 1}});
    let mut world = World::new(settings, |request| {
        let attempt = if request.events[0] % 10 == 3 { status(404) } else { taken() };
        Attempt { latency: SECOND / 100, ..attempt }
    });
    (0..200).for_each(|_| _ = world.receive(50).run_for(SECOND / 10));
    world
}

#[test]
fn events_that_are_held_while_others_pass_back_off() {
    let mut world = partly_not_found();
    assert_eq!(world.run_for(4 * SECOND).counts(), [9000, 0, 1000]);
    let num_repeats = |world: &World| world.requests.len() - world.num_events;
    println!("{} repeats in 24 s", num_repeats(&world));
    assert!(num_repeats(&world) <= 1100, "{}", num_repeats(&world));
    (0..100).for_each(|_| _ = world.receive(1).run_for(5 * SECOND));
    let times = world.requests.iter().filter(|it| it.events == [3]).map(|it| it.at.as_secs());
    let times: Vec<_> = times.collect();
    let last_waits = times.windows(2).rev().map(|pair| pair[1] - pair[0]);
    let is_doubling = last_waits.zip([240, 120, 60, 30]).all(|(wait, least)| wait >= least);
    assert!(is_doubling && (6..=7).contains(&times.len()), "{times:?}");
}

#[test]
fn events_that_have_backed_off_are_reported_as_held_and_tried_at_once_after_a_reload() {
    let mut world = partly_not_found();
    assert_eq!(health(world.run_for(2 * MINUTE)).0, SinkState::Held);
    world.platform = Box::new(|_| taken());
    assert_eq!(world.crash().run_for(SECOND).counts(), [10_000, 0, 0]);
}
