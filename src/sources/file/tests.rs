//! Each step happens between two polls, with a clock of the test's own.

use std::{fs, io::Write, ops::Range, path::PathBuf, sync::Mutex};

use async_trait::async_trait;
use flate2::{Compression, write::GzEncoder};
use jiff::Timestamp;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::runtime::Runtime;

use super::*;
use crate::{
    outbox::AckToken,
    sources::{Ack, Checkpoint, IngestError, Submission},
};

#[derive(Default)]
struct Outbox {
    /// An order's number, or `None` for an unreadable line.
    orders: Vec<Option<u32>>,
    checkpoints: Vec<Checkpoint>,
    num_refusals: u32,
    during_commit: Option<Box<dyn FnOnce() + Send>>,
}

#[async_trait]
impl Ingest for Mutex<Outbox> {
    async fn submit(&self, submission: Arc<Submission>) -> Result<Ack, IngestError> {
        let mut outbox = self.lock().unwrap();
        if outbox.num_refusals > 0 {
            outbox.num_refusals -= 1;
            return Err(IngestError::Full);
        }
        if let Some(act) = outbox.during_commit.take() {
            act();
        }
        for input in &submission.inputs {
            let event = serde_json::from_slice::<Value>(&input.bytes).unwrap_or_default();
            outbox.orders.push(event["order_id"].as_str().map(|id| id.parse().unwrap()));
        }
        for checkpoint in &submission.checkpoints {
            outbox.checkpoints.retain(|old| old.key != checkpoint.key);
            outbox.checkpoints.extend(checkpoint.value.is_some().then(|| checkpoint.clone()));
        }
        Ok(Ack::default())
    }

    async fn checkpoints(&self) -> Result<Vec<Checkpoint>, IngestError> {
        Ok(self.lock().unwrap().checkpoints.clone())
    }

    async fn unsettled(&self, _: Vec<AckToken>) -> Result<Vec<AckToken>, IngestError> {
        Ok(Vec::new())
    }
}

struct Rig {
    dir: TempDir,
    settings: Value,
    outbox: Arc<Mutex<Outbox>>,
    source: Option<Source>,
    /// Whether the source is started anew for each poll.
    restarts: bool,
    now: Instant,
    runtime: Runtime,
}

/// Runs `test` with a source that watches it happen, and with one that is stopped meanwhile.
fn watched_and_stopped(pattern: &str, test: impl Fn(&mut Rig)) {
    test(&mut Rig::new(pattern));
    test(&mut Rig { restarts: true, ..Rig::new(pattern) });
}

impl Rig {
    fn new(pattern: &str) -> Self {
        let dir = TempDir::new().unwrap();
        let settings = json!({ "include": [dir.path().join(pattern)] });
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_time()
            .build()
            .unwrap();
        let (outbox, now) = (Arc::default(), Instant::now());
        Self { dir, settings, outbox, source: None, restarts: false, now, runtime }
    }

    fn open(&self) -> anyhow::Result<Source> {
        let context = SourceContext {
            progress: crate::progress::hidden(),
            name: "orders".into(),
            intake: self.outbox.clone(),
            defaults: Default::default(),
            stop: CancellationToken::new(),
        };
        let config = serde_json::from_value(self.settings.clone()).unwrap();
        self.runtime.block_on(Source::open(config, context))
    }

    /// What one poll stores.
    fn poll_all(&mut self) -> Vec<Option<u32>> {
        let running = self.source.take().filter(|_| !self.restarts);
        let mut source = running.unwrap_or_else(|| self.open().unwrap());
        source.watcher.start(source.read_from == ReadFrom::End).unwrap();
        source.watcher.look(self.now);
        source.watcher.read(self.now, false).unwrap();
        self.source = Some(source);
        std::mem::take(&mut self.outbox.lock().unwrap().orders)
    }

    #[track_caller]
    fn expect(&mut self, orders: impl IntoIterator<Item = u32>) {
        let mut stored = self.poll_all();
        stored.sort_unstable();
        let expected: Vec<_> = orders.into_iter().map(Some).collect();
        assert_eq!(stored, expected, "restarts: {}", self.restarts);
    }

    fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    fn append(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let mut file = fs::File::options().create(true).append(true).open(self.path(name)).unwrap();
        file.write_all(bytes.as_ref()).unwrap();
    }

    /// Keeps the inode. The time is set, because a test outruns the file system's clock.
    fn overwrite(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let later =
            fs::metadata(self.path(name)).unwrap().modified().unwrap() + Duration::from_secs(1);
        let mut file = fs::File::create(self.path(name)).unwrap();
        file.write_all(bytes.as_ref()).unwrap();
        file.set_modified(later).unwrap();
    }

    fn rename(&self, from: &str, to: &str) {
        fs::rename(self.path(from), self.path(to)).unwrap();
    }
}

fn lines(orders: Range<u32>) -> String {
    orders.map(|id| format!("{{\"event_name\":\"lead\",\"order_id\":\"{id}\"}}\n")).collect()
}

fn table(orders: impl IntoIterator<Item = u32>) -> String {
    let rows: String = orders.into_iter().map(|id| format!("lead,{id}\r\n")).collect();
    format!("Event Name,Order ID\r\n{rows}")
}

fn gzip(text: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::none());
    encoder.write_all(text.as_ref()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn files_with_one_header_or_one_first_row_are_each_read_whole() {
    watched_and_stopped("*.csv", |rig| {
        rig.append("a.csv", table([1, 2000, 3]));
        rig.append("b.csv", table([4, 5]));
        rig.expect([1, 3, 4, 5, 2000]);
        rig.append("c.csv", table([1, 6]));
        rig.expect([1, 6]);
        rig.append("a.csv", "lead,7\r\n");
        rig.expect([7]);
        rig.expect([]);
    });
}

#[test]
fn a_new_file_on_the_same_inode_is_read_whole() {
    watched_and_stopped("*.csv", |rig| {
        rig.append("a.csv", table(1..3));
        rig.expect(1..3);
        rig.overwrite("a.csv", table(3..5));
        rig.expect(3..5);
        rig.overwrite("a.csv", table(5..9));
        rig.expect(5..9);
    });
}

#[test]
fn an_export_that_is_written_again_with_more_rows_gives_those_rows() {
    watched_and_stopped("*.csv", |rig| {
        rig.append("a.csv", table(0..500));
        rig.expect(0..500);
        rig.overwrite("a.csv", table(0..300));
        rig.expect([]);
        rig.overwrite("a.csv", table(0..510));
        rig.expect(500..510);
    });
}

#[test]
fn survives_rotation_by_rename_inside_and_outside_the_pattern() {
    for pattern in ["a.log*", "*.log"] {
        watched_and_stopped(pattern, |rig| {
            rig.append("a.log", lines(0..3));
            rig.expect(0..3);
            rig.append("a.log", lines(3..5));
            rig.rename("a.log", "a.log.1");
            rig.append("a.log", lines(5..9));
            rig.expect(3..9);
            rig.append("a.log.1", lines(9..10));
            rig.expect(9..10);
        });
    }
}

#[test]
fn survives_copy_and_truncate_inside_and_outside_the_pattern() {
    for pattern in ["a.log*", "*.log"] {
        watched_and_stopped(pattern, |rig| {
            rig.append("a.log", lines(0..100));
            rig.expect(0..100);
            rig.append("a.log.1", &lines(0..100)[..2000]);
            rig.expect([]);
            rig.overwrite("a.log.1", lines(0..105));
            rig.overwrite("a.log", lines(105..300));
            rig.expect(100..300);
        });
    }
}

#[test]
fn a_copy_that_lacks_the_last_lines_is_not_read_again() {
    watched_and_stopped("a.log*", |rig| {
        rig.append("a.log", lines(0..1000));
        rig.expect(0..1000);
        rig.append("a.log.1", lines(0..900));
        rig.overwrite("a.log", lines(1000..1002));
        rig.expect(1000..1002);
    });
}

#[test]
fn survives_compression_at_every_stage() {
    watched_and_stopped("a.log*", |rig| {
        rig.append("a.log", lines(0..50));
        rig.expect(0..50);
        fs::remove_file(rig.path("a.log")).unwrap();
        rig.append("a.log", lines(100..110));
        let packed = gzip(lines(0..100));
        rig.append("a.log.1.gz", &packed[..1000]);
        rig.expect(100..110);
        rig.append("a.log.1.gz", &packed[1000..]);
        rig.expect(50..100);
        rig.rename("a.log.1.gz", "a.log.2.gz");
        rig.expect([]);
    });
}

#[test]
fn a_truncation_during_a_commit_loses_and_repeats_nothing() {
    let mut rig = Rig::new("a.log*");
    rig.expect([]);
    rig.append("a.log", lines(0..30_000));
    let (log, copy) = (rig.path("a.log"), rig.path("a.log.1"));
    rig.outbox.lock().unwrap().during_commit = Some(Box::new(move || {
        fs::copy(&log, copy).unwrap();
        fs::write(log, lines(30_000..60_000)).unwrap();
    }));
    let mut stored = [rig.poll_all(), rig.poll_all()].concat();
    stored.sort_unstable();
    assert!(stored.into_iter().eq((0..60_000).map(Some)));
}

#[test]
fn a_deleted_file_is_read_to_its_end_and_its_last_fragment_is_kept() {
    let mut rig = Rig::new("*.log");
    rig.append("a.log", lines(0..2));
    rig.expect(0..2);
    rig.append("a.log", lines(2..4) + "{\"event_na");
    fs::remove_file(rig.path("a.log")).unwrap();
    rig.expect(2..4);
    rig.now += Duration::from_secs(61);
    assert_eq!(rig.poll_all(), [None]);
}

#[test]
fn a_last_line_that_is_being_written_is_waited_for() {
    watched_and_stopped("a.*", |rig| {
        let text = lines(0..2);
        let (written, rest) = text.split_at(text.len() - 9);
        rig.append("a.log", written);
        rig.append("a.csv", table(2..3) + "le");
        rig.expect([0, 2]);
        rig.now += Duration::from_hours(9);
        rig.expect([]);
        rig.append("a.log", rest);
        rig.append("a.csv", "ad,3");
        rig.expect([1]);
        rig.append("a.csv", "4\r\n");
        rig.expect([34]);
    });
}

#[test]
fn a_whole_last_row_without_a_line_end_is_taken_in_time() {
    let mut rig = Rig::new("*.csv");
    rig.append("a.csv", table(0..2).trim_end());
    rig.expect([0]);
    rig.now += Duration::from_secs(31);
    rig.expect([1]);
    rig.append("a.csv", "\r\nlead,2\r\n");
    rig.expect([2]);
}

#[test]
fn an_event_behind_a_line_that_was_cut_short_is_taken_in_time() {
    let mut rig = Rig::new("a.log");
    rig.append("a.log", "{\"value\":1,\n".to_owned() + &lines(0..1));
    rig.expect([]);
    rig.now += Duration::from_secs(31);
    assert_eq!(rig.poll_all(), [None, Some(0)]);
}

#[test]
fn an_archive_that_is_no_gzip_is_named_and_left_unread() {
    let mut rig = Rig::new("a.log*");
    rig.append("a.log.1.xz", b"\xfd7zXZ\0\0\x04\n\xe6\n");
    rig.expect([]);
    assert!(rig.source.unwrap().watcher.faults()[0].contains("packed with xz"));
}

#[test]
fn read_from_end_passes_over_only_what_was_there_at_first() {
    watched_and_stopped("*.csv", |rig| {
        rig.settings["read_from"] = json!("end");
        rig.append("a.csv", table(0..3));
        rig.expect([]);
        rig.append("a.csv", "lead,3\r\n");
        rig.append("b.csv", table(4..6));
        rig.expect(3..6);
    });
}

#[test]
fn leaves_out_what_is_excluded_or_hidden() {
    let mut rig = Rig::new("*");
    rig.settings["exclude"] = json!(["*.tmp"]);
    for (name, orders) in [("a.log", 0..1), ("b.tmp", 1..2), (".c.log", 2..3)] {
        rig.append(name, lines(orders));
    }
    rig.expect([0]);
}

#[test]
fn a_refused_submission_is_offered_again() {
    let mut rig = Rig::new("*.log");
    rig.expect([]);
    rig.append("a.log", lines(0..3));
    rig.outbox.lock().unwrap().num_refusals = 2;
    rig.expect(0..3);
}

#[test]
fn a_source_that_replaces_another_starts_where_that_one_ended() {
    let mut rig = Rig::new("*.log");
    rig.settings["read_once"] = json!(true);
    rig.append("a.log", lines(0..3));
    let successor = rig.open().unwrap();
    rig.expect(0..3);
    rig.append("a.log", lines(3..4));
    rig.runtime.block_on(successor.run()).unwrap();
    assert_eq!(rig.outbox.lock().unwrap().orders, [Some(3)]);
}

#[test]
fn a_file_is_read_again_once_its_format_is_mended() {
    let mut rig = Rig { restarts: true, ..Rig::new("*.txt") };
    rig.append("a.txt", table(0..2));
    assert_eq!(rig.poll_all(), [None; 3]);
    rig.settings["format"] = json!("csv");
    rig.expect(0..2);
}

#[test]
fn forgets_a_file_that_has_been_gone_for_a_month() {
    let mut rig = Rig::new("*.log");
    rig.append("a.log", lines(0..1));
    rig.expect(0..1);
    let mut marks = Marks::load(rig.outbox.lock().unwrap().checkpoints.clone()).unwrap();
    let mut is_forgotten = |day: i64| {
        let now = Timestamp::from_second(day * 86_400).unwrap();
        let changes = marks.call_roll(&Default::default(), now, now);
        changes.iter().any(|change| change.value.is_none())
    };
    assert_eq!([0, 30, 31].map(&mut is_forgotten), [false, false, true]);
}

#[test]
fn thousands_of_files_that_are_away_for_a_moment_are_not_read_again() {
    let mut rig = Rig::new("in/*.log");
    fs::create_dir(rig.path("in")).unwrap();
    (0..2100).for_each(|n| rig.append(&format!("in/{n}.log"), lines(n..n + 1)));
    rig.restarts = true;
    rig.expect(0..2100);
    rig.rename("in", "away");
    rig.expect([]);
    rig.rename("away", "in");
    rig.expect([]);
}

#[test]
fn a_rotated_file_outside_the_pattern_is_let_go_once_it_is_quiet() {
    let mut rig = Rig::new("a.log");
    rig.append("a.log", lines(0..3));
    rig.expect(0..3);
    rig.rename("a.log", "a.log.1");
    rig.expect([]);
    rig.now += Duration::from_secs(61);
    rig.expect([]);
    assert!(rig.source.as_ref().unwrap().watcher.is_empty());
}

#[test]
fn utf16_that_is_cut_inside_a_character_costs_its_last_line() {
    let mut rig = Rig::new("*.gz");
    let text: Vec<_> = lines(0..2).encode_utf16().flat_map(u16::to_le_bytes).collect();
    rig.append("a.gz", gzip(&text[..text.len() - 9]));
    assert_eq!(rig.poll_all(), [Some(0), None]);
}

#[test]
fn refuses_the_offsets_of_a_newer_version() {
    let rig = Rig::new("*.log");
    let newer = Checkpoint { key: "file/version".into(), value: Some("2".into()) };
    rig.outbox.lock().unwrap().checkpoints.push(newer);
    assert!(rig.open().err().unwrap().to_string().contains("newer postback"));
}
