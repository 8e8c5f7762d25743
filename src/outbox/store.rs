//! Opens the database and keeps it the size of its contents.

use std::{
    fs::{
        File, {self},
    },
    io,
    path::{Path, PathBuf},
    time::Duration,
};

use jiff::Timestamp;
use rusqlite::{
    Connection, ErrorCode, OpenFlags, Row, Transaction, TransactionBehavior,
    types::{FromSqlError, Type},
};
use rustix::{fs::Access, io::Errno};
use serde::{Serialize, de::DeserializeOwned};

use super::{DataDir, data_dir::private_file};

const FILE_NAME: &str = "outbox.sqlite";
const DRAFT_NAME: &str = "outbox.new";
const FORMAT_VERSION: u32 = 1;
const PAGE_SIZE: u64 = 16 << 10;
/// Free pages up to this many are kept for reuse rather than given back.
const SPARE_PAGES: u64 = (8 << 20) / PAGE_SIZE;

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("cannot use the data directory {}", path.display())]
    Directory { path: PathBuf, source: io::Error },
    #[error("another postback is running in the data directory {}", .0.display())]
    InUse(PathBuf),
    #[error("cannot write to the outbox {}", path.display())]
    ReadOnly { path: PathBuf, source: io::Error },
    #[error("cannot open the outbox {}", path.display())]
    Open { path: PathBuf, source: rusqlite::Error },
    #[error(
        "the outbox {} has format version {found}, and this postback reads up to version \
         {FORMAT_VERSION}: install a newer postback",
        path.display()
    )]
    Newer { path: PathBuf, found: u32 },
    #[error(
        "the outbox {} is damaged, and is left as it is: restore it, or move its directory aside \
         to start empty",
        .0.display()
    )]
    Damaged(PathBuf),
    #[error("{0}")]
    Database(rusqlite::Error),
    #[error("a write has just failed; the log has the cause")]
    Failing,
    #[error("the outbox's writer has stopped")]
    Closed,
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        Self::Database(error)
    }
}

/// A connection to the outbox. Every method blocks.
pub struct Store {
    pub(super) db: Connection,
}

impl Store {
    /// Opens the outbox of a directory that this process holds, creating it if it is new.
    pub fn create(data_dir: &DataDir) -> Result<Self, StoreError> {
        let (path, draft) = (data_dir.path().join(FILE_NAME), data_dir.path().join(DRAFT_NAME));
        // SQLite would open it for reading, and leave a log beside it that is read-only too.
        if let Err(Errno::ACCESS) = rustix::fs::access(&path, Access::WRITE_OK) {
            return Err(StoreError::ReadOnly { path, source: Errno::ACCESS.into() });
        }
        if let Some(store) = Self::open(data_dir.path())? {
            return Ok(store);
        }
        // Made under another name, so that an outbox which is empty can only be a damaged one.
        let unusable = |source| StoreError::Directory { path: data_dir.path().to_owned(), source };
        // SQLite gives its other files the mode of this one.
        private_file(&draft).and_then(|file| file.set_len(0)).map_err(unusable)?;
        lay_out(&draft).map_err(|source| StoreError::Open { path: path.clone(), source })?;
        fs::rename(&draft, &path).map_err(unusable)?;
        File::open(data_dir.path()).and_then(|folder| folder.sync_all()).map_err(unusable)?;
        Self::connect(path)
    }

    /// Opens the outbox beside whoever holds its directory. `None` if nothing has run there yet.
    pub fn open(data_dir: &Path) -> Result<Option<Self>, StoreError> {
        let path = data_dir.join(FILE_NAME);
        match fs::metadata(&path) {
            Ok(file) if file.len() < PAGE_SIZE => Err(StoreError::Damaged(path)),
            Ok(_) => Self::connect(path).map(Some),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(source) => Err(StoreError::Directory { path: data_dir.to_owned(), source }),
        }
    }

    #[cfg(test)]
    pub fn in_memory() -> Self {
        let store = Self { db: Connection::open_in_memory().unwrap() };
        store.db.execute_batch(include_str!("schema.sql")).unwrap();
        store
    }

    fn connect(path: PathBuf) -> Result<Self, StoreError> {
        let connect = || {
            let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
            let db = Connection::open_with_flags(&path, flags)?;
            db.busy_timeout(Duration::from_secs(10))?;
            db.set_prepared_statement_cache_capacity(64);
            // A long log is cheap: a page that is reused often is copied to the database once.
            db.execute_batch(
                "PRAGMA synchronous = FULL;
                 PRAGMA temp_store = MEMORY;
                 PRAGMA wal_autocheckpoint = 3072;
                 PRAGMA journal_size_limit = 67108864;",
            )?;
            let version = db.query_row("PRAGMA user_version", [], |row| row.get(0))?;
            Ok((Self { db }, version))
        };
        match connect() {
            Ok((store, FORMAT_VERSION)) => Ok(store),
            Ok((_, 0)) => Err(StoreError::Damaged(path)),
            Ok((_, found)) => Err(StoreError::Newer { path, found }),
            Err(error) if is_damage(&error) => Err(StoreError::Damaged(path)),
            Err(source) => Err(StoreError::Open { path, source }),
        }
    }

    /// Runs `write` in a transaction that is on disk when this returns.
    pub(super) fn write<T>(
        &mut self,
        write: impl FnOnce(&Transaction<'_>) -> rusqlite::Result<T>,
    ) -> Result<T, StoreError> {
        let transaction = self.db.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let result = write(&transaction)?;
        transaction.commit()?;
        Ok(result)
    }

    /// The bytes that hold something, which is less than the file after a backlog has drained.
    pub fn used_bytes(&self) -> Result<u64, StoreError> {
        Ok((self.pragma("PRAGMA page_count")? - self.pragma("PRAGMA freelist_count")?) * PAGE_SIZE)
    }

    /// Whether most of the file is free. Shrinking sooner would move a backlog that is leaving.
    pub(super) fn has_slack(&self) -> Result<bool, StoreError> {
        let num_free = self.pragma("PRAGMA freelist_count")?;
        Ok(num_free > SPARE_PAGES && 2 * num_free > self.pragma("PRAGMA page_count")?)
    }

    /// Gives some free pages back to the file system, and says whether there are more to give.
    pub fn shrink(&mut self) -> Result<bool, StoreError> {
        self.db.pragma(None, "incremental_vacuum", SPARE_PAGES, |_| Ok(()))?;
        let has_slack = self.has_slack()?;
        if !has_slack {
            // The file is cut only at a checkpoint, and an idle outbox would never reach one.
            self.db.pragma(None, "wal_checkpoint", "PASSIVE", |_| Ok(()))?;
        }
        Ok(has_slack)
    }

    /// A number that changes whenever another connection commits.
    pub(super) fn foreign_version(&self) -> Result<u64, StoreError> {
        self.pragma("PRAGMA data_version")
    }

    fn pragma(&self, query: &str) -> Result<u64, StoreError> {
        Ok(self.db.prepare_cached(query)?.query_row([], |row| row.get(0))?)
    }
}

fn lay_out(path: &Path) -> rusqlite::Result<()> {
    let db = Connection::open(path)?;
    db.execute_batch(&format!(
        "PRAGMA page_size = {PAGE_SIZE};
         PRAGMA auto_vacuum = INCREMENTAL;
         BEGIN; {} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;
         PRAGMA journal_mode = WAL;",
        include_str!("schema.sql")
    ))?;
    db.close().map_err(|(_, error)| error)
}

fn is_damage(error: &rusqlite::Error) -> bool {
    matches!(error.sqlite_error_code(), Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase))
}

pub(super) fn get_time(row: &Row<'_>, column: &str) -> rusqlite::Result<Timestamp> {
    let millisecond = row.get(column)?;
    Ok(Timestamp::from_millisecond(millisecond)
        .map_err(|_| FromSqlError::OutOfRange(millisecond))?)
}

pub(super) fn to_json(value: &impl Serialize) -> rusqlite::Result<String> {
    serde_json::to_string(value)
        .map_err(|error| rusqlite::Error::ToSqlConversionFailure(error.into()))
}

/// JSON only describes events, so where it is damaged it reads as absent and the events go on.
pub(super) fn get_json<T: DeserializeOwned>(
    row: &Row<'_>,
    column: &str,
) -> rusqlite::Result<Option<T>> {
    let json = row.get_ref(column)?.as_bytes().unwrap_or_default();
    Ok(serde_json::from_slice(json).ok())
}

/// An enum's variant as text. Its stored name is its JSON name, so the two cannot drift.
pub(super) fn name_of(variant: impl Serialize) -> Option<String> {
    serde_json::from_value(serde_json::to_value(variant).ok()?).ok()
}

pub(super) fn get_named<T: DeserializeOwned>(row: &Row<'_>, column: &str) -> rusqlite::Result<T> {
    let index = row.as_ref().column_index(column)?;
    serde_json::from_value(row.get::<_, Option<String>>(index)?.into())
        .map_err(|error| rusqlite::Error::FromSqlConversionFailure(index, Type::Text, error.into()))
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn a_newer_format_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let data_dir = DataDir::lock(folder.path()).unwrap();
        Store::create(&data_dir).unwrap().db.execute_batch("PRAGMA user_version = 2").unwrap();
        let error = Store::create(&data_dir).err().unwrap().to_string();
        assert!(error.contains("format version 2") && error.contains("newer postback"), "{error}");
    }

    #[test]
    fn every_file_is_private_and_every_commit_is_synced() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::create(&DataDir::lock(folder.path()).unwrap()).unwrap();
        let modes: Vec<_> = std::fs::read_dir(folder.path())
            .unwrap()
            .map(|file| file.unwrap().metadata().unwrap().permissions().mode() & 0o777)
            .collect();
        assert_eq!(modes, [0o600; 4], "the lock, the database, its log and the log's index");
        assert_eq!(store.pragma("PRAGMA synchronous").unwrap(), 2);
        assert_eq!(store.pragma("PRAGMA page_size").unwrap(), PAGE_SIZE);
    }
}
