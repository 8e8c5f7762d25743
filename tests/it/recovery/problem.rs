//! `outbox_damaged` shows everywhere, and a repair clears it.

use super::{
    shop::{Shop, Snapshot, WEB, events},
    *,
};
use crate::support::{Api, ProblemWatch};

#[tokio::test]
async fn lost_events_are_a_problem_until_the_outbox_is_repaired() {
    let (shop, watch) =
        (Shop::from_snapshot(Snapshot::get().await).await, ProblemWatch::start().await);
    let project = &shop.project;
    let records = pages_where(project, "name = 'chunk_records' AND pagetype = 'overflow'");
    overwrite(project, records[records.len() / 2], &ZEROS);
    shop.configure(WEB, "batch: { timeout: 0s }");
    let config = fs::read_to_string(project.path("postback.yaml")).unwrap();
    project.write("postback.yaml", watch.settings() + &config);

    let daemon = project.start().await;
    project.wait_for_status("/sinks/meta/pending", 0).await;
    let status = project.wait_for_status("/sinks/ga4/pending", 0).await;
    let sink = ["meta", "ga4"].into_iter().find(|sink| status["sinks"][sink]["lost"] != 0).unwrap();
    let loss = format!("{} of the events for `{sink}` were lost", status["sinks"][sink]["lost"]);
    let text = watch.expect_open(project, &daemon, "outbox_damaged", "").await;
    assert!(text.contains(&loss) && text.contains("`postback repair`"), "{text}");
    daemon.terminate().await.expect_code(0);

    assert!(reported_damage(project).await.is_some());
    repair(project).await;
    let daemon = project.start().await;
    watch.expect_resolved(project, &daemon, "outbox_damaged", "").await;
}

#[tokio::test]
async fn a_dedupe_that_cannot_read_its_keys_says_so_even_in_a_short_run() {
    let shop = Shop::new().await;
    shop.deliver(&events(0..100)).await.expect_code(0);
    overwrite(&shop.project, pages_where(&shop.project, "name = 'key_log'")[0], &ZEROS);
    shop.deliver(&events(100..101)).await.expect_code(0);
    let message = reported_damage(&shop.project).await.unwrap();
    assert!(message.contains("`dedupe` may let repeats pass"), "{message}");
}

#[tokio::test]
async fn the_metrics_of_a_damaged_ledger_have_the_problem_and_no_counts() {
    let shop = Shop::new().await;
    shop.deliver(&events(0..1)).await.expect_code(0);
    let page = pages_where(&shop.project, "name = 'health'")[0];
    shop.configure(WEB, "");
    let config = fs::read_to_string(shop.project.path("postback.yaml")).unwrap();
    shop.project.write("postback.yaml", format!("api: {{ address: '127.0.0.1:0' }}\n{config}"));
    let daemon = shop.project.start().await;
    overwrite(&shop.project, page, &ZEROS);
    // A commit makes the readers forget the pages that they have cached.
    daemon.send(events(1..2)).await;
    let metrics = Api::of(&daemon).await.text("/metrics").await;
    let samples = Vec::from_iter(metrics.lines().filter(|line| !line.starts_with('#')));
    assert_eq!(samples, [r#"postback_problem{code="outbox_damaged",component=""} 1"#]);
}
