//! `outbox_damaged` shows everywhere, and a repair clears it.

use super::{
    shop::{Shop, Snapshot, WEB},
    *,
};
use crate::support::ProblemWatch;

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
