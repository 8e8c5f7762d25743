//! Replaces the database with a repaired one, in steps that a kill may interrupt anywhere.
//!
//! A database must never meet another one's log, and several files cannot be renamed at once. So
//! the originals move into a folder, and nothing opens the outbox while that has its working name.
//! Its last rename completes the swap. Before that, the next repair moves everything back.

use std::{
    fs::{self, DirBuilder, File},
    io,
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
};

use jiff::Timestamp;

const WORKING_NAME: &str = "outbox.repairing";
const KEPT_PREFIX: &str = "damaged-";

/// The folders that hold the originals of earlier repairs.
pub fn kept(data_dir: &Path) -> Vec<PathBuf> {
    let entries = data_dir.read_dir().into_iter().flatten().flatten();
    let kept = entries.filter(|it| it.file_name().to_string_lossy().starts_with(KEPT_PREFIX));
    kept.map(|entry| entry.path()).collect()
}

pub fn is_unfinished(data_dir: &Path) -> bool {
    data_dir.join(WORKING_NAME).exists()
}

/// Returns the folder that holds the original `database`, and those `companions` that it had.
pub fn replace(
    data_dir: &Path,
    database: &str,
    companions: &[&str],
    repaired: &Path,
) -> io::Result<PathBuf> {
    let working = data_dir.join(WORKING_NAME);
    DirBuilder::new().mode(0o700).create(&working)?;
    sync(&[data_dir])?;
    for name in companions.iter().chain([&database]) {
        move_if_present(name, data_dir, &working)?;
    }
    sync(&[&working, data_dir])?;
    fs::rename(repaired, data_dir.join(database))?;
    sync(&[data_dir])?;
    let kept =
        data_dir.join(format!("{KEPT_PREFIX}{}", Timestamp::now().strftime("%Y%m%dT%H%M%S%.3fZ")));
    fs::rename(&working, &kept)?;
    sync(&[data_dir])?;
    Ok(kept)
}

/// Puts the originals back, if a swap was interrupted.
pub fn undo_unfinished(data_dir: &Path) -> io::Result<()> {
    if !is_unfinished(data_dir) {
        return Ok(());
    }
    let working = data_dir.join(WORKING_NAME);
    for file in fs::read_dir(&working)? {
        let file = file?;
        fs::rename(file.path(), data_dir.join(file.file_name()))?;
    }
    sync(&[data_dir])?;
    fs::remove_dir(working)
}

fn move_if_present(name: &str, from: &Path, to: &Path) -> io::Result<()> {
    match fs::rename(from.join(name), to.join(name)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        moved => moved,
    }
}

fn sync(folders: &[&Path]) -> io::Result<()> {
    folders.iter().try_for_each(|folder| File::open(folder)?.sync_all())
}
