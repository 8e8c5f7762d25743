//! `postback repair`.

use std::{os::unix::fs::PermissionsExt, path::Path, time::Duration};

use super::{
    shop::{SLOW, Shop, Snapshot, WEB, events},
    *,
};
use crate::support::Daemon;

#[tokio::test]
async fn no_pending_event_is_lost_with_a_page_that_holds_no_records() {
    let snapshot = Snapshot::get().await;
    let shop = Shop::from_snapshot(snapshot).await;
    let roots = pages_where(&shop.project, "path = '/' OR name = 'sqlite_schema'");
    let first_free_page = u32::from_be_bytes(snapshot.database[32..36].try_into().unwrap());
    const POINTER_MAP: u32 = 2;
    let mut garbage = ZEROS;
    fastrand::Rng::with_seed(1).fill(&mut garbage);
    for page in roots.into_iter().chain([POINTER_MAP, first_free_page]) {
        println!("page {page}");
        shop.project.write(DATABASE, &snapshot.database);
        overwrite(&shop.project, page, if page % 2 == 0 { &garbage } else { &ZEROS });
        let damaged = fs::read(shop.project.path(DATABASE)).unwrap();

        let report = repair(&shop.project).await;
        let original = Path::new(report["original"].as_str().unwrap());
        assert!(fs::read(original.join("outbox.sqlite")).unwrap() == damaged);
        assert_sound(&shop.project, DATABASE);
        let mut expected = snapshot.num_pending();
        if report["damaged_tables"].get("chunks").is_some() {
            // The 20 settled events of each sink's first chunk can no longer be told from the rest.
            expected = expected.map(|num_pending| num_pending + 20);
            assert_eq!(report["sinks"]["ga4"]["outcome_unknown"], expected[1]);
        }
        assert_eq!(shop.num_pending().await, expected, "{report}");
    }
}

#[tokio::test]
async fn a_lost_schema_is_recovered_after_a_vacuum_has_moved_the_tables() {
    let snapshot = Snapshot::get().await;
    let shop = Shop::from_snapshot(snapshot).await;
    let roots = pages_where(&shop.project, "path = '/'");
    Connection::open(shop.project.path(DATABASE)).unwrap().execute_batch("VACUUM").unwrap();
    assert_ne!(pages_where(&shop.project, "path = '/'"), roots);
    overwrite(&shop.project, 1, &ZEROS);
    assert_eq!(repair(&shop.project).await["damaged_tables"], serde_json::json!({}));
    assert_eq!(shop.num_pending().await, snapshot.num_pending());
}

#[tokio::test]
async fn a_page_of_records_costs_only_the_records_on_it() {
    let snapshot = Snapshot::get().await;
    let shop = Shop::from_snapshot(snapshot).await;
    let records = pages_where(&shop.project, "name = 'chunk_records' AND pagetype = 'overflow'");
    overwrite(&shop.project, records[records.len() / 2], &ZEROS);
    let text = shop.project.run(&["repair"], "").await.expect_code(0).stdout;
    assert!(text.contains("The damaged files are kept in") && text.contains("LOST"), "{text}");
    let mode = fs::metadata(shop.project.path(DATABASE)).unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);

    assert!(!shop.deliver("").await.expect_code(0).stderr.contains("damaged"));
    let status = shop.project.status().await;
    let total = |key| count(&status["sinks"]["meta"][key]) + count(&status["sinks"]["ga4"][key]);
    let num_missing = snapshot.num_pending().iter().sum::<usize>()
        - shop.delivered().iter().map(|ids| ids.len()).sum::<usize>();
    assert_eq!([total("lost"), total("dropped")], [num_missing; 2]);
    assert!((1..=PAGE_SIZE / 150).contains(&num_missing), "no record is under 150 bytes");
}

#[tokio::test]
async fn what_a_kill_left_in_the_log_is_salvaged_too() {
    let snapshot = Snapshot::get().await;
    let shop = Shop::from_snapshot(snapshot).await;
    let untouched = pages_where(&shop.project, "name = 'positions'")[0];
    shop.configure(WEB, SLOW);
    let daemon = shop.project.start().await;
    daemon.send(events(5000..5200)).await;
    let refusal = shop.project.run(&["repair"], "").await.expect_code(1).stderr;
    assert!(refusal.contains("is running") && refusal.contains("stop it first"), "{refusal}");
    daemon.kill().await;
    overwrite(&shop.project, untouched, &ZEROS);

    let report = repair(&shop.project).await;
    assert!(report["damaged_tables"]["positions"].as_str().unwrap().contains("twice"), "{report}");
    assert!(Path::new(report["original"].as_str().unwrap()).join("outbox.sqlite-wal").exists());
    assert_eq!(report["rolled_back_events"], Value::Null);
    assert_eq!(shop.project.status().await["sinks"]["meta"]["received"], 50 + 1500 + 200);
}

#[tokio::test]
async fn a_sound_outbox_is_left_as_it_is_and_a_missing_one_is_not_made() {
    let shop = Shop::new().await;
    assert!(shop.project.run(&["repair"], "").await.expect_code(1).stderr.contains("no outbox"));
    assert!(!shop.project.path("data").exists());
    shop.deliver(&events(0..5)).await.expect_code(0);
    let before = fs::read(shop.project.path(DATABASE)).unwrap();
    assert_eq!(repair(&shop.project).await["original"], Value::Null);
    assert!(fs::read(shop.project.path(DATABASE)).unwrap() == before);
}

#[tokio::test]
async fn a_truncated_outbox_keeps_what_is_left() {
    let snapshot = Snapshot::get().await;
    let shop = Shop::from_snapshot(snapshot).await;
    shop.project.write(DATABASE, &snapshot.database[..snapshot.database.len() * 3 / 4]);
    assert_asks_for_repair(shop.deliver("").await);
    let meta = &repair(&shop.project).await["sinks"]["meta"];
    assert!(count(&meta["lost"]) > 0 && count(&meta["pending"]) > 0, "{meta}");
    assert_eq!(count(&meta["lost"]) + shop.num_pending().await[0], snapshot.num_pending()[0]);
}

#[tokio::test]
async fn an_outbox_of_version_1_is_recognized_without_its_first_page() {
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/outbox-v1");
    let project = Project::new(&fs::read_to_string(fixture.join("postback.yaml")).unwrap());
    let packed = fs::File::open(fixture.join("outbox.sqlite.gz")).unwrap();
    fs::create_dir(project.path("data")).unwrap();
    let mut database = fs::File::create(project.path(DATABASE)).unwrap();
    std::io::copy(&mut flate2::read::GzDecoder::new(packed), &mut database).unwrap();
    project.run(&["backup", "copy"], "").await.expect_code(0);
    assert_eq!(fs::read(project.path("copy")).unwrap()[60..64], [0, 0, 0, 1], "the same format");

    overwrite(&project, 1, &ZEROS);
    repair(&project).await;
    let sink = &project.status().await["sinks"]["partner"];
    assert_eq!([&sink["sent"], &sink["dead_lettered"], &sink["pending"]], [2, 2, 4]);
}

#[tokio::test]
async fn a_repair_that_was_killed_is_done_again() {
    let snapshot = Snapshot::get().await;
    let shop = Shop::from_snapshot(snapshot).await;
    let damage = || {
        shop.project.write(DATABASE, &snapshot.database);
        overwrite(&shop.project, 1, &ZEROS);
    };
    for delay in [5, 20, 50, 100, 200] {
        damage();
        let killed = Daemon::spawn(shop.project.command(&["repair"]));
        tokio::time::sleep(Duration::from_millis(delay)).await;
        killed.kill().await;
        repair(&shop.project).await;
        assert_eq!(shop.num_pending().await, snapshot.num_pending());
    }

    // The last moments are too short to hit, so these are what a kill then leaves.
    for is_replaced in [false, true] {
        damage();
        let working = shop.project.path("data/outbox.repairing");
        let original = repair(&shop.project).await["original"].take();
        fs::rename(original.as_str().unwrap(), working).unwrap();
        if !is_replaced {
            fs::remove_file(shop.project.path(DATABASE)).unwrap();
        }
        assert_asks_for_repair(shop.deliver("").await);
        assert!(repair(&shop.project).await["original"].is_string());
        assert_eq!(shop.num_pending().await, snapshot.num_pending());
    }
}
