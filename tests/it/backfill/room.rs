//! A backfill leaves room for live events, and waits behind them.

use super::*;

const SMALL_OUTBOX: &str = "outbox: { max_size: 1MiB }";
const SMALL_BUFFER: &str = "buffer: { max_size: 200KiB },";

#[tokio::test]
async fn a_stuck_backfill_leaves_room_for_live_events_and_the_next_one_finishes() {
    for (outbox, buffer) in [(SMALL_OUTBOX, ""), ("", SMALL_BUFFER)] {
        let project = with_history(purchases(0..3000)).await;
        let (platform, is_fixed) = broken_platform(|_| Answer::status(503)).await;
        let settings = format!("{buffer} retry: {{ delays: [300ms], max_retries: 185 }}");
        let sink = meta("late", 2, &platform, &settings);
        project.write("postback.yaml", config(&format!("{HTTP}\n{outbox}"), &sink));
        let daemon = project.start().await;
        let stuck = summary(&project, &["--wait", "1s"], 3).await;
        assert_eq!(stuck["unfinished"], "sink_stuck");
        daemon.send(purchases(3000..3100)).await;
        daemon.send(purchases([3100])).await;
        is_fixed.store(true, Ordering::SeqCst);
        summary(&project, &[], 0).await;
        project.wait_for_status("/sinks/late/pending", 0).await;
        assert_eq!(accepted(&platform), ids(0..3101));
    }
}

#[tokio::test]
async fn its_own_dead_letters_do_not_fill_the_buffer() {
    let project = with_history(purchases(0..1000)).await;
    let platform = Receiver::start(|_| Answer::status(503)).await;
    let settings = format!("{SMALL_BUFFER} retry: {{ max_retries: 0 }}");
    project.write("postback.yaml", config(HTTP, &meta("late", 2, &platform, &settings)));
    assert_eq!(summary(&project, &[], 3).await["unfinished"], "no_room");
    project.start().await.send(purchases([1000])).await;
}

#[tokio::test]
async fn a_live_event_overtakes_a_backfill_that_the_rate_limit_holds_up() {
    let (project, platform) = (with_history(purchases(0..200)).await, Receiver::accepting().await);
    let settings = "batch: { timeout: 0s, max_events: 1 }, rate_limit: { requests: 2 }";
    project.write("postback.yaml", config(HTTP, &meta("late", 2, &platform, settings)));
    let daemon = project.start().await;
    assert_eq!(summary(&project, &["--wait", "0s"], 3).await["queued"], 200);
    platform.wait_for_requests(1).await;
    daemon.send(purchases([200])).await;
    let has_live_event = async || accepted(&platform).contains(&"e200".into()).then_some(());
    crate::support::eventually("the live event", has_live_event).await;
    assert!(accepted(&platform).len() < 150);
}
