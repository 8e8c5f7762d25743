//! `run --watch-config`: notices when a file of the config changes.
//!
//! It polls, because that also sees a swapped link, which is how Kubernetes updates a mount.

use std::{os::unix::fs::MetadataExt, path::PathBuf, time::Duration};

const INTERVAL: Duration = Duration::from_millis(500);

pub struct FileWatch {
    is_on: bool,
    files: Vec<PathBuf>,
    applied: Vec<FileStamp>,
}

/// The inode, size and time of change of a file that exists.
type FileStamp = Option<(u64, u64, i64, i64)>;

impl FileWatch {
    pub fn new(is_on: bool, files: &[PathBuf]) -> Self {
        Self { is_on, files: files.to_vec(), applied: versions(files) }
    }

    pub fn follow(&mut self, files: &[PathBuf]) {
        if self.files != files {
            *self = Self::new(self.is_on, files);
        }
    }

    /// Resolves once a change has been stable for an interval, so that no half-written file is
    /// read.
    pub async fn changed(&mut self) {
        if !self.is_on {
            return std::future::pending().await;
        }
        let mut last = self.applied.clone();
        loop {
            tokio::time::sleep(INTERVAL).await;
            let current = versions(&self.files);
            if current == last && current != self.applied {
                return self.applied = current;
            }
            last = current;
        }
    }
}

fn versions(files: &[PathBuf]) -> Vec<FileStamp> {
    let version = |it: std::fs::Metadata| (it.ino(), it.size(), it.ctime(), it.ctime_nsec());
    files.iter().map(|file| file.metadata().ok().map(version)).collect()
}
