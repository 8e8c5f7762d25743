//! The handle that reads keys while events are routed.

use std::{
    cell::{Cell, RefCell},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use jiff::Timestamp;
use rusqlite::Connection;
use tracing::warn;

use crate::outbox::{
    StoreError, database,
    keys::{Found, Key, KeySource, KeySpace, KeyStore, Keys},
};

/// Its calls block. It opens a connection for each caller that reads at the same time, on first use.
#[derive(Clone)]
pub struct KeyReader(Arc<Connections>);

struct Connections {
    data_dir: PathBuf,
    /// The connections' stores share the memory of this one.
    shared: Mutex<KeyStore>,
    idle: Mutex<Vec<(Connection, KeyStore)>>,
}

struct Snapshot<'s, 'k> {
    keys: RefCell<&'s mut Keys<'k>>,
    error: Cell<Option<rusqlite::Error>>,
}

impl KeyReader {
    pub fn new(data_dir: &Path) -> Self {
        Self::sharing(data_dir, KeyStore::default())
    }

    pub(super) fn sharing(data_dir: &Path, store: KeyStore) -> Self {
        let (data_dir, shared) = (data_dir.to_owned(), Mutex::new(store));
        Self(Arc::new(Connections { data_dir, shared, idle: Mutex::default() }))
    }

    /// Runs `read` on one snapshot, and again if it meets damage. It gets `None` if nothing has run
    /// in the directory yet.
    pub fn read<T>(
        &self,
        mut read: impl FnMut(Option<&dyn KeySource>) -> T,
    ) -> Result<T, StoreError> {
        let idle = lock(&self.0.idle).pop();
        let Some((db, mut store)) = idle.map_or_else(|| self.connect(), |it| Ok(Some(it)))? else {
            return Ok(read(None));
        };
        let result = db.unchecked_transaction().and_then(|snapshot| {
            store.read(&snapshot, Timestamp::now(), |keys| {
                let snapshot = Snapshot { keys: RefCell::new(keys), error: Cell::new(None) };
                let result = read(Some(&snapshot));
                snapshot.error.take().map_or(Ok(result), Err)
            })
        })?;
        lock(&self.0.idle).push((db, store));
        Ok(result)
    }

    fn connect(&self) -> Result<Option<(Connection, KeyStore)>, StoreError> {
        let Some(db) = database::open(&self.0.data_dir)? else { return Ok(None) };
        db.execute_batch("PRAGMA query_only = TRUE")?;
        Ok(Some((db, lock(&self.0.shared).share())))
    }
}

/// Each key is read from a snapshot of its own, and counts as absent if that fails.
impl KeySource for KeyReader {
    fn latest(&self, space: &KeySpace, key: &Key) -> Option<Found> {
        let found = self.read(|source| source?.latest(space, key));
        found.inspect_err(|cause| warn!(keys = space.name(), %cause, "cannot read a key")).ok()?
    }
}

impl KeySource for Snapshot<'_, '_> {
    fn latest(&self, space: &KeySpace, key: &Key) -> Option<Found> {
        self.keys
            .borrow_mut()
            .latest(space, key)
            .map_err(|error| self.error.set(Some(error)))
            .ok()?
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
