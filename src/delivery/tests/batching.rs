//! How batches are formed, and the order in which they are sent.

use serde_json::json;

use super::*;

#[test]
fn a_batch_goes_when_it_is_full_or_its_time_is_up() {
    let mut world = World::new(json!({"batch": {"max_events": 3, "timeout": "2s"}}), |_| taken());
    world.receive(4).run_for(SECOND).receive(1).run_for(MINUTE);
    assert_eq!((world.sizes(), world.times_ms()), (vec![3, 2], vec![0, 2000]));
}

#[test]
fn a_batch_keeps_to_its_bytes_and_a_larger_event_goes_alone() {
    let mut world = World::new(json!({"batch": {"max_bytes": 10}}), |_| taken());
    let enlarge = |number, record: &mut NewRecord| {
        if number == 4 {
            record.body = b"{\"large\":true}";
        }
    };
    assert_eq!(world.receive_as(Lane::Fresh, 7, enlarge).run_for(MINUTE).sizes(), [3, 1, 1, 2]);
}

#[test]
fn events_with_different_keys_never_share_a_request() {
    let mut world = World::new(json!({"batch": {"max_events": 2}}), |_| taken());
    world.receive_as(Lane::Fresh, 7, |n, record| record.key = ["a", "b"][n % 2]).run_for(MINUTE);
    let keys: Vec<_> = world.requests.iter().map(|request| request.keys.concat()).collect();
    assert_eq!(keys, ["aa", "bb", "aa", "b"]);
}

#[test]
fn with_no_timeout_a_batch_fills_while_a_request_is_in_flight() {
    let settings = json!({"batch": {"timeout": "0s"}, "request": {"concurrency": 1}});
    let mut world = World::new(settings, |_| Attempt { latency: SECOND, ..taken() });
    for _ in 0..6 {
        world.receive(1).run_for(SECOND / 10);
    }
    assert_eq!(world.run_for(MINUTE).sizes(), [1, 5]);
}

#[test]
fn a_backlog_of_single_events_leaves_in_full_batches() {
    let mut world = World::new(json!({}), |_| taken());
    for _ in 0..1500 {
        world.receive(1).elapsed += SECOND;
    }
    assert_eq!(world.run_for(MINUTE).sizes(), [500; 3]);
}

#[test]
fn a_replay_shares_the_limit_and_live_traffic_goes_first() {
    let settings = json!({"rate_limit": {"requests": 10}, "batch": {"max_events": 1}});
    let mut world = World::new(settings, |_| taken());
    world.receive_as(Lane::Replay, 5000, |_, _| {});
    for _ in 0..7 * 60 {
        world.receive(1).run_for(SECOND / 7);
    }
    let live: Vec<_> = world.requests.iter().filter(|it| it.events[0] >= 5000).collect();
    let wait = |it: &&Request| it.at - SECOND / 7 * (it.events[0] - 5000) as u32;
    assert_eq!(live.len(), 420);
    assert!(live.iter().map(wait).max().unwrap() < SECOND / 7);
    assert!((580..=600).contains(&world.requests.len()), "{}", world.requests.len());
    assert_eq!(world.run_for(HOUR).counts(), [5420, 0, 0]);
}

#[test]
fn a_slow_platform_gets_enough_concurrency_to_keep_up() {
    let mut world = World::new(json!({}), |_| Attempt { latency: SECOND / 4, ..taken() });
    for _ in 0..100 {
        world.receive(1000).run_for(SECOND / 20);
    }
    let [.., pending] = world.counts();
    assert!(pending <= 6000, "{pending} pending, where a quarter of a second is 5,000");
}
