//! The one thread that writes to the database.
//!
//! Whatever arrives during one sync is committed by the next, so the busier the pipeline is, the
//! more changes share the cost of a sync.

use std::{
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use jiff::Timestamp;
use rusqlite::Connection;
use tokio::sync::{mpsc, oneshot};
use tracing::info;

use super::{
    Admission, Change, Lane, LetterCount, Page, PageRequest, Queue, StoreError, backlog,
    buffer::Buffers, commit, damage::DamageLog, database, dead_letters::cleanup,
    disk::FailureMarker, erasure::Eraser, history, idle::IdleCheckpoints, keys::KeyStore, purge,
    queue, receipts, rollback::TotalsFile, sightings, size, sql, usage, vacuum::VacuumPolicy,
};
use crate::{account::Account, clock, span::in_current_span};

const MAX_GROUP_LEN: usize = 1024;
/// A commit costs as much CPU as about fifty events. So while many small changes arrive at once,
/// commits start at least this far apart. A single sender never waits.
const BUSY_COMMIT_INTERVAL: Duration = Duration::from_millis(3);
/// A failure expires, because an instance that is not ready may get no event that would clear it.
const UNREADY_AFTER_FAILURE: Duration = Duration::from_secs(30);

/// The channel to the writer thread, which ends when the last handle is dropped.
#[derive(Clone)]
pub struct WriterHandle(mpsc::Sender<WriteJob>);

/// Only new events are refused by a full outbox, because other changes are what empties it.
#[derive(Clone, Copy, PartialEq)]
pub enum ChangeKind {
    NewEvents,
    StoredEvents,
}

enum WriteJob {
    Commit(CommitRequest),
    Call(Box<dyn FnOnce(&mut Writer) + Send>),
}

struct CommitRequest {
    change: Arc<Change>,
    kind: ChangeKind,
    reply: oneshot::Sender<Result<Admission, StoreError>>,
}

pub struct Writer {
    pub db: Connection,
    pub keys: KeyStore,
    pub max_size: u64,
    pub buffers: Buffers,
    /// The queues that have been opened, whose readers are notified of commits.
    queues: Vec<Queue>,
    /// SQLite's `data_version`, which changes when another connection commits.
    data_version: u64,
    vacuum: VacuumPolicy,
    eraser: Eraser,
    failure_marker: FailureMarker,
    idle_checkpoints: IdleCheckpoints,
    damage: DamageLog,
    totals: TotalsFile,
    /// When storing new events last failed. Storing some clears it.
    intake_failed_at: Option<Instant>,
}

impl WriterHandle {
    pub fn spawn(
        db: Connection,
        keys: KeyStore,
        max_size: u64,
        damage: DamageLog,
        totals: TotalsFile,
    ) -> Result<(Self, thread::JoinHandle<()>), StoreError> {
        let (queues, vacuum, idle_checkpoints) = Default::default();
        let writer = Writer {
            db,
            keys,
            max_size,
            queues,
            data_version: 0,
            vacuum,
            eraser: Eraser::new(),
            failure_marker: FailureMarker::default(),
            buffers: Buffers::default(),
            idle_checkpoints,
            damage,
            totals,
            intake_failed_at: None,
        };
        let (sender, jobs) = mpsc::channel(MAX_GROUP_LEN);
        let thread = thread::Builder::new().name("outbox".into());
        let thread = thread.spawn(in_current_span(|| writer.run(jobs)));
        Ok((Self(sender), thread.map_err(StoreError::Thread)?))
    }

    pub async fn commit(
        &self,
        change: Arc<Change>,
        kind: ChangeKind,
    ) -> Result<Admission, StoreError> {
        self.submit(|reply| WriteJob::Commit(CommitRequest { change, kind, reply })).await
    }

    /// Runs `call` between commits, so it must be quick.
    pub async fn call<T: Send + 'static>(
        &self,
        call: impl FnOnce(&mut Writer) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, StoreError> {
        self.submit(|reply| {
            WriteJob::Call(Box::new(|writer| {
                let result = call(writer).inspect_err(|error| writer.damage.note_error(error));
                drop(reply.send(result.map_err(Into::into)));
            }))
        })
        .await
    }

    /// Runs `write` in a transaction of its own, so it must be quick too.
    pub async fn write<T: Send + 'static>(
        &self,
        write: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, StoreError> {
        self.call(|writer| sql::write(&mut writer.db, write)).await
    }

    /// Resolves if the thread has ended while this handle exists, which only a panic causes.
    pub async fn closed(&self) {
        self.0.closed().await;
    }

    async fn submit<T>(
        &self,
        job: impl FnOnce(oneshot::Sender<Result<T, StoreError>>) -> WriteJob,
    ) -> Result<T, StoreError> {
        let (reply, answer) = oneshot::channel();
        self.0.send(job(reply)).await.map_err(|_| StoreError::Closed)?;
        answer.await.map_err(|_| StoreError::Closed)?
    }
}

impl Writer {
    pub fn open_queue(&mut self, sink: &str, account: &Account) -> rusqlite::Result<Queue> {
        let queue = queue::open(&mut self.db, sink, account)?;
        if let Some(known) = self.queues.iter().find(|known| **known == queue) {
            return Ok(known.clone());
        }
        self.queues.push(queue.clone());
        Ok(queue)
    }

    pub fn read_page(&self, queue: &Queue, request: &PageRequest) -> rusqlite::Result<Page> {
        let page = backlog::read(&self.db, queue, request)
            .inspect_err(|error| self.damage.note_blocking_error(error))?;
        if page.has_gaps {
            self.damage.note(|damage| damage.has_stuck_events = true);
        }
        Ok(page)
    }

    pub fn is_full(&self) -> bool {
        // If the size cannot be read, the commit fails too, and with a better message.
        size::has_reached(&self.db, self.max_size).unwrap_or(false)
    }

    pub fn has_failed_recently(&self) -> bool {
        self.intake_failed_at.is_some_and(|at| at.elapsed() < UNREADY_AFTER_FAILURE)
    }

    pub fn maintain(&mut self) -> rusqlite::Result<bool> {
        let version = database::pragma(&self.db, "PRAGMA data_version")?;
        // Another process only ever adds to the replay lane.
        if std::mem::replace(&mut self.data_version, version) != version {
            self.queues.iter().for_each(|queue| queue.notify(Lane::Replay));
        }
        let (now, max_size) = (clock::cautious_now(), self.max_size);
        // Every step runs, so that damage in one table does not hold up the others.
        let have_more = [
            sql::write(&mut self.db, |db| receipts::delete_old(db, now, max_size)).map(|()| false),
            self.measure_buffers(),
            Ok(self.eraser.maintain(&mut self.db)),
            self.evict_shipped_letters(),
            self.vacuum.step(&self.db),
            sql::write(&mut self.db, |db| sightings::maintain(db, now)),
            self.keys.maintain(&mut self.db, now),
            history::maintain(&mut self.db, &mut self.keys, now),
            self.checkpoint_if_idle().map(|()| false),
        ];
        self.note_damaged_keys();
        have_more.into_iter().try_fold(false, |any, has_more| Ok(any | has_more?))
    }

    fn note_damaged_keys(&self) {
        if self.keys.is_damaged() {
            self.damage.note(|damage| damage.has_lost_keys |= self.keys.has_lost_keys());
        }
    }

    fn measure_buffers(&mut self) -> rusqlite::Result<bool> {
        let is_measuring = sql::write(&mut self.db, usage::measure_some);
        self.buffers.refresh(&self.db);
        self.buffers.iter().for_each(|buffer| buffer.log_dropped(0));
        is_measuring
    }

    fn checkpoint_if_idle(&mut self) -> rusqlite::Result<()> {
        if self.idle_checkpoints.is_due(self.db.total_changes(), Instant::now()) {
            self.db.pragma(None, "wal_checkpoint", "PASSIVE", |_| Ok(()))?;
            self.totals.refresh(&self.db)?;
        }
        Ok(())
    }

    fn run(mut self, mut receiver: mpsc::Receiver<WriteJob>) {
        let mut jobs = Vec::new();
        while receiver.blocking_recv_many(&mut jobs, MAX_GROUP_LEN) > 0 {
            let (mut commits, started) = (Vec::new(), Instant::now());
            for job in jobs.drain(..) {
                match job {
                    WriteJob::Commit(commit) => commits.push(commit),
                    WriteJob::Call(call) => call(&mut self),
                }
            }
            let commits = self.refuse_without_room(commits);
            let is_busy = commits.iter().filter(|commit| commit.is_intake()).count() > 1;
            let are_small = commits.iter().all(CommitRequest::is_small);
            let adds_history = commits.iter().any(|commit| !commit.change.history.is_empty());
            self.commit(commits);
            if adds_history {
                // Maintenance does the same, and reports any error.
                let _ = history::make_room(&mut self.db, &mut self.keys, Timestamp::now());
            }
            if is_busy && are_small {
                thread::sleep(BUSY_COMMIT_INTERVAL.saturating_sub(started.elapsed()));
            }
        }
    }

    /// Answers the new events for which there is no room, and returns the other commits.
    fn refuse_without_room(&self, commits: Vec<CommitRequest>) -> Vec<CommitRequest> {
        let is_full = commits.iter().any(CommitRequest::is_intake) && self.is_full();
        let refusal = |commit: &CommitRequest| match commit.kind {
            ChangeKind::StoredEvents => None,
            ChangeKind::NewEvents if is_full => Some(Admission::Full),
            ChangeKind::NewEvents => {
                self.buffers.refusing(&commit.change).map(Admission::BufferFull)
            }
        };
        let mut admitted = Vec::with_capacity(commits.len());
        for commit in commits {
            match refusal(&commit) {
                Some(refusal) => commit.finish(Ok(refusal)),
                None => admitted.push(commit),
            }
        }
        admitted
    }

    /// Deletes local copies of shipped letters, so that they cannot fill the outbox or a buffer and
    /// stop intake.
    fn evict_shipped_letters(&mut self) -> rusqlite::Result<bool> {
        let mut batch_ids = Vec::new();
        if size::has_reached(&self.db, self.max_size / 4 * 3)? {
            batch_ids = cleanup::shipped(&self.db)?;
        }
        let mut filling = self.buffers.iter().filter(|buffer| buffer.is_filling());
        while batch_ids.is_empty()
            && let Some(buffer) = filling.next()
        {
            batch_ids = cleanup::shipped_of(&self.db, &buffer.sink)?;
        }
        let LetterCount { batches, events } =
            purge::delete_some(&mut self.db, &mut self.keys, &mut batch_ids, purge::SHIPPED)?;
        if batches > 0 {
            info!(
                batches,
                events, "the outbox is filling; deleted its copies of shipped dead letters"
            );
        }
        Ok(batches > 0)
    }

    fn commit(&mut self, mut commits: Vec<CommitRequest>) {
        if commits.is_empty() {
            return;
        }
        let changes: Vec<&Change> = commits.iter().map(|commit| &*commit.change).collect();
        let result =
            commit::commit(&mut self.db, &mut self.keys, &changes, Timestamp::now(), &self.damage);
        self.buffers.refresh(&self.db);
        self.note_damaged_keys();
        let has_intake = commits.iter().any(CommitRequest::is_intake);
        if has_intake {
            self.intake_failed_at = result.is_err().then(Instant::now);
        }
        match &result {
            Err(error) => self.failure_marker.note(&self.db, error),
            Ok(_) if has_intake => self.failure_marker.clear(&self.db),
            Ok(_) => {}
        }
        match result {
            Ok(admissions) => {
                let stored =
                    changes.iter().zip(&admissions).filter(|it| *it.1 == Admission::Stored);
                let tallies = stored.map(|(change, _)| &change.tally);
                tallies.clone().for_each(|tally| self.damage.note_losses(tally));
                self.totals.add(tallies);
                commits.into_iter().zip(admissions).for_each(|(commit, it)| commit.finish(Ok(it)));
            }
            Err(error) if commits.len() == 1 => {
                self.damage.note_blocking_error(&error);
                commits.remove(0).finish(Err(error.into()));
            }
            // On a nearly full disk, the change that frees space must not fail with the others.
            Err(_) => commits.into_iter().for_each(|commit| self.commit(vec![commit])),
        }
    }
}

impl CommitRequest {
    fn is_intake(&self) -> bool {
        self.kind == ChangeKind::NewEvents
    }

    fn is_small(&self) -> bool {
        self.change.chunks.iter().all(|chunk| commit::is_small(&chunk.records))
    }

    fn finish(self, result: Result<Admission, StoreError>) {
        if matches!(result, Ok(Admission::Stored)) {
            self.change.chunks.iter().for_each(|chunk| chunk.queue.notify(chunk.lane));
        }
        // The sender may have disconnected. What is stored is still delivered.
        let _ = self.reply.send(result);
    }
}
