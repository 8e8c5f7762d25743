//! `postback backup`, and restoring what it wrote.

use std::{cell::Cell, os::unix::fs::PermissionsExt};

use super::{
    shop::{SLOW, Shop, Snapshot, WEB, events, ids},
    *,
};

async fn restored(from: &Shop, file: &str) -> Shop {
    let shop = Shop::new().await;
    fs::create_dir(shop.project.path("data")).unwrap();
    fs::copy(from.project.path(file), shop.project.path(DATABASE)).unwrap();
    shop
}

#[tokio::test]
async fn a_backup_of_a_busy_outbox_has_all_that_was_acknowledged_before_it() {
    let shop = Shop::new().await;
    shop.configure(WEB, SLOW);
    let (daemon, num_acknowledged) = (shop.project.start().await, Cell::new(500));
    daemon.send(events(0..500)).await;
    let load = async {
        loop {
            daemon.send(events(num_acknowledged.get()..num_acknowledged.get() + 5)).await;
            num_acknowledged.update(|count| count + 5);
        }
    };
    let report = tokio::select! {
        output = shop.project.run(&["backup", "copy", "--format", "json"], "") => output,
        () = load => unreachable!(),
    };
    let (report, file) =
        (report.expect_code(0).json(), shop.project.path("copy").metadata().unwrap());
    assert_eq!((file.permissions().mode() & 0o777, &report["bytes"]), (0o600, &file.len().into()));
    assert_sound(&shop.project, "copy");

    let copy = restored(&shop, "copy").await;
    assert_eq!(report["pending"], copy.num_pending().await.iter().sum::<usize>());
    let status = copy.project.status().await;
    let num_accepted = count(&status["sources"]["web"]["accepted"]);
    assert!((500..=num_acknowledged.get() + 5).contains(&num_accepted));
    assert_eq!(status["sinks"]["ga4"]["received"], num_accepted);
}

#[tokio::test]
async fn a_restore_resends_only_where_a_duplicate_is_dropped() {
    let snapshot = Snapshot::get().await;
    let shop = Shop::from_snapshot(snapshot).await;
    shop.project.run(&["backup", "copy"], "").await.expect_code(0);
    shop.deliver("").await.expect_code(0);
    assert_eq!(shop.delivered(), snapshot.pending, "a backup leaves the original as it is");

    let copy = restored(&shop, "copy").await;
    copy.deliver(&events(0..10)).await.expect_code(3);
    assert_eq!(copy.delivered(), [snapshot.pending[0].clone(), ids(0..0)]);
    let replay = ["dlq", "replay", "--sink", "ga4", "--allow-duplicates"];
    copy.project.run(&replay, "").await.expect_code(0);
    assert_eq!(copy.delivered(), snapshot.pending);

    let copy = restored(&shop, "copy").await;
    overwrite(&copy.project, 1, &ZEROS);
    repair(&copy.project).await;
    assert_eq!(copy.num_pending().await, snapshot.num_pending(), "a backup can be repaired");
}

#[tokio::test]
async fn a_backup_holds_nothing_that_was_deleted() {
    let shop = Shop::new().await;
    shop.deliver(&events(0..5)).await.expect_code(0);
    let db = Connection::open(shop.project.path(DATABASE)).unwrap();
    db.execute_batch(
        "INSERT INTO positions VALUES ('a', 'b', replace(hex(zeroblob(9000)), '00', 'leftover'));
         DELETE FROM positions WHERE source = 'a';",
    )
    .unwrap();
    drop(db);
    shop.project.run(&["backup", "copy"], "").await.expect_code(0);
    let has_leftovers = |file| {
        memchr::memmem::find(&fs::read(shop.project.path(file)).unwrap(), b"leftover").is_some()
    };
    assert_eq!([DATABASE, "copy"].map(has_leftovers), [true, false]);
}

#[tokio::test]
async fn a_backup_replaces_a_file_only_when_forced_and_complete() {
    let shop = Shop::new().await;
    let refusal = async |args: &[&str]| shop.project.run(args, "").await.expect_code(1).stderr;
    assert!(refusal(&["backup", "copy"]).await.contains("there is no outbox"));
    shop.deliver(&events(0..5)).await.expect_code(0);
    shop.project.write("copy", "older");
    assert!(refusal(&["backup", "copy"]).await.contains("exists already"));
    assert!(refusal(&["backup", DATABASE, "--force"]).await.contains("in the data directory"));
    assert!(refusal(&["backup", "nowhere/copy"]).await.contains("nowhere/copy"));

    overwrite(&shop.project, pages_where(&shop.project, "name = 'receipts'")[0], &ZEROS);
    assert_asks_for_repair(shop.project.run(&["backup", "copy", "--force"], "").await);
    assert_eq!(fs::read(shop.project.path("copy")).unwrap(), b"older");
    assert_eq!(fs::read_dir(shop.project.path("")).unwrap().count(), 3, "the config, data, copy");

    repair(&shop.project).await;
    shop.project.run(&["backup", "copy", "--force"], "").await.expect_code(0);
    assert_sound(&shop.project, "copy");
}
