//! The directory that one process at a time may deliver from.

use std::{
    fs::{DirBuilder, File, OpenOptions, TryLockError},
    io,
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
    thread,
    time::{Duration, SystemTime},
};

use jiff::Timestamp;

use super::StoreError;

const LOCK_NAME: &str = "lock";
/// A process that only looks at the lock holds it for microseconds, unless it is suspended.
const LOOK_INTERVAL: Duration = Duration::from_millis(5);
const MAX_LOOKS: u32 = 6000;

/// A data directory, locked until this is dropped or the process ends, however it ends.
#[derive(Debug)]
pub struct DataDir {
    path: PathBuf,
    lock: File,
}

impl DataDir {
    /// Creates the directory if it is missing, private to this user.
    pub fn lock(path: &Path) -> Result<Self, StoreError> {
        let unusable = |source| StoreError::Directory { path: path.to_owned(), source };
        DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(unusable)?;
        let lock = private_file(&path.join(LOCK_NAME)).map_err(unusable)?;
        match lock_after_readers(&lock) {
            Ok(()) => Ok(Self { path: path.to_owned(), lock }),
            Err(TryLockError::WouldBlock) => Err(StoreError::InUse(path.to_owned())),
            Err(TryLockError::Error(source)) => Err(unusable(source)),
        }
    }

    /// Whether a process has locked the directory. Asking never makes [`Self::lock`] fail.
    pub fn is_locked(path: &Path) -> Result<bool, StoreError> {
        let unusable = |source| StoreError::Directory { path: path.to_owned(), source };
        match File::open(path.join(LOCK_NAME)).map(|lock| lock.try_lock_shared()) {
            Ok(Ok(())) => Ok(false),
            Ok(Err(TryLockError::WouldBlock)) => Ok(true),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
            Err(error) | Ok(Err(TryLockError::Error(error))) => Err(unusable(error)),
        }
    }

    /// When the directory was last unlocked or, after a crash, about when it was last written.
    /// `None` if it is missing or empty.
    pub fn last_used(path: &Path) -> Option<Timestamp> {
        let files = path.read_dir().ok()?.flatten();
        files.filter_map(|file| file.metadata().ok()?.modified().ok()?.try_into().ok()).max()
    }

    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for DataDir {
    fn drop(&mut self) {
        // This only dates the stop for `status`.
        self.lock.set_modified(SystemTime::now()).ok();
    }
}

/// Takes the exclusive lock. It waits for shared ones, because only [`DataDir::is_locked`] takes
/// those.
fn lock_after_readers(lock: &File) -> Result<(), TryLockError> {
    for _ in 0..MAX_LOOKS {
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => lock.try_lock_shared()?,
            outcome => return outcome,
        }
        lock.unlock().map_err(TryLockError::Error)?;
        thread::sleep(LOOK_INTERVAL);
    }
    Err(TryLockError::WouldBlock)
}

/// Opens a file for writing, creating it for this user alone.
pub(super) fn private_file(path: &Path) -> io::Result<File> {
    OpenOptions::new().write(true).create(true).truncate(false).mode(0o600).open(path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_second_lock_is_refused_until_the_first_is_released() {
        let folder = tempfile::tempdir().unwrap();
        let first = DataDir::lock(folder.path()).unwrap();
        assert!(matches!(DataDir::lock(folder.path()), Err(StoreError::InUse(_))));
        drop(first);
        DataDir::lock(folder.path()).unwrap();
    }

    #[test]
    fn a_look_at_the_lock_only_delays_whoever_takes_it() {
        let folder = tempfile::tempdir().unwrap();
        assert!(!DataDir::is_locked(folder.path()).unwrap());
        let look = private_file(&folder.path().join(LOCK_NAME)).unwrap();
        look.lock_shared().unwrap();
        let _locked = thread::scope(|scope| {
            let locking = scope.spawn(|| DataDir::lock(folder.path()));
            thread::sleep(10 * LOOK_INTERVAL);
            assert!(!DataDir::is_locked(folder.path()).unwrap());
            drop(look);
            locking.join().unwrap().unwrap()
        });
        assert!(DataDir::is_locked(folder.path()).unwrap());
    }
}
