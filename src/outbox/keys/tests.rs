//! The key store against a model of it, and under damage.

use std::{collections::HashMap, fs, time::Duration};

use jiff::Timestamp;
use rusqlite::Connection;
use sha2::{Digest, Sha256};

use super::*;
use crate::outbox::{
    DataDir, database,
    erasure::{self, Depth, Progress},
};

const NOW: Timestamp = Timestamp::constant(1_797_840_000, 0);
const LATER: Timestamp = Timestamp::constant(1_797_940_000, 0);

fn key(n: u32) -> Key {
    *Sha256::digest(n.to_le_bytes()).first_chunk().unwrap()
}

fn space() -> KeySpace {
    KeySpace::new("test", "a")
}

/// Reads as another process would, with nothing in memory.
fn latest(db: &Connection, space: &KeySpace, key: &Key, now: Timestamp) -> Option<Found> {
    KeyStore::default().read(db, now, |keys| keys.latest(space, key)).unwrap()
}

fn all(db: &Connection, space: &KeySpace, key: &Key, limit: usize, now: Timestamp) -> Vec<Found> {
    KeyStore::default().read(db, now, |keys| keys.all(space, key, limit)).unwrap()
}

struct Fixture {
    db: Connection,
    store: KeyStore,
}

impl Fixture {
    fn new() -> Self {
        Self { db: database::in_memory().unwrap(), store: KeyStore::default() }
    }

    fn on_disk(data_dir: &DataDir) -> Self {
        let db = database::open_as_owner(data_dir).unwrap();
        db.execute_batch("PRAGMA synchronous = OFF").unwrap();
        Self { db, store: KeyStore::default() }
    }

    /// Each key's value is its number.
    fn add(&mut self, numbers: std::ops::Range<u32>) {
        let write = |n: u32| KeyWrite::add(&space(), key(n), n.to_le_bytes().into(), LATER);
        let writes: Vec<_> = numbers.map(write).collect();
        writes.chunks(16).for_each(|writes| assert!(self.commit(writes, NOW)));
    }

    fn commit(&mut self, writes: &[KeyWrite], now: Timestamp) -> bool {
        let commit = |_: &Connection, keys: &mut Keys<'_>| {
            let is_expected = keys.are_as_expected(writes)?;
            writes.iter().filter(|_| is_expected).try_for_each(|write| keys.put(write))?;
            Ok(is_expected)
        };
        self.store.write(&mut self.db, now, commit).unwrap()
    }

    /// As a writer that has just started sees it.
    fn missing(&mut self, numbers: std::ops::Range<u32>) -> Vec<u32> {
        self.store = KeyStore::default();
        let find = |_: &Connection, keys: &mut Keys<'_>| {
            let mut missing = Vec::new();
            for n in numbers.clone() {
                match keys.latest(&space(), &key(n))? {
                    Some(found) => assert_eq!(found.value, n.to_le_bytes()),
                    None => missing.push(n),
                }
            }
            Ok(missing)
        };
        self.store.write(&mut self.db, NOW, find).unwrap()
    }

    fn number(&self, query: &str) -> u64 {
        database::pragma(&self.db, query).unwrap()
    }
}

/// Two writers take turns, as a daemon and a replay do, and forget what they know at random.
#[test]
fn writers_and_readers_agree_with_a_model_through_restarts_rollbacks_and_expiry() {
    type Values = Vec<(Vec<u8>, Timestamp)>;
    for seed in 0..3 {
        let (mut rng, mut it, mut now) = (fastrand::Rng::with_seed(seed), Fixture::new(), NOW);
        let (mut other, mut reader) = (KeyStore::default(), it.store.share());
        let spaces = [space(), KeySpace::new("test", "b")];
        let mut model = HashMap::<(KeySpace, Key), Values>::new();
        for step in 0..900_u32 {
            now += Duration::from_secs(1);
            let mut pick = || (spaces[rng.usize(..8) / 7].clone(), key(rng.u32(..700)));
            let (probe, picked): (_, Vec<_>) = (pick(), (0..6).map(|_| pick()).collect());
            let writes = picked.into_iter().map(|(space, key)| {
                let value = step.to_le_bytes().repeat(rng.usize(..40));
                let expires_at = now + Duration::from_secs(rng.u64(1..200 << (2 * seed)));
                let write = KeyWrite::add(&space, key, value, expires_at);
                KeyWrite { value: write.value.filter(|_| rng.u8(..10) > 0), ..write }
            });
            let writes: Vec<_> = writes.collect();
            match rng.u8(..20) {
                0 => it.store = KeyStore::default(),
                1 | 2 => std::mem::swap(&mut it.store, &mut other),
                3 => while it.store.maintain(&mut it.db, now).unwrap() {},
                4 => {
                    let fail = |_: &Connection, keys: &mut Keys<'_>| {
                        writes.iter().try_for_each(|write| keys.put(write))?;
                        Err::<(), _>(rusqlite::Error::InvalidQuery)
                    };
                    it.store.write(&mut it.db, now, fail).unwrap_err();
                }
                5 => {
                    it.store.write(&mut it.db, now, |_, it| it.erase(&probe.0, &probe.1)).unwrap();
                    model.remove(&probe);
                }
                _ => {
                    assert!(it.commit(&writes, now));
                    for KeyWrite { space, key, value, expires_at, .. } in writes {
                        let values = model.entry((space, key)).or_default();
                        match value {
                            Some(value) => values.insert(0, (value, expires_at)),
                            None => values.clear(),
                        }
                    }
                }
            }
            let values = model.get(&probe).cloned().unwrap_or_default();
            let live = |values: &[(Vec<u8>, Timestamp)]| -> Vec<_> {
                values.iter().filter(|it| it.1 > now).map(|it| it.0.clone()).collect()
            };
            let expected = (live(&values[..values.len().min(1)]).pop(), live(&values));
            let read = |keys: &mut Keys<'_>| {
                let (space, key) = &probe;
                let all = keys.all(space, key, usize::MAX)?.into_iter().map(|it| it.value);
                Ok((keys.latest(space, key)?.map(|it| it.value), all.collect::<Vec<_>>()))
            };
            assert_eq!(reader.read(&it.db, now, read).unwrap(), expected, "{seed}, {step}");
            assert_eq!(it.store.write(&mut it.db, now, |_, it| read(it)).unwrap(), expected);
        }
    }
}

#[test]
fn merging_keeps_the_runs_few_and_loses_nothing() {
    let mut it = Fixture::new();
    it.add(0..7000);
    assert_eq!(it.missing(0..7003), [7000, 7001, 7002]);
    assert!(it.number("SELECT count(*) FROM key_runs WHERE level = 3 AND num_slices = 64") >= 2);
    assert!(it.number("SELECT count(*) FROM key_runs") <= 21, "of 218 that were written");
}

#[test]
fn a_write_is_refused_if_the_key_has_changed_since_it_was_read() {
    let mut it = Fixture::new();
    let write =
        |expected| [KeyWrite { expected, ..KeyWrite::add(&space(), key(1), vec![], LATER) }];
    assert!(it.commit(&write(Expected::Absent), NOW));
    assert!(!it.commit(&write(Expected::Absent), NOW));
    let read = Expected::Version(latest(&it.db, &space(), &key(1), NOW).unwrap().version);
    assert!(it.commit(&write(read), NOW));
    assert!(!it.commit(&write(read), NOW));
    assert_eq!(all(&it.db, &space(), &key(1), 9, NOW).len(), 2);
    assert_eq!(all(&it.db, &space(), &key(1), 1, NOW).len(), 1);
    assert!(it.commit(&write(Expected::Absent), LATER), "it has expired");
}

#[test]
fn a_full_space_evicts_its_oldest_keys_and_no_others() {
    let (mut it, other) = (Fixture::new(), KeySpace::new("test", "b"));
    it.commit(&[KeyWrite::add(&other, key(0), vec![], LATER)], NOW);
    set_quota(&it.db, &space(), 20_000).unwrap();
    it.add(0..3000);
    let KeyUsage { used_bytes, evicted, last_evicted_at, .. } = usage(&it.db).unwrap()["test:a"];
    assert!((18_000..=20_000).contains(&used_bytes), "{used_bytes}");
    assert_eq!(it.missing(0..3000), Vec::from_iter(0..evicted as u32));
    assert_eq!(last_evicted_at, Some(NOW));
    assert!(latest(&it.db, &other, &key(0), NOW).is_some());
}

#[test]
fn every_page_is_accounted_for_and_freed_when_its_keys_expire() {
    let folder = tempfile::tempdir().unwrap();
    let mut it = Fixture::on_disk(&DataDir::lock(folder.path()).unwrap());
    let empty = database::used_bytes(&it.db).unwrap();
    it.add(0..3000);
    assert_eq!(disk_bytes(&it.db).unwrap(), database::used_bytes(&it.db).unwrap() - empty);
    it.db.execute_batch("VACUUM").unwrap();
    recount(&it.db).unwrap();
    assert_eq!(disk_bytes(&it.db).unwrap(), database::used_bytes(&it.db).unwrap() - empty);
    while it.store.maintain(&mut it.db, LATER + Duration::from_mins(2)).unwrap() {}
    assert_eq!((database::used_bytes(&it.db).unwrap(), disk_bytes(&it.db).unwrap()), (empty, 0));
    assert_eq!(usage(&it.db).unwrap()["test:a"], KeyUsage::default());
}

#[test]
fn erasing_a_key_leaves_none_of_its_versions_in_the_files() {
    let folder = tempfile::tempdir().unwrap();
    let mut it = Fixture::on_disk(&DataDir::lock(folder.path()).unwrap());
    for round in 0..5 {
        it.add(round * 100..round * 100 + 100);
        it.commit(&[KeyWrite::add(&space(), key(9999), b"a secret".repeat(3), LATER)], NOW);
    }
    let is_in_a_file = |bytes: &[u8]| {
        let mut files = fs::read_dir(folder.path()).unwrap().map(|it| fs::read(it.unwrap().path()));
        files.any(|file| memchr::memmem::find(&file.unwrap(), bytes).is_some())
    };
    // A staged block is in Base64, and the repeats give the secret every alignment.
    let traces = [&b"a secret"[..], &key(9999), b"YSBzZWNy"];
    assert_eq!(traces.map(is_in_a_file), [true; 3]);
    let erase = |db: &Connection, keys: &mut Keys<'_>| {
        erasure::erase(db, Depth::WholeFile, || keys.erase(&space(), &key(9999)))
    };
    assert_eq!(it.store.write(&mut it.db, NOW, erase).unwrap(), 5);
    while erasure::step(&mut it.db).unwrap() == Progress::More {}
    assert_eq!(traces.map(is_in_a_file), [false; 3]);
    assert_eq!(it.missing(0..500), [0; 0]);
}

#[test]
fn the_key_of_a_single_event_costs_a_small_part_of_a_page() {
    let folder = tempfile::tempdir().unwrap();
    let mut it = Fixture::on_disk(&DataDir::lock(folder.path()).unwrap());
    let log_len = || fs::metadata(folder.path().join("outbox.sqlite-wal")).unwrap().len();
    it.add(0..1);
    let before = log_len();
    (1..31).for_each(|n| it.add(n..n + 1));
    // Each commit writes the page of the counters, as it would without keys.
    let num_pages = (log_len() - before) / database::PAGE_SIZE;
    assert!(num_pages <= 32, "{num_pages}");
}

#[test]
fn keys_that_are_added_after_the_end_of_the_log_was_lost_are_found() {
    let mut it = Fixture::new();
    it.add(0..640);
    let lose = "DELETE FROM key_log WHERE id IN (SELECT id FROM key_log ORDER BY id DESC LIMIT 6)";
    it.db.execute_batch(&format!("{lose}; DELETE FROM counters")).unwrap();
    it.store = KeyStore::default();
    it.add(1000..1010);
    assert_eq!([it.missing(0..500), it.missing(1000..1010)], [[0; 0]; 2]);
}

#[test]
fn a_damaged_index_loses_no_key() {
    for damage in [
        "UPDATE key_buckets SET postings = x'0102030405' WHERE id % 7 = 0",
        "DELETE FROM key_buckets",
        "DELETE FROM key_runs WHERE id = (SELECT min(id) FROM key_runs)",
    ] {
        let mut it = Fixture::new();
        it.add(0..600);
        it.db.execute(damage, []).unwrap();
        let is_found = |n| latest(&it.db, &space(), &key(n), NOW).is_some();
        assert!((0..600).step_by(13).all(is_found), "a reader, after {damage}");
        assert_eq!(it.missing(0..600), [0; 0], "{damage}");
        it.add(600..900);
        assert_eq!(it.missing(0..900), [0; 0], "{damage}");
    }
}

#[test]
fn a_damaged_block_costs_only_its_keys() {
    let mut it = Fixture::new();
    it.add(0..600);
    let second = "(SELECT id FROM key_log LIMIT 1 OFFSET 1)";
    it.db.execute(&format!("UPDATE key_log SET block = x'00' WHERE id = {second}"), []).unwrap();
    assert_eq!(it.missing(0..600), Vec::from_iter(16..32));
}

#[test]
fn no_damaged_page_of_the_key_store_stops_a_commit() {
    use std::os::unix::fs::FileExt;

    let folder = tempfile::tempdir().unwrap();
    let data_dir = DataDir::lock(folder.path()).unwrap();
    let mut it = Fixture::on_disk(&data_dir);
    it.add(0..1000);
    let pages = "SELECT pageno - 1 FROM dbstat WHERE name GLOB 'key_*'";
    let pages: Vec<u64> = (it.db.prepare(pages).unwrap().query_map([], |row| row.get(0)).unwrap())
        .map(Result::unwrap)
        .collect();
    drop(it);
    let path = folder.path().join("outbox.sqlite");
    let intact = fs::read(&path).unwrap();
    assert!(pages.len() > 6);
    for page in pages {
        fs::write(&path, &intact).unwrap();
        let file = fs::File::options().write(true).open(&path).unwrap();
        file.write_all_at(&[0xa5; 16 << 10], page * database::PAGE_SIZE).unwrap();
        let mut it = Fixture::on_disk(&data_dir);
        it.missing(0..1000);
        it.add(1000..1200);
    }
}

#[test]
fn a_filter_passes_its_own_hashes_and_few_others() {
    let postings: Vec<_> = (0..256).map(|n| run::Posting::new(&key(n), 0)).collect();
    let filter = filter::Filter::new(&postings);
    assert!(postings.iter().all(|posting| filter.may_contain(posting.hash)));
    let num_passed = (256..10_256).filter(|&n| filter.may_contain(run::hash(&key(n)))).count();
    assert!(num_passed < 200, "{num_passed} of 10,000");
}
