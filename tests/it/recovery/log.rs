//! The write-ahead log goes missing after a kill.

use super::{
    shop::{Shop, WEB, events, ids},
    *,
};
use crate::support::eventually;

const HOLD: &str = "batch: { timeout: 1h }";

#[tokio::test]
async fn a_missing_log_is_noticed_and_nothing_is_sent_to_ga4_twice() {
    let shop = Shop::new().await;
    shop.configure(WEB, HOLD);
    let daemon = shop.project.start().await;
    daemon.send(events(0..5)).await;
    daemon.terminate().await.expect_code(0);

    shop.configure(WEB, "batch: { timeout: 0s }");
    let daemon = shop.project.start().await;
    let before = fs::read(shop.project.path(DATABASE)).unwrap();
    daemon.send(events(5..12)).await;
    shop.project.wait_for_status("/sinks/ga4/sent", 12).await;
    daemon.kill().await;
    fs::remove_file(shop.project.path(LOG)).unwrap();
    // A slow machine may have left time for a checkpoint.
    shop.project.write(DATABASE, before);

    assert!(reported_damage(&shop.project).await.unwrap().contains("7 of the accepted"));
    let log = shop.deliver("").await.expect_code(3).stderr;
    assert!(log.contains("`-wal` file is deleted, and with them 7 of the accepted"), "{log}");
    assert_eq!(shop.delivered(), [ids(0..12), ids(0..12)]);
    assert_eq!(shop.project.dead_letters().await[0]["reason"], "ambiguous");
    assert!(reported_damage(&shop.project).await.unwrap().contains("7 of the accepted"));
    assert_eq!(repair(&shop.project).await["earlier"]["rolled_back_events"], 7);
    assert_eq!(reported_damage(&shop.project).await, None);
}

#[tokio::test]
async fn a_log_that_another_program_has_checkpointed_is_not_missed() {
    let shop = Shop::new().await;
    shop.configure(WEB, HOLD);
    let daemon = shop.project.start().await;
    daemon.send(events(0..5)).await;
    daemon.kill().await;
    assert_sound(&shop.project, DATABASE);
    assert!(!shop.project.path(LOG).exists());
    assert!(!shop.deliver("").await.expect_code(0).stderr.contains("damaged"));
}

#[tokio::test]
async fn an_idle_outbox_leaves_no_event_in_the_log_alone() {
    let shop = Shop::new().await;
    shop.configure(WEB, HOLD);
    let daemon = shop.project.start().await;
    daemon.send(events(0..5)).await;
    eventually("a checkpoint", async || {
        memchr::memmem::find(&fs::read(shop.project.path(DATABASE)).unwrap(), b"\"e4\"")
    })
    .await;
    // The writer answers this once the checkpoint has ended, and it stores no event.
    daemon.send(events(0..1)).await;
    daemon.kill().await;
    fs::remove_file(shop.project.path(LOG)).unwrap();
    assert_eq!(shop.num_pending().await, [5, 5]);
}
