//! Builds a sound outbox from what can be read of a damaged one.
//!
//! SQLite gives up on a table at its first bad page, and on the whole file if that is the first
//! page. So `pages`, `btree` and `row` read the file themselves, following
//! <https://www.sqlite.org/fileformat2.html>. `salvage` copies every row that they find, and
//! `reconcile` makes the rows that depend on each other agree.

mod btree;
mod pages;
mod reconcile;
mod report;
mod row;
mod salvage;
mod schema;
mod wal;

use std::{
    fs::{self, File},
    io,
    os::unix::fs::{MetadataExt, fchown},
    path::{Path, PathBuf},
};

pub use report::Repair;

use self::{pages::Pages, salvage::Salvage};
use super::{
    Damage, DataDir, StoreError,
    copy::Draft,
    damage,
    data_dir::private_file,
    database, migrations,
    rollback::{self, Totals},
    sql, swap, unknown_outcome,
};
use crate::data_files::{FILE_NAME, LOG_INDEX_NAME, LOG_NAME};

const DRAFT_NAME: &str = "outbox.salvaged";

/// Checks the outbox, and replaces it if it is damaged. It blocks.
pub fn repair(data_dir: &Path) -> Result<Repair, StoreError> {
    let path = data_dir.join(FILE_NAME);
    let unusable = |source| StoreError::Directory { path: data_dir.to_owned(), source };
    // Before locking, which would create a mistaken directory.
    if !path.try_exists().map_err(unusable)? && !swap::is_unfinished(data_dir) {
        return Err(StoreError::Missing(data_dir.to_owned()));
    }
    let _locked = DataDir::lock(data_dir)?;
    swap::undo_unfinished(data_dir).map_err(unusable)?;

    let draft = data_dir.join(DRAFT_NAME);
    let repaired = rebuild(data_dir, &draft).and_then(|mut report| {
        if report.found_damage() || !database::is_intact(&path) {
            report.original = Some(install(data_dir, &draft).map_err(unusable)?);
        } else {
            remove_if_present(&data_dir.join(damage::FILE_NAME)).map_err(unusable)?;
        }
        Ok(report)
    });
    remove_if_present(&draft).map_err(unusable)?;
    repaired
}

/// Writes a sound database to `to`, and changes nothing else.
fn rebuild(data_dir: &Path, to: &Path) -> Result<Repair, StoreError> {
    let path = data_dir.join(FILE_NAME);
    let unusable = |source| StoreError::Directory { path: data_dir.to_owned(), source };
    let pages = Pages::open(&path).map_err(unusable)?;
    let version = schema::format_version(&pages, &path)?;
    private_file(to).and_then(|file| file.set_len(0)).map_err(unusable)?;
    let mut draft = Draft::create(to, version)?;
    let salvage = Salvage::copy(&pages, &draft)?;
    migrations::migrate(&mut draft.db)?;

    let mut report = Repair::new(&salvage.damaged_tables, Damage::load(data_dir)?);
    if !salvage.has_lost_counters() {
        report.rolled_back_events = Totals::load(data_dir)?.missing_from(&draft.db)?;
    }
    sql::write(&mut draft.db, |db| {
        if report.rolled_back_events.is_some() {
            unknown_outcome::mark_all(db, None)?;
        }
        reconcile::run(db, &salvage, &mut report)
    })?;
    draft.finish()?;
    Ok(report)
}

/// Puts the draft in the database's place, and returns the folder that keeps the original.
fn install(data_dir: &Path, draft: &Path) -> io::Result<PathBuf> {
    let (file, original) = (File::open(draft)?, fs::metadata(data_dir.join(FILE_NAME))?);
    // After a repair by root, the service must still be able to open its outbox.
    if file.metadata()?.uid() != original.uid() {
        fchown(&file, Some(original.uid()), Some(original.gid()))?;
    }
    file.sync_all()?;
    let companions = [LOG_NAME, LOG_INDEX_NAME, damage::FILE_NAME, rollback::FILE_NAME];
    swap::replace(data_dir, FILE_NAME, &companions, draft)
}

fn remove_if_present(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed,
    }
}
