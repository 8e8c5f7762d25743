//! Copies one snapshot of an outbox into a file, beside a daemon or without one.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
};

use jiff::Timestamp;
use rusqlite::Connection;
use serde::Serialize;
use tempfile::NamedTempFile;

use super::{
    StoreError,
    copy::{Draft, Table, column_list},
    database, lease, ledger, migrations,
    recount::recount,
    sql, unknown_outcome,
};

#[derive(Debug, Serialize)]
pub struct Backup {
    pub file: PathBuf,
    pub taken_at: Timestamp,
    pub bytes: u64,
    /// Summed over the sinks.
    pub pending: u64,
}

#[derive(Debug, thiserror::Error)]
pub enum BackupError {
    #[error("{} exists already; `--force` replaces it", .0.display())]
    Exists(PathBuf),
    #[error("{} is in the data directory; keep a backup somewhere else", .0.display())]
    InDataDir(PathBuf),
    #[error("cannot write the backup {}", path.display())]
    Write { path: PathBuf, source: io::Error },
    #[error("cannot copy the outbox to {}", path.display())]
    Copy { path: PathBuf, source: StoreError },
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// It blocks. `file` appears only once it is complete and synced, and only its owner can read it.
pub fn back_up(data_dir: &Path, file: &Path, may_replace: bool) -> Result<Backup, BackupError> {
    let source = database::open(data_dir)?.ok_or_else(|| StoreError::Missing(data_dir.into()))?;
    let unwritable = |source| BackupError::Write { path: file.to_owned(), source };
    let folder = folder_of(file).map_err(unwritable)?;
    if fs::canonicalize(data_dir).is_ok_and(|data_dir| data_dir == folder) {
        return Err(BackupError::InDataDir(file.to_owned()));
    }
    if !may_replace && file.symlink_metadata().is_ok() {
        return Err(BackupError::Exists(file.to_owned()));
    }
    let draft = NamedTempFile::with_prefix_in(".postback-backup-", &folder).map_err(unwritable)?;
    let taken_at = Timestamp::now();
    let pending = copy(&source, draft.path(), taken_at)
        .map_err(|error| BackupError::Copy { path: file.to_owned(), source: error.into() })?;
    let bytes = publish(draft, file, may_replace).map_err(unwritable)?;
    Ok(Backup { file: file.to_owned(), taken_at, bytes, pending })
}

/// Returns the number of pending events.
fn copy(source: &Connection, to: &Path, now: Timestamp) -> rusqlite::Result<u64> {
    let snapshot = source.unchecked_transaction()?;
    let mut draft = Draft::create(to, migrations::version(&snapshot)?)?;
    draft.fill(|table| copy_rows(&snapshot, &table, &draft))?;
    drop(snapshot);
    // By the time that the backup is restored, any of its pending events may have been sent.
    let since = lease::earliest_start(&draft.db)?.map_or(now, |start| start.min(now));
    sql::write(&mut draft.db, |db| unknown_outcome::mark_all(db, Some(since)))?;
    recount(&draft.db)?;
    let pending = ledger::read(&draft.db)?.sinks.values().map(|sink| sink.pending).sum();
    draft.finish()?;
    Ok(pending)
}

fn copy_rows(source: &Connection, table: &Table, draft: &Draft) -> rusqlite::Result<()> {
    let Table { name, columns, .. } = table;
    let mut select =
        source.prepare(&format!(r#"SELECT {} FROM "{name}""#, column_list(columns)))?;
    let mut rows = select.query([])?;
    while let Some(row) = rows.next()? {
        let values: Result<Vec<_>, _> = (0..columns.len()).map(|at| row.get_ref(at)).collect();
        draft.insert(name, columns, &values?)?;
    }
    Ok(())
}

/// Returns the size of the file.
fn publish(draft: NamedTempFile, file: &Path, may_replace: bool) -> io::Result<u64> {
    draft.as_file().sync_all()?;
    let published = if may_replace { draft.persist(file) } else { draft.persist_noclobber(file) }?;
    File::open(folder_of(file)?)?.sync_all()?;
    Ok(published.metadata()?.len())
}

fn folder_of(file: &Path) -> io::Result<PathBuf> {
    fs::canonicalize(std::path::absolute(file)?.parent().ok_or(io::ErrorKind::IsADirectory)?)
}
