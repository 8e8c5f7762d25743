//! An event whose outcome is unknown is resent only within the deduplication window.

use serde_json::json;

use super::*;
use crate::outbox::Reason;

fn with_window(platform: impl FnMut(&Request) -> Attempt + 'static) -> World {
    World::new(json!({"dedup_window": true, "batch": {"max_events": 2, "timeout": "1h"}}), platform)
}

fn restart_after(world: &mut World, downtime: Duration) -> [u64; 3] {
    world.elapsed += downtime;
    world.platform = Box::new(|_| taken());
    world.crash().run_for(2 * HOUR).counts()
}

#[test]
fn a_request_in_flight_at_a_crash_is_resent_only_within_the_window() {
    for (downtime, counts) in [(47 * HOUR, [3, 0, 0]), (72 * HOUR, [1, 2, 0])] {
        let mut world = with_window(|_| Attempt { latency: HOUR, ..taken() });
        // The third event waits for its batch to fill, and so was never sent.
        world.receive(3).run_for(SECOND);
        assert_eq!(restart_after(&mut world, downtime), counts);
        assert!(world.dead_letters().iter().all(|it| it.cause.reason == Reason::Ambiguous));
    }
}

#[test]
fn a_retry_after_the_window_is_ambiguous_if_any_attempt_may_have_arrived() {
    let first_attempts: [(fn() -> Attempt, _); 4] =
        [(timeout, 0), (|| status(503), 0), (|| status(429), 2), (refused_connection, 2)];
    for (first_attempt, num_sent) in first_attempts {
        let mut world =
            with_window(
                move |it| if it.at.is_zero() { first_attempt() } else { refused_connection() },
            );
        assert_eq!(world.receive(2).run_for(SECOND).requests.len(), 2);
        assert_eq!(restart_after(&mut world, 72 * HOUR), [num_sent, 2 - num_sent, 0]);
        assert!(world.dead_letters().iter().all(|it| it.cause.reason == Reason::Ambiguous));
    }
}

#[test]
fn the_window_counts_from_the_first_request_and_not_from_intake() {
    let mut world = with_window(|it| if it.at < 73 * HOUR { status(503) } else { taken() });
    world.receive(2).elapsed += 72 * HOUR;
    assert_eq!(world.run_for(SECOND).requests.len(), 2);
    assert_eq!(restart_after(&mut world, 47 * HOUR), [2, 0, 0]);
}

#[test]
fn a_platform_that_states_no_window_is_resent_to_at_any_age() {
    let mut world = World::new(json!({"batch": {"timeout": "0s"}}), |_| timeout());
    world.receive(2).run_for(SECOND);
    assert_eq!(restart_after(&mut world, 72 * HOUR), [2, 0, 0]);
}

#[test]
fn a_damaged_state_byte_costs_only_its_record_and_is_named() {
    let mut world = with_window(|_| taken());
    world.receive(3);
    world.store.set_state_bytes(&world.sink.queue, &[0, 0x41, 0]);
    assert_eq!(restart_after(&mut world, SECOND), [2, 1, 0]);
    let cause = world.dead_letters().remove(0).cause;
    assert_eq!((cause.reason, cause.error_code.as_str()), (Reason::Ambiguous, "damaged"));
}

#[test]
fn an_old_backlog_that_is_in_flight_at_a_crash_is_resent_after_a_quick_restart() {
    let mut world = with_window(|_| Attempt { latency: HOUR, ..taken() });
    world.receive(2).elapsed += 72 * HOUR;
    assert_eq!(world.run_for(SECOND).requests.len(), 1);
    assert_eq!(restart_after(&mut world, SECOND), [2, 0, 0]);
}

/// A sink that has just had a hundred requests succeed.
fn busy() -> World {
    let mut world = with_window(|_| taken());
    (0..100).for_each(|_| _ = world.receive(2).run_for(SECOND / 100));
    world
}

/// Polls a batch of two new events, and returns whether it must wait for its mark. Nothing is
/// committed.
fn must_wait(world: &mut World) -> bool {
    let now = world.receive(2).now();
    while let Some(request) = world.dispatcher.poll_read(now) {
        let page = world.store.read_page(&world.sink.queue, &request);
        world.dispatcher.handle_page(request.lane, page, now);
    }
    let batch = world.dispatcher.poll_send(now).unwrap();
    world.dispatcher.must_record_first(&batch)
}

#[test]
fn a_request_that_a_busy_sink_sends_before_its_mark_is_still_known_after_a_crash() {
    assert!(must_wait(&mut with_window(|_| taken())));
    for (downtime, counts) in [(47 * HOUR, [202, 0, 0]), (72 * HOUR, [200, 2, 0])] {
        let mut world = busy();
        assert!(!must_wait(&mut world));
        // The second crash comes before the sink has read anything.
        assert_eq!(restart_after(world.crash(), downtime), counts);
    }
}

#[test]
fn a_sink_that_goes_quiet_or_stops_flags_no_unsent_event() {
    let endings: [fn(&mut World); 2] = [|it| _ = it.run_for(SECOND), |it| it.dispatcher.stop()];
    for end in endings {
        let mut world = busy();
        end(world.receive(1));
        world.commit();
        assert_eq!(restart_after(&mut world, 72 * HOUR), [201, 0, 0]);
    }
}

#[test]
fn a_lease_does_not_reach_back_to_events_that_have_waited() {
    let mut world = with_window(|_| taken());
    world.receive_as(Lane::Fresh, 1, |_, record| record.key = "rare");
    (0..400).for_each(|_| _ = world.receive(2).run_for(SECOND / 100));
    assert_eq!(restart_after(&mut world, 72 * HOUR), [801, 0, 0]);
}

#[test]
fn a_lease_does_not_cover_events_that_arrive_before_it_is_recovered() {
    let mut world = busy();
    world.elapsed += 72 * HOUR;
    assert_eq!(restart_after(world.receive(2), Duration::ZERO), [202, 0, 0]);
}
