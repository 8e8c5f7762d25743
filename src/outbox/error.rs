//! Why the store cannot be opened, read or written.

use std::{io, path::PathBuf};

use rusqlite::ErrorCode;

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
         {supported}: install a newer postback",
        path.display()
    )]
    Newer { path: PathBuf, found: u32, supported: u32 },
    #[error("cannot migrate the outbox {} to format version {to}; no data is lost", path.display())]
    Migration { path: PathBuf, to: u32, source: rusqlite::Error },
    #[error("an older postback is running in the data directory {}: restart it first", .0.display())]
    OlderDaemon(PathBuf),
    #[error(
        "the outbox {} is damaged, and is left as it is: run `postback repair`, or restore a backup",
        .0.display()
    )]
    Damaged(PathBuf),
    #[error("the outbox is damaged: stop postback and run `postback repair`")]
    DamagedPage,
    #[error("a repair in the data directory {} has not finished: run `postback repair`", .0.display())]
    UnfinishedRepair(PathBuf),
    #[error("the header of the outbox {} is lost, and its layout is of no known format", .0.display())]
    UnknownFormat(PathBuf),
    #[error("there is no outbox in the data directory {}", .0.display())]
    Missing(PathBuf),
    #[error("{0}")]
    Database(rusqlite::Error),
    #[error("cannot start the outbox's writer thread")]
    Thread(#[source] io::Error),
    #[error("a recent write failed; the log has the cause")]
    Failing,
    #[error("the outbox is closed")]
    Closed,
}

impl StoreError {
    pub fn is_damage(&self) -> bool {
        matches!(self, Self::Damaged(_) | Self::DamagedPage | Self::UnfinishedRepair(_))
    }
}

pub(super) fn is_damage(error: &rusqlite::Error) -> bool {
    matches!(error.sqlite_error_code(), Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase))
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        if is_damage(&error) { Self::DamagedPage } else { Self::Database(error) }
    }
}
