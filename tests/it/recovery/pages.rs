//! What a running pipeline does when it meets a damaged page.

use super::{
    shop::{SLOW, Shop, Snapshot, WEB, events},
    *,
};
use crate::support::{Answer, Receiver};

#[tokio::test]
async fn a_zeroed_page_of_a_long_backlog_costs_no_more_than_its_chunk() {
    let shop = Shop::new().await;
    shop.configure(WEB, SLOW);
    let daemon = shop.project.start().await;
    for start in (0..20_000).step_by(1000) {
        daemon.send(events(start..start + 1000)).await;
    }
    daemon.terminate().await.expect_code(0);
    let records = pages_where(&shop.project, "name = 'chunk_records' AND pagetype = 'overflow'");
    overwrite(&shop.project, records[records.len() / 4], &ZEROS);

    let log = shop.deliver("").await.expect_code(3).stderr;
    let (status, delivered) = (shop.project.status().await, shop.delivered());
    let lost = ["meta", "ga4"].map(|sink| count(&status["sinks"][sink]["lost"]));
    assert_eq!([delivered[0].len() + lost[0], delivered[1].len() + lost[1]], [20_000; 2]);
    let num_lost = lost[0] + lost[1];
    assert!((1..=1000).contains(&num_lost), "{lost:?}");
    assert!(log.contains(&format!("damaged: {num_lost} of the events for `")), "{log}");
}

#[tokio::test]
async fn damaged_receipts_fail_no_delivery() {
    let snapshot = Snapshot::get().await;
    let shop = Shop::from_snapshot(snapshot).await;
    overwrite(&shop.project, pages_where(&shop.project, "name = 'receipts'")[0], &ZEROS);
    let log = shop.deliver("").await.expect_code(0).stderr;
    assert!(log.contains("so far that has cost no event"), "{log}");
    assert_eq!((shop.delivered(), shop.num_pending().await), (snapshot.pending.clone(), [0, 0]));
    assert_asks_for_repair(shop.project.run(&["trace", "e1"], "").await);
}

#[tokio::test]
async fn records_that_a_repair_can_recover_are_not_given_up() {
    let snapshot = Snapshot::get().await;
    let shop = Shop::from_snapshot(snapshot).await;
    let interior = pages_where(&shop.project, "name = 'chunk_records' AND pagetype = 'internal'");
    overwrite(&shop.project, interior[0], &ZEROS);
    assert_asks_for_repair(shop.deliver("").await);
    assert_eq!(shop.num_pending().await, snapshot.num_pending());
    repair(&shop.project).await;
    shop.deliver("").await.expect_code(0);
    assert_eq!(shop.delivered(), snapshot.pending);
}

#[tokio::test]
async fn a_sink_that_cannot_record_its_outcomes_does_not_hold_up_a_stop() {
    let shop = Shop::from_snapshot(Snapshot::get().await).await;
    // The first thing that a sink writes is that it has no lease.
    overwrite(&shop.project, pages_where(&shop.project, "name = 'send_leases'")[0], &ZEROS);
    assert_asks_for_repair(shop.deliver("").await);
    repair(&shop.project).await;

    overwrite(&shop.project, pages_where(&shop.project, "name = 'pauses'")[0], &ZEROS);
    let refusing = Receiver::start(|_| Answer::status(503)).await;
    let shop = Shop { meta: refusing, ..shop };
    shop.configure(WEB, "");
    let daemon = shop.project.start().await;
    daemon.wait_for_log("cannot write to the outbox.*postback repair").await;
    let stderr = daemon.terminate().await.expect_code(1).stderr;
    assert!(stderr.contains("stopped without recording the latest outcomes"), "{stderr}");
}
