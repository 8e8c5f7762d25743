//! Keeps damage in the key store from stopping intake.
//!
//! SQLite refuses further writes in a transaction that has met a damaged page. So the place is
//! noted, the transaction fails, and it is repeated without going there.

use std::collections::HashSet;

use rusqlite::{Error, ErrorCode, ffi};
use tracing::warn;

use super::{KeySpace, block::Position};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Place {
    /// The block of one entry, which is lost.
    Entry(Position),
    /// A run that cannot be read. It is rebuilt from the log.
    Run(u64),
    /// The pages of a run that cannot be deleted. They stay in the file.
    RunPages(u64),
    /// The old end of a space's log, which cannot be cut.
    LogStart(u64),
    /// Anywhere else in a space, which then finds nothing and stores nothing.
    Space(KeySpace),
}

#[derive(Default)]
pub struct Damage {
    places: HashSet<Place>,
}

impl Damage {
    pub fn num_places(&self) -> usize {
        self.places.len()
    }

    pub fn has_lost_keys(&self) -> bool {
        self.places.iter().any(|place| matches!(place, Place::Entry(_) | Place::Space(_)))
    }

    pub fn contains(&self, place: &Place) -> bool {
        !self.places.is_empty() && self.places.contains(place)
    }

    /// Runs `access`, unless `place` is known to be damaged. Of nested calls, the innermost takes
    /// the blame.
    pub fn avoid<T: Default>(
        &mut self,
        place: Place,
        access: impl FnOnce(&mut Self) -> rusqlite::Result<T>,
    ) -> rusqlite::Result<T> {
        if self.contains(&place) {
            return Ok(T::default());
        }
        let num_known = self.num_places();
        access(self).inspect_err(|error| {
            if is_damage(error) && self.num_places() == num_known {
                self.note(place);
            }
        })
    }

    fn note(&mut self, place: Place) {
        let is_same_kind = |known| std::mem::discriminant(known) == std::mem::discriminant(&place);
        if !self.places.iter().any(is_same_kind) {
            let effect = match &place {
                Place::Entry(_) => "some keys are lost",
                Place::Run(_) => "its index is rebuilt, and no key is lost",
                Place::RunPages(_) | Place::LogStart(_) => "old keys stay in the file",
                Place::Space(space) => &format!("`{}` remembers nothing", space.name()),
            };
            warn!(effect, "the outbox's key store is damaged");
        }
        self.places.insert(place);
    }
}

/// The error for a row that is missing or fails its checksum.
pub fn error() -> Error {
    Error::SqliteFailure(ffi::Error::new(ffi::SQLITE_CORRUPT), None)
}

fn is_damage(error: &Error) -> bool {
    matches!(error, Error::InvalidColumnType(..) | Error::IntegralValueOutOfRange(..))
        || error.sqlite_error_code() == Some(ErrorCode::DatabaseCorrupt)
}
