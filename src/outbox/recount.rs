//! Counts anew the pages that do not count against `outbox.max_size`.
//!
//! Each part meters its own writes. A rewrite or a copy packs the pages differently, and damage
//! may take the figure itself, which could leave the outbox full for good.

use rusqlite::Connection;

use super::{database::PAGE_SIZE, keys, migrations, sightings};

/// It reads all of those pages.
pub fn recount(db: &Connection) -> rusqlite::Result<()> {
    if migrations::version(db)? == 1 {
        return Ok(());
    }
    keys::recount(db)?;
    sightings::recount(db)?;
    // A table's first page is there even without history.
    let update = "UPDATE history_settings SET disk_bytes =
                      (SELECT sum(pgsize - ?) FROM dbstat('main', TRUE)
                       WHERE name IN ('history_blocks', 'history_totals'))";
    db.execute(update, [PAGE_SIZE]).map(drop)
}
