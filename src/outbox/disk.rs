//! The state of the disk under the outbox, which other processes can see even when it is full.

use std::{
    fs,
    path::{Path, PathBuf},
    time::{Duration, Instant, SystemTime},
};

use rusqlite::{Connection, ErrorCode};

use super::data_dir::private_file;

/// An empty file, because that takes no room. Its time is that of the latest failed write.
const MARKER_NAME: &str = "write-failed";
/// A failure expires, because no event may come that would clear it.
const FAILURE_LIFETIME: Duration = Duration::from_secs(30);
const MARK_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, Default)]
pub struct Disk {
    pub total_bytes: u64,
    pub available_bytes: u64,
    /// A quota or a limit on file sizes can cause this while the disk has room.
    pub is_refusing_writes: bool,
}

impl Disk {
    /// What cannot be found out reads as zero.
    pub(super) fn of(db: &Connection) -> Self {
        let Some(marker) = marker_path(db) else { return Self::default() };
        let failed_at = fs::metadata(&marker).and_then(|marker| marker.modified());
        let is_recent = |at: SystemTime| at.elapsed().is_ok_and(|age| age < FAILURE_LIFETIME);
        let mut disk =
            Self { is_refusing_writes: failed_at.is_ok_and(is_recent), ..Self::default() };
        if let Some(Ok(status)) = db.path().map(rustix::fs::statvfs) {
            disk.total_bytes = status.f_blocks.saturating_mul(status.f_frsize);
            disk.available_bytes = status.f_bavail.saturating_mul(status.f_frsize);
        }
        disk
    }
}

/// Keeps the marker up to date. If that fails too, the log and the free space still tell.
#[derive(Default)]
pub struct FailureMarker {
    marked_at: Option<Instant>,
}

impl FailureMarker {
    pub fn note(&mut self, db: &Connection, error: &rusqlite::Error) {
        let code = error.sqlite_error_code();
        if matches!(code, Some(ErrorCode::DiskFull | ErrorCode::SystemIoFailure))
            && self.marked_at.is_none_or(|at| at.elapsed() >= MARK_INTERVAL)
            && let Some(path) = marker_path(db)
        {
            self.marked_at = Some(Instant::now());
            let _ = private_file(&path).and_then(|file| file.set_modified(SystemTime::now()));
        }
    }

    pub fn clear(&mut self, db: &Connection) {
        if let Some(path) = self.marked_at.take().and_then(|_| marker_path(db)) {
            let _ = fs::remove_file(path);
        }
    }
}

fn marker_path(db: &Connection) -> Option<PathBuf> {
    let database = db.path().filter(|path| !path.is_empty())?;
    Some(Path::new(database).with_file_name(MARKER_NAME))
}
