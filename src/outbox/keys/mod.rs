//! The key store: expiring keys with optional values, in named spaces that each have a quota.
//!
//! A random insert into a large B-tree rewrites a whole page. So entries are appended to their
//! space's `log`, in the transaction of the change that makes them, and the index is derived from
//! that log. It maps a short hash of each key to the entry's position:
//!
//! - The newest entries are indexed in memory only, as the tail. Any connection can rebuild it.
//! - A full tail is written as an immutable sorted `run`, and each time `merge` does a share of the
//!   work that keeps the runs few. That happens in the same transaction, so it needs no sync of its
//!   own and cannot fall behind.
//! - A `filter` remembers what a part of a run holds, so most absent keys cost no read.
//!
//! A log is only ever cut at its old end, when entries expire or the space is over its `quota`.
//!
//! To write, add a [`KeyWrite`] to a change. To read from any connection, use a [`KeyStore`].

mod block;
mod damage;
mod draft;
mod entry;
mod filter;
mod log;
mod merge;
mod quota;
mod run;
mod space;
mod staging;
mod store;
#[cfg(test)]
mod tests;

pub use draft::{KeyDraft, KeySource};
pub use entry::{Expected, Found, Key, KeySpace, KeyWrite, Version};
pub use quota::{KeyUsage, disk_bytes, recount, set_quota, usage};
pub use store::{KeyStore, Keys};

/// Deletes the rows whose space or run was lost to damage, so that no new one inherits them.
/// A run that has lost buckets goes too, or the next lookup would report it as new damage.
pub fn delete_orphans(db: &rusqlite::Connection) -> rusqlite::Result<()> {
    run::delete_those_with_gaps(db)?;
    db.execute_batch(&format!(
        "DELETE FROM key_log WHERE id >> {} NOT IN (SELECT id FROM key_spaces);
         DELETE FROM key_runs WHERE space NOT IN (SELECT id FROM key_spaces);
         DELETE FROM key_buckets WHERE id >> {} NOT IN (SELECT id FROM key_runs);",
        log::POSITION_BITS,
        run::BUCKET_BITS,
    ))
}
