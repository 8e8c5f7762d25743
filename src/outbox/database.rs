//! Creates and opens the database file.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
    time::Duration,
};

use rusqlite::{Connection, OpenFlags};
use rustix::{fs::Access, io::Errno};
use tracing::info;

use super::{
    DataDir, StoreError,
    data_dir::private_file,
    error::is_damage,
    migrations::{self, FORMAT_VERSION},
    swap,
};
use crate::data_files::{DRAFT_NAME, FILE_NAME};

pub const PAGE_SIZE: u64 = 16 << 10;
pub const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

/// Opens the database of a directory that this process has locked, creating or migrating it.
pub fn open_as_owner(data_dir: &DataDir) -> Result<Connection, StoreError> {
    let path = data_dir.path().join(FILE_NAME);
    // SQLite would open it for reading, and create a write-ahead log that is read-only too.
    if let Err(Errno::ACCESS) = rustix::fs::access(&path, Access::WRITE_OK) {
        return Err(StoreError::ReadOnly { path, source: Errno::ACCESS.into() });
    }
    let mut db = match open(data_dir.path())? {
        Some(db) => db,
        None => create(data_dir.path())?,
    };
    let (from, to) = (migrations::version(&db)?, FORMAT_VERSION);
    if from < to {
        migrations::migrate(&mut db).map_err(|source| {
            if is_damage(&source) {
                StoreError::Damaged(path)
            } else {
                StoreError::Migration { path, to, source }
            }
        })?;
        info!(from, to, "migrated the outbox to a new format version");
    }
    Ok(db)
}

/// Opens the database in whichever known format it has. `None` if nothing has run there yet.
pub fn open(data_dir: &Path) -> Result<Option<Connection>, StoreError> {
    if swap::is_unfinished(data_dir) {
        return Err(StoreError::UnfinishedRepair(data_dir.to_owned()));
    }
    let path = data_dir.join(FILE_NAME);
    match fs::metadata(&path) {
        Ok(file) if file.len() < PAGE_SIZE => Err(StoreError::Damaged(path)),
        Ok(_) => connect(path).map(Some),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(source) => Err(StoreError::Directory { path: data_dir.to_owned(), source }),
    }
}

pub fn in_memory() -> rusqlite::Result<Connection> {
    let mut db = Connection::open_in_memory()?;
    migrations::migrate(&mut db)?;
    Ok(db)
}

/// The file is built under another name, so an empty database can only be a damaged one.
fn create(data_dir: &Path) -> Result<Connection, StoreError> {
    let (path, draft) = (data_dir.join(FILE_NAME), data_dir.join(DRAFT_NAME));
    let unusable = |source| StoreError::Directory { path: data_dir.to_owned(), source };
    // SQLite gives its other files the mode of this one.
    private_file(&draft).and_then(|file| file.set_len(0)).map_err(unusable)?;
    create_schema(&draft, FORMAT_VERSION)
        .and_then(close_new)
        .map_err(|source| StoreError::Open { path: path.clone(), source })?;
    fs::rename(&draft, &path).map_err(unusable)?;
    File::open(data_dir).and_then(|folder| folder.sync_all()).map_err(unusable)?;
    connect(path)
}

/// Makes an outbox of the empty file at `path`. It is ready for use after [`close_new`].
pub fn create_schema(path: &Path, format_version: u32) -> rusqlite::Result<Connection> {
    let mut db = Connection::open(path)?;
    db.execute_batch(&format!("PRAGMA page_size = {PAGE_SIZE}; PRAGMA auto_vacuum = INCREMENTAL"))?;
    migrations::migrate_to(&mut db, format_version)?;
    Ok(db)
}

pub fn close_new(db: Connection) -> rusqlite::Result<()> {
    db.execute_batch("PRAGMA journal_mode = WAL")?;
    db.close().map_err(|(_, error)| error)
}

fn connect(path: PathBuf) -> Result<Connection, StoreError> {
    let connect = || {
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let db = Connection::open_with_flags(&path, flags)?;
        db.busy_timeout(BUSY_TIMEOUT)?;
        db.set_prepared_statement_cache_capacity(64);
        // A long write-ahead log is cheap: a page that changes often is checkpointed only once.
        db.execute_batch(
            "PRAGMA synchronous = FULL;
             PRAGMA secure_delete = FAST;
             PRAGMA temp_store = MEMORY;
             PRAGMA wal_autocheckpoint = 3072;
             PRAGMA journal_size_limit = 67108864;",
        )?;
        Ok((migrations::version(&db)?, db))
    };
    match connect() {
        Ok((0, _)) => Err(StoreError::Damaged(path)),
        Ok((1..=FORMAT_VERSION, db)) => Ok(db),
        Ok((found, _)) => Err(StoreError::Newer { path, found, supported: FORMAT_VERSION }),
        Err(error) if is_damage(&error) => Err(StoreError::Damaged(path)),
        Err(source) => Err(StoreError::Open { path, source }),
    }
}

/// Whether SQLite finds no fault in any page or index. It reads the whole file and changes nothing.
pub fn is_intact(path: &Path) -> bool {
    let check = || -> rusqlite::Result<bool> {
        let db = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        let verdict: String = db.query_row("PRAGMA integrity_check(1)", [], |row| row.get(0))?;
        Ok(verdict == "ok" && migrations::version(&db)? > 0)
    };
    check().unwrap_or(false)
}

/// The bytes that hold data, which is less than the file's size after a backlog has drained.
pub fn used_bytes(db: &Connection) -> rusqlite::Result<u64> {
    Ok((pragma(db, "PRAGMA page_count")? - pragma(db, "PRAGMA freelist_count")?) * PAGE_SIZE)
}

pub fn pragma(db: &Connection, query: &str) -> rusqlite::Result<u64> {
    db.prepare_cached(query)?.query_row([], |row| row.get(0))
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn a_newer_format_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let data_dir = DataDir::lock(folder.path()).unwrap();
        open_as_owner(&data_dir).unwrap().execute_batch("PRAGMA user_version = 99").unwrap();
        let error = open_as_owner(&data_dir).err().unwrap().to_string();
        assert!(error.contains("format version 99") && error.contains("newer postback"), "{error}");
    }

    #[test]
    fn every_file_is_private_and_every_commit_is_synced() {
        let folder = tempfile::tempdir().unwrap();
        let db = open_as_owner(&DataDir::lock(folder.path()).unwrap()).unwrap();
        let modes: Vec<_> = std::fs::read_dir(folder.path())
            .unwrap()
            .map(|file| file.unwrap().metadata().unwrap().permissions().mode() & 0o777)
            .collect();
        assert_eq!(modes, [0o600; 4], "the lock, the database, its log and the log's index");
        assert_eq!(pragma(&db, "PRAGMA synchronous").unwrap(), 2);
        assert_eq!(pragma(&db, "PRAGMA page_size").unwrap(), PAGE_SIZE);
        assert_eq!(pragma(&db, "PRAGMA auto_vacuum").unwrap(), 2, "incremental");
    }
}
