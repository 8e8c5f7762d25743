//! Returns the database's free pages to the file system, a few at a time.

use rusqlite::Connection;

use super::database::{self, PAGE_SIZE, pragma};

/// This many free pages are kept for reuse, and one step frees at most this many.
const SPARE_PAGES: u64 = (8 << 20) / PAGE_SIZE;
const CHECKS_BEFORE_VACUUM: u32 = 5;
/// Data that has shrunk by this much between checks is a backlog that is draining.
const DRAINING_BYTES: u64 = 8 << 20;

/// Vacuums only once the file has been mostly free for several checks. Space that is free between
/// bursts is soon needed again, and moving the pages of a draining backlog only slows delivery.
#[derive(Default)]
pub struct VacuumPolicy {
    num_checks: u32,
    used_bytes_at_first_check: u64,
}

impl VacuumPolicy {
    /// Checks the database and vacuums a little if that is due. Returns whether more is due.
    pub fn step(&mut self, db: &Connection) -> rusqlite::Result<bool> {
        Ok(self.is_due(is_mostly_free(db)?, database::used_bytes(db)?) && shrink(db)?)
    }

    fn is_due(&mut self, is_mostly_free: bool, used_bytes: u64) -> bool {
        let drained = self.used_bytes_at_first_check.saturating_sub(used_bytes);
        if !is_mostly_free || drained >= DRAINING_BYTES {
            self.num_checks = 0;
        }
        if self.num_checks == 0 {
            self.used_bytes_at_first_check = used_bytes;
        }
        self.num_checks += u32::from(is_mostly_free);
        self.num_checks >= CHECKS_BEFORE_VACUUM
    }
}

/// Releases some of the free pages, and returns how many are left.
pub fn release_pages(db: &Connection) -> rusqlite::Result<u64> {
    db.pragma(None, "incremental_vacuum", SPARE_PAGES, |_| Ok(()))?;
    pragma(db, "PRAGMA freelist_count")
}

/// Releases some pages, and returns whether more than the spare ones are left.
fn shrink(db: &Connection) -> rusqlite::Result<bool> {
    release_pages(db)?;
    let has_more = is_mostly_free(db)?;
    if !has_more {
        // The file is truncated only at a checkpoint, and an idle outbox would never reach one.
        db.pragma(None, "wal_checkpoint", "PASSIVE", |_| Ok(()))?;
    }
    Ok(has_more)
}

fn is_mostly_free(db: &Connection) -> rusqlite::Result<bool> {
    let num_free = pragma(db, "PRAGMA freelist_count")?;
    Ok(num_free > SPARE_PAGES && 2 * num_free > pragma(db, "PRAGMA page_count")?)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first check that shrinks. Each check is whether the file is mostly free, and MiB in use.
    fn first_shrink(checks: impl IntoIterator<Item = (bool, u64)>) -> Option<usize> {
        let mut policy = VacuumPolicy::default();
        checks.into_iter().position(|(is_free, mib)| policy.is_due(is_free, mib << 20))
    }

    #[test]
    fn space_is_kept_between_bursts() {
        assert_eq!(first_shrink((0..100).map(|check| (check % 5 != 0, 1))), None);
    }

    #[test]
    fn shrinking_waits_until_a_backlog_has_left() {
        let used = [3000, 2500, 2000, 1500, 1000, 500, 60, 60, 60, 60, 60];
        assert_eq!(first_shrink(used.map(|mib| (true, mib))), Some(10));
    }

    #[test]
    fn traffic_that_comes_and_goes_does_not_put_it_off_for_ever() {
        assert_eq!(first_shrink([90, 60].repeat(50).into_iter().map(|mib| (true, mib))), Some(5));
    }
}
