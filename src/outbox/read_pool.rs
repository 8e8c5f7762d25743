//! Read-only connections, which keep queries off the thread that acknowledges events.

use std::{
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use rusqlite::Connection;
use tokio::{sync::Semaphore, task};

use super::{StoreError, damage::DamageLog, database};
use crate::span::in_current_span;

/// For each [`QueryCost`].
const MAX_CONCURRENT_QUERIES: usize = 2;

/// Each kind has its own permits, so that no long search delays a scrape or an acknowledgement.
#[derive(Clone, Copy)]
pub enum QueryCost {
    Lookup,
    Search,
}

#[derive(Clone)]
pub struct ReadPool(Arc<PoolState>);

struct PoolState {
    data_dir: PathBuf,
    damage: DamageLog,
    permits: [Arc<Semaphore>; 2],
    /// One connection is kept between queries, so that a poll does not reopen the database.
    idle: Mutex<Option<Connection>>,
}

impl ReadPool {
    pub fn new(data_dir: &Path, damage: DamageLog) -> Self {
        let permits = [(); 2].map(|()| Arc::new(Semaphore::new(MAX_CONCURRENT_QUERIES)));
        Self(Arc::new(PoolState {
            data_dir: data_dir.into(),
            damage,
            permits,
            idle: Mutex::default(),
        }))
    }

    pub fn data_dir(&self) -> &Path {
        &self.0.data_dir
    }

    pub fn damage(&self) -> &DamageLog {
        &self.0.damage
    }

    /// Runs `query` on one snapshot of the database.
    pub async fn run<T: Send + 'static>(
        &self,
        cost: QueryCost,
        query: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, StoreError> {
        let permit = Arc::clone(&self.0.permits[cost as usize]).acquire_owned().await;
        let pool = Arc::clone(&self.0);
        let running = task::spawn_blocking(in_current_span(move || {
            // The query runs to its end even if the caller has gone, so it keeps the permit.
            let _permit = permit;
            pool.run(query)
        }));
        running.await.map_err(|_| StoreError::Closed)?
    }
}

impl PoolState {
    fn run<T>(
        &self,
        query: impl FnOnce(&Connection) -> rusqlite::Result<T>,
    ) -> Result<T, StoreError> {
        let idle = self.idle().take();
        let db = idle.map_or_else(|| self.connect(), Ok)?;
        let result = db.unchecked_transaction().and_then(|snapshot| query(&snapshot));
        let result = result.inspect_err(|error| self.damage.note_error(error))?;
        // An idle connection keeps no page cache.
        db.execute_batch("PRAGMA shrink_memory")?;
        self.idle().get_or_insert(db);
        Ok(result)
    }

    fn connect(&self) -> Result<Connection, StoreError> {
        let db = database::open(&self.data_dir);
        if let Err(StoreError::Damaged(_)) = db {
            self.damage.note(|_| {});
        }
        let db = db?.ok_or(StoreError::Closed)?;
        db.execute_batch("PRAGMA query_only = TRUE")?;
        Ok(db)
    }

    fn idle(&self) -> MutexGuard<'_, Option<Connection>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use tokio::sync::oneshot;

    use super::*;
    use crate::outbox::{Admission, Change, DataDir, Outbox, SourceCounter};

    #[tokio::test]
    async fn a_long_search_blocks_neither_a_commit_nor_a_lookup_and_cannot_write() {
        let folder = tempfile::tempdir().unwrap();
        let (outbox, _) = Outbox::open(&DataDir::lock(folder.path()).unwrap(), u64::MAX).unwrap();
        let pool = ReadPool::new(folder.path(), DamageLog::default());
        let count = |db: &Connection| database::pragma(db, "SELECT count(*) FROM counters");
        let ((started, has_started), (resume, resumed)) = (oneshot::channel(), oneshot::channel());
        let search = pool.run(QueryCost::Search, move |db| {
            started.send(count(db)?).unwrap();
            resumed.blocking_recv().unwrap();
            count(db)
        });
        let meanwhile = async {
            assert_eq!(has_started.await.unwrap(), 0);
            let mut change = Change::default();
            change.tally.add(&"web".into(), SourceCounter::Accepted, 1);
            assert_eq!(outbox.admit(change).await.unwrap(), Admission::Stored);
            assert_eq!(pool.run(QueryCost::Lookup, count).await.unwrap(), 1);
            resume.send(()).unwrap();
        };
        assert_eq!(tokio::join!(search, meanwhile).0.unwrap(), 0, "it sees one snapshot");
        let write = pool.run(QueryCost::Lookup, |db| db.execute("DELETE FROM counters", []));
        assert!(write.await.unwrap_err().to_string().contains("readonly"));
    }
}
