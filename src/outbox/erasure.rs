//! Removes deleted data from the outbox's files.
//!
//! SQLite leaves a deleted row in its free pages and in the write-ahead log, and may leave pieces
//! of it in the unused parts of other pages. So [`erase`] overwrites the row, and records in the
//! same transaction that the files must be cleaned. Each [`step`] does a part of that, in the
//! daemon or in a command, and a kill only postpones it.

use std::time::{Duration, Instant};

use rusqlite::{Connection, OptionalExtension, params};
use tracing::warn;

use super::{
    database::{self, BUSY_TIMEOUT},
    migrations,
    recount::recount,
    sql, vacuum,
};

/// A rewrite delays every commit, so a larger outbox is rewritten once it has shrunk to this.
const MAX_REWRITE_BYTES: u64 = 128 << 20;
/// Commits wait while the log is emptied, so that waits only this long for a reader.
const READER_TIMEOUT: Duration = Duration::from_millis(50);
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const MIN_PAUSE: Duration = Duration::from_secs(4);
const MAX_PAUSE: Duration = Duration::from_secs(60);
/// A pause is this many times as long as the cleaning before it.
const PAUSE_FACTOR: u32 = 20;

/// How much of the files is cleaned after a deletion.
#[derive(Clone, Copy, PartialEq)]
pub enum Depth {
    /// The free pages are released and the log is emptied. For what is deleted all the time.
    FreePages = 0,
    /// The database is also rewritten, which clears the unused parts of its pages.
    WholeFile = 1,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Progress {
    Done,
    /// The next step may follow at once.
    More,
    /// A query is still reading the log.
    Blocked,
}

/// Runs `delete`, inside the caller's transaction, so that what it deletes leaves the files.
pub fn erase<T>(
    db: &Connection,
    depth: Depth,
    delete: impl FnOnce() -> rusqlite::Result<T>,
) -> rusqlite::Result<T> {
    // A freed page may be reused before it is released, and would keep the end of its old content.
    let deleted = sql::overwriting(db, delete)?;
    request(db, depth)?;
    Ok(deleted)
}

/// Asks for the files to be cleaned of all that has been deleted so far.
pub fn request(db: &Connection, depth: Depth) -> rusqlite::Result<()> {
    if has_requests_table(db)? {
        db.prepare_cached("UPDATE erasure SET num_requested = num_requested + 1 WHERE depth <= ?")?
            .execute([depth as u8])?;
    }
    Ok(())
}

/// Does the next part of the cleaning that was requested, if any was.
pub fn step(db: &mut Connection) -> rusqlite::Result<Progress> {
    let rewrite_request = match pending(db, Depth::WholeFile)? {
        Some(request) if database::used_bytes(db)? <= MAX_REWRITE_BYTES => Some(request),
        _ => None,
    };
    let request = pending(db, Depth::FreePages)?;
    if request.or(rewrite_request).is_none() {
        return Ok(Progress::Done);
    }
    if sql::write(db, vacuum::release_pages)? > 0 {
        return Ok(Progress::More);
    }
    // A rewrite needs room on the disk. The rest is done even if it fails.
    let rewritten = rewrite_request.map_or(Ok(()), |request| rewrite(db, request));
    if !truncate_log(db)? {
        return rewritten.map(|()| Progress::Blocked);
    }
    request.map_or(Ok(()), |request| mark_done(db, Depth::FreePages, request))?;
    rewritten.map(|()| Progress::Done)
}

/// Does a requested rewrite whatever the outbox's size, for a process that delays no daemon.
pub fn rewrite_now(db: &mut Connection) -> rusqlite::Result<()> {
    pending(db, Depth::WholeFile)?.map_or(Ok(()), |request| rewrite(db, request))
}

/// Whether a rewrite is put off, because the outbox is too large.
pub fn awaits_rewrite(db: &Connection) -> rusqlite::Result<bool> {
    Ok(pending(db, Depth::WholeFile)?.is_some() && database::used_bytes(db)? > MAX_REWRITE_BYTES)
}

/// Paces the daemon's cleaning, so that constant deletions cost a small share of the writer's time.
pub struct Eraser {
    paused_until: Instant,
    time_spent: Duration,
    is_failing: bool,
}

impl Eraser {
    pub fn new() -> Self {
        let paused_until = Instant::now() + FIRST_PAUSE;
        Self { paused_until, time_spent: Duration::ZERO, is_failing: false }
    }

    /// Takes a step if one is due. Returns whether another is due at once.
    pub fn maintain(&mut self, db: &mut Connection) -> bool {
        let (started, num_changes) = (Instant::now(), db.total_changes());
        if started < self.paused_until {
            return false;
        }
        let progress = step(db);
        self.time_spent += started.elapsed();
        let was_failing = std::mem::replace(&mut self.is_failing, progress.is_err());
        let pause = match progress {
            Ok(Progress::More) => return true,
            Ok(Progress::Blocked) => return false,
            // Nothing was requested.
            Ok(Progress::Done) if db.total_changes() == num_changes => Duration::ZERO,
            Ok(Progress::Done) => (self.time_spent * PAUSE_FACTOR).clamp(MIN_PAUSE, MAX_PAUSE),
            Err(_) if was_failing => MAX_PAUSE,
            Err(cause) => {
                warn!(%cause, "cannot yet erase deleted data from the outbox's files");
                MIN_PAUSE
            }
        };
        (self.paused_until, self.time_spent) = (Instant::now() + pause, Duration::ZERO);
        false
    }
}

/// The number of the latest request, unless it has been carried out.
fn pending(db: &Connection, depth: Depth) -> rusqlite::Result<Option<u64>> {
    if !has_requests_table(db)? {
        return Ok(Some(0));
    }
    db.prepare_cached(
        "SELECT num_requested FROM erasure WHERE depth = ? AND num_requested > num_done",
    )?
    .query_row([depth as u8], |row| row.get(0))
    .optional()
}

/// Another process may have made a later request meanwhile, which stays pending.
fn mark_done(db: &Connection, depth: Depth, request: u64) -> rusqlite::Result<()> {
    if has_requests_table(db)? {
        db.prepare_cached("UPDATE erasure SET num_done = max(num_done, ?) WHERE depth = ?")?
            .execute(params![request, depth as u8])?;
    }
    Ok(())
}

/// Format 1 has none, and always counts as in need of cleaning.
fn has_requests_table(db: &Connection) -> rusqlite::Result<bool> {
    Ok(migrations::version(db)? > 1)
}

fn rewrite(db: &mut Connection, rewrite_request: u64) -> rusqlite::Result<()> {
    // The copy is built in a temporary file, or else in memory.
    db.execute_batch("PRAGMA temp_store = FILE")?;
    let rewritten = db.execute_batch("VACUUM");
    db.execute_batch("PRAGMA temp_store = MEMORY")?;
    rewritten.or_else(|_| db.execute_batch("VACUUM"))?;
    sql::write(db, |db| {
        recount(db)?;
        // The old pages stay in the file until the log is emptied.
        if pending(db, Depth::FreePages)?.is_none() {
            request(db, Depth::FreePages)?;
        }
        mark_done(db, Depth::WholeFile, rewrite_request)
    })
}

/// Returns false if a reader kept the log from being emptied.
fn truncate_log(db: &Connection) -> rusqlite::Result<bool> {
    db.busy_timeout(READER_TIMEOUT)?;
    let is_busy = db.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get::<_, bool>(0));
    db.busy_timeout(BUSY_TIMEOUT)?;
    Ok(!is_busy?)
}

#[cfg(test)]
mod tests {
    use std::{fs, path::Path};

    use super::*;
    use crate::outbox::DataDir;

    fn is_in_a_file(folder: &Path, text: &str) -> bool {
        let mut files = fs::read_dir(folder).unwrap().map(|it| fs::read(it.unwrap().path()));
        files.any(|bytes| memchr::memmem::find(&bytes.unwrap(), text.as_bytes()).is_some())
    }

    fn marker(id: u32) -> String {
        format!("<person {id}>")
    }

    fn insert(db: &Connection, id: u32, num_repeats: usize) {
        let records = marker(id).repeat(num_repeats).into_bytes();
        db.execute("INSERT INTO dead_letter_records VALUES (?, ?)", params![id, records]).unwrap();
    }

    fn delete(db: &mut Connection, depth: Depth, id: u32) {
        let query = "DELETE FROM dead_letter_records WHERE dead_letter = ?";
        sql::write(db, |db| erase(db, depth, || db.execute(query, [id]))).unwrap();
    }

    fn finish(db: &mut Connection) -> Progress {
        std::iter::repeat_with(|| step(db).unwrap()).find(|it| *it != Progress::More).unwrap()
    }

    #[test]
    fn rows_of_any_size_leave_no_piece_among_those_that_stay() {
        let (folder, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
        let mut db = database::open_as_owner(&DataDir::lock(folder.path()).unwrap()).unwrap();
        db.execute_batch("PRAGMA synchronous = OFF").unwrap();
        let mut ids = Vec::from_iter(0..300);
        for &id in &ids {
            let max_repeats = random.choice([20, 300, 3000]).unwrap();
            insert(&db, id, random.usize(1..max_repeats));
        }
        random.shuffle(&mut ids);
        let (deleted, kept) = ids.split_at(240);
        deleted.iter().for_each(|&id| delete(&mut db, Depth::WholeFile, id));
        assert_eq!(finish(&mut db), Progress::Done);
        assert!(!deleted.iter().any(|&id| is_in_a_file(folder.path(), &marker(id))));
        assert!(kept.iter().all(|&id| is_in_a_file(folder.path(), &marker(id))));
    }

    #[test]
    fn a_reader_postpones_it_and_another_connection_finishes_it() {
        let folder = tempfile::tempdir().unwrap();
        let mut db = database::open_as_owner(&DataDir::lock(folder.path()).unwrap()).unwrap();
        let mut other = database::open(folder.path()).unwrap().unwrap();
        insert(&db, 1, 5000);
        other.execute_batch("BEGIN; SELECT * FROM erasure").unwrap();
        delete(&mut db, Depth::FreePages, 1);
        assert_eq!(finish(&mut db), Progress::Blocked);
        assert!(is_in_a_file(folder.path(), &marker(1)));

        other.execute_batch("COMMIT").unwrap();
        assert_eq!(finish(&mut other), Progress::Done);
        assert!(!is_in_a_file(folder.path(), &marker(1)));
        let num_changes = db.total_changes();
        assert_eq!((finish(&mut db), db.total_changes()), (Progress::Done, num_changes));
    }
}
