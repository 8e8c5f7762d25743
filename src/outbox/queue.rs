//! A sink's backlog for one account, and how its reader is notified of new chunks.

use std::sync::{
    Arc, Mutex, MutexGuard, PoisonError,
    atomic::{AtomicBool, Ordering},
};

use rusqlite::{Connection, Row, params};
use tokio::sync::Notify;

use super::{
    Lane, Page, PageRequest,
    recent::RecentChunks,
    sql::{self, get_added, get_variant, variant_name},
};
use crate::account::Account;

#[derive(Clone, Debug)]
pub struct Queue(Arc<QueueState>);

#[derive(Debug)]
pub struct QueueState {
    pub(super) id: i64,
    pub sink: Arc<str>,
    pub account: Account,
    has_grown: [AtomicBool; Lane::ALL.len()],
    is_flush_requested: AtomicBool,
    changed: Notify,
    recent: Mutex<RecentChunks>,
}

impl QueueState {
    /// Asks the reader to send what is queued now, without waiting for its batches to fill.
    pub fn request_flush(&self) {
        self.is_flush_requested.store(true, Ordering::Release);
        self.changed.notify_one();
    }

    pub fn take_flush_request(&self) -> bool {
        self.is_flush_requested.swap(false, Ordering::Acquire)
    }

    /// The lanes that a commit may have added to since the last call.
    pub fn take_grown_lanes(&self) -> impl Iterator<Item = Lane> {
        let has_grown = |lane: &Lane| self.has_grown[*lane as usize].swap(false, Ordering::Acquire);
        Lane::ALL.into_iter().filter(has_grown)
    }

    /// Resolves when a lane may have grown, or a flush may have been requested.
    pub async fn changed(&self) {
        self.changed.notified().await;
    }

    pub(super) fn notify(&self, lane: Lane) {
        self.has_grown[lane as usize].store(true, Ordering::Release);
        self.changed.notify_one();
    }

    /// Answers a read from memory, where that is possible.
    pub(super) fn read_recent(&self, request: &PageRequest) -> Option<Page> {
        (request.lane == Lane::Fresh).then(|| self.recent().take(request)).flatten()
    }

    pub(super) fn recent(&self) -> MutexGuard<'_, RecentChunks> {
        self.recent.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl std::ops::Deref for Queue {
    type Target = QueueState;

    fn deref(&self) -> &QueueState {
        &self.0
    }
}

impl PartialEq for Queue {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

/// Finds a sink's queue for `account`, adopts one of format 1, or creates it.
pub(super) fn open(db: &mut Connection, sink: &str, account: &Account) -> rusqlite::Result<Queue> {
    let queues = select(db, "sink = ?", [sink])?;
    // A restart writes nothing here, so that it works on a full disk.
    if let Some(queue) = queues.iter().find(|queue| queue.account == *account) {
        return Ok(queue.clone());
    }
    let old = queues.iter().find(|queue| queue.account.is_adopted_by(account));
    let (id, old_name) = old.map(|old| (old.id, &old.account.name)).unzip();
    let (Account { kind, name, .. }, host) = (account, variant_name(account.host));
    sql::write(db, |db| {
        // Another process may have created it meanwhile, and then its id must stay.
        let insert = if old.is_some() { "REPLACE" } else { "INSERT OR IGNORE" };
        let insert = format!("{insert} INTO queues VALUES (?, ?, ?, ?, ?, ?)");
        db.execute(&insert, params![id, sink, kind, name, host, old_name])?;
        let select = "SELECT * FROM queues WHERE (sink, kind, account, host) = (?, ?, ?, ?)";
        db.query_row(select, params![sink, kind, name, host], queue_from)
    })
}

/// The account that has adopted the queue which `sink` had for `old` in format 1.
pub(super) fn adopter(
    db: &Connection,
    sink: &str,
    old: &Account,
) -> rusqlite::Result<Option<Account>> {
    let mut select = db.prepare_cached("SELECT * FROM queues WHERE sink = ? AND kind = ?")?;
    let mut rows = select.query([sink, &old.kind])?;
    while let Some(row) = rows.next()? {
        if get_added::<String>(row, "adopted")?.as_ref() == Some(&old.name) {
            return Ok(Some(queue_from(row)?.account.clone()));
        }
    }
    Ok(None)
}

pub(super) fn all(db: &Connection) -> rusqlite::Result<Vec<Queue>> {
    select(db, "TRUE", [])
}

pub(super) fn with_backlog(db: &Connection) -> rusqlite::Result<Vec<Queue>> {
    select(db, "EXISTS (SELECT 1 FROM chunks WHERE queue = queues.id)", [])
}

fn select(
    db: &Connection,
    condition: &str,
    params: impl rusqlite::Params,
) -> rusqlite::Result<Vec<Queue>> {
    let query = format!("SELECT * FROM queues WHERE {condition}");
    db.prepare(&query)?.query_map(params, queue_from)?.collect()
}

fn queue_from(row: &Row<'_>) -> rusqlite::Result<Queue> {
    let (kind, name, host) = (row.get("kind")?, row.get("account")?, get_variant(row, "host")?);
    Ok(Queue(Arc::new(QueueState {
        id: row.get("id")?,
        sink: row.get("sink")?,
        account: Account { kind, name, host },
        has_grown: Default::default(),
        is_flush_requested: AtomicBool::new(false),
        changed: Notify::new(),
        recent: Mutex::default(),
    })))
}
