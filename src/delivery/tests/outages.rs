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
