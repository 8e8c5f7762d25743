//! The handle that writes.

use std::{
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    thread,
    time::Duration,
};

use jiff::Timestamp;
use rusqlite::Connection;
use tokio::sync::watch;
use tracing::{error, info, warn};

use super::{
    KeyReader, OutboxReader,
    dead_letters::DeadLetterWriter,
    people::PersonWriter,
    suppressions::{LoadedSuppressions, Suppressions},
    turn::{Turn, Turns},
};
use crate::{
    account::Account,
    data_files::Protection,
    outbox::{
        Admission, Buffer, BufferConfig, Change, DataDir, HistoryConfig, KeySpace, Observation,
        OrderProgress, Page, PageRequest, ProgressQuery, Queue, SinkHealth, StoreError,
        StoredOrders, Tally, TraceKey,
        damage::DamageLog,
        database,
        erasure::{self, Progress},
        health, history,
        keys::{self, Keys},
        migrations,
        migrations::FORMAT_VERSION,
        observations, orders,
        rollback::TotalsFile,
        writer::{ChangeKind, WriterHandle},
    },
    supervisor::Panicked,
    tap::Tap,
};

/// Commits go on between this many reads of history.
const LOOKUPS_PER_CALL: usize = 16;
const WRITE_RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// A settlement counts as stuck once it has failed this many times.
const FAILURES_WHEN_STUCK: u32 = 3;

#[derive(Clone)]
pub struct Outbox {
    // Dropped before the writer, because the last connection to close checkpoints the log.
    reader: OutboxReader,
    key_reader: KeyReader,
    writer: WriterHandle,
    turns: Turns,
    new_dead_letters: watch::Sender<()>,
    tap: Tap,
    suppressions: LoadedSuppressions,
    num_commits: Arc<AtomicU64>,
    _protection: Arc<Protection>,
    damage: DamageLog,
    /// Each stuck settlement holds a receiver, so that it stops counting however it ends.
    stuck_settlements: watch::Sender<()>,
}

impl Outbox {
    /// Opens the outbox of a directory that this process has locked, creating or migrating it.
    /// The thread ends, and closes the database, when the last handle is dropped.
    pub fn open(
        data_dir: &DataDir,
        max_size: u64,
    ) -> Result<(Self, thread::JoinHandle<()>), StoreError> {
        let (mut db, path) = (database::open_as_owner(data_dir)?, data_dir.path());
        let damage = DamageLog::open(path)?;
        let totals = TotalsFile::open(path, &mut db, &damage)?;
        Self::start(db, path, max_size, damage, totals)
    }

    /// Opens the outbox that a daemon is running on. `None` if that has not created it yet.
    pub fn open_beside_daemon(data_dir: &Path, max_size: u64) -> Result<Option<Self>, StoreError> {
        let Some(db) = database::open(data_dir)? else { return Ok(None) };
        if migrations::version(&db)? < FORMAT_VERSION {
            return Err(StoreError::OlderDaemon(data_dir.to_owned()));
        }
        Self::start_as_guest(db, data_dir, max_size).map(Some)
    }

    /// For a dry run: it reads `data_dir`, and its writes go to a database in memory.
    pub fn dry_run(data_dir: &Path) -> Result<Self, StoreError> {
        Self::start_as_guest(database::in_memory()?, data_dir, u64::MAX)
    }

    /// Only the process that has locked the directory writes the files beside the database.
    fn start_as_guest(db: Connection, data_dir: &Path, max_size: u64) -> Result<Self, StoreError> {
        Ok(Self::start(db, data_dir, max_size, DamageLog::default(), TotalsFile::default())?.0)
    }

    fn start(
        db: Connection,
        data_dir: &Path,
        max_size: u64,
        damage: DamageLog,
        totals: TotalsFile,
    ) -> Result<(Self, thread::JoinHandle<()>), StoreError> {
        let key_store = keys::KeyStore::default();
        let key_reader = KeyReader::sharing(data_dir, key_store.share());
        let (writer, thread) =
            WriterHandle::spawn(db, key_store, max_size, damage.clone(), totals)?;
        let reader = OutboxReader::new(data_dir, damage.clone());
        let _protection = Arc::new(Protection::new(data_dir));
        let (turns, new_dead_letters, tap, num_commits, stuck_settlements) = Default::default();
        Ok((
            Self {
                reader,
                key_reader,
                writer,
                turns,
                new_dead_letters,
                tap,
                suppressions: LoadedSuppressions::default(),
                num_commits,
                damage,
                stuck_settlements,
                _protection,
            },
            thread,
        ))
    }

    pub fn reader(&self) -> &OutboxReader {
        &self.reader
    }

    pub fn key_reader(&self) -> &KeyReader {
        &self.key_reader
    }

    /// For a change that is built from what [`Self::key_reader`] reads.
    pub async fn take_turn(&self) -> Turn {
        self.turns.take().await
    }

    pub fn tap(&self) -> &Tap {
        &self.tap
    }

    pub fn suppressions(&self) -> Suppressions<'_> {
        Suppressions { loaded: &self.suppressions, reader: &self.reader, writer: &self.writer }
    }

    pub fn people(&self) -> PersonWriter<'_> {
        PersonWriter(&self.writer)
    }

    pub fn dead_letter_writer(&self) -> DeadLetterWriter<'_> {
        DeadLetterWriter(&self.writer)
    }

    /// Stores new events, unless the outbox is full. [`Admission::Stored`] means on disk.
    pub async fn admit(&self, change: Change) -> Result<Admission, StoreError> {
        self.commit(Arc::new(change), ChangeKind::NewEvents).await
    }

    /// Stores the events of a local dead letter. A full outbox takes them, because they only move,
    /// and because a replay is how an outbox that is full of dead letters is emptied.
    pub async fn readmit(&self, change: Change) -> Result<Admission, StoreError> {
        self.commit(Arc::new(change), ChangeKind::StoredEvents).await
    }

    /// Records the outcome of stored events, and retries until the write succeeds.
    pub async fn settle(&self, change: Change) {
        let change = Arc::new(change);
        let (mut num_failures, mut stuck) = (0, None);
        while let Err(cause) = self.commit(Arc::clone(&change), ChangeKind::StoredEvents).await {
            num_failures += 1;
            if num_failures == 1 {
                error!(%cause, "cannot write to the outbox; delivery waits until it can");
            }
            if num_failures >= FAILURES_WHEN_STUCK {
                stuck.get_or_insert_with(|| self.stuck_settlements.subscribe());
            }
            tokio::time::sleep(WRITE_RETRY_INTERVAL).await;
        }
        if num_failures > 0 {
            info!("the outbox can be written again");
        }
    }

    /// Stores a component's observation, or deletes it. A full outbox takes it.
    pub async fn observe<T: Observation>(
        &self,
        component: &str,
        observation: Option<T>,
    ) -> Result<(), StoreError> {
        self.observe_and_count(component, observation, Tally::default()).await
    }

    pub async fn observe_and_count<T: Observation>(
        &self,
        component: &str,
        observation: Option<T>,
        tally: Tally,
    ) -> Result<(), StoreError> {
        let component = component.to_owned();
        let write = self.writer.write(move |db| {
            observations::save(db, &component, observation.as_ref())?;
            tally.save(db)
        });
        write.await
    }

    /// Grows with each change through this outbox, so an idle pipeline need not be queried.
    pub fn num_commits(&self) -> u64 {
        self.num_commits.load(Ordering::Relaxed)
    }

    /// How many calls of [`Self::settle`] keep failing.
    pub fn num_stuck_settlements(&self) -> usize {
        self.stuck_settlements.receiver_count()
    }

    /// Resolves once damage has stopped a commit, or a sink's read of its queue.
    pub async fn blocked_by_damage(&self) -> StoreError {
        self.damage.blocked().await;
        StoreError::DamagedPage
    }

    /// Resolves if the writer thread has panicked. Nothing can be written after that.
    pub async fn writer_panicked(&self) -> Panicked {
        self.writer.closed().await;
        Panicked("the outbox's writer")
    }

    #[cfg(test)]
    pub async fn panic_writer(&self) {
        self.writer.call::<()>(|_| panic!("a bug")).await.unwrap_err();
    }

    /// Whether new events would be accepted, as far as that is known without writing.
    pub async fn has_room(&self) -> Result<bool, StoreError> {
        let has_room =
            self.writer.call(|it| Ok((!it.has_failed_recently()).then(|| !it.is_full())));
        has_room.await?.ok_or(StoreError::Failing)
    }

    /// Changes after each commit through this outbox that may have added a dead letter.
    pub fn watch_dead_letters(&self) -> watch::Receiver<()> {
        self.new_dead_letters.subscribe()
    }

    /// A sink's queue for `account`, which is notified of every commit to it through this outbox.
    pub async fn queue(&self, sink: &str, account: Account) -> Result<Queue, StoreError> {
        let sink = sink.to_owned();
        self.writer.call(move |writer| writer.open_queue(&sink, &account)).await
    }

    /// Limits what new events may add to a sink's bytes, for as long as the result is kept.
    pub async fn buffer(
        &self,
        sink: &str,
        config: BufferConfig,
    ) -> Result<Arc<Buffer>, StoreError> {
        let sink = sink.into();
        self.writer.call(move |writer| Ok(writer.buffers.open(&writer.db, sink, config))).await
    }

    /// Runs on the writer thread, because it must not interleave with a commit to the same queue.
    pub async fn read_page(&self, queue: &Queue, request: PageRequest) -> Result<Page, StoreError> {
        if let Some(page) = queue.read_recent(&request) {
            return Ok(page);
        }
        let queue = queue.clone();
        self.writer.call(move |writer| writer.read_page(&queue, &request)).await
    }

    /// Adds these orders to `known`, or brings them up to date.
    pub async fn read_orders(
        &self,
        wanted: &[TraceKey],
        known: &mut StoredOrders,
    ) -> Result<(), StoreError> {
        let found = self.look_up(wanted, orders::read).await?;
        known.extend(wanted.iter().copied().zip(found));
        Ok(())
    }

    /// One answer for each query.
    pub async fn read_progress(
        &self,
        queue: &Queue,
        queries: &[ProgressQuery],
    ) -> Result<Vec<OrderProgress>, StoreError> {
        let queue = queue.clone();
        self.look_up(queries, move |db, keys, it| orders::read_progress(db, keys, &queue, it)).await
    }

    /// The health that a sink starts with: its own if its account is the same, and any pause of
    /// its quota.
    pub async fn restore_health(
        &self,
        queue: &Queue,
        quota: &str,
    ) -> Result<SinkHealth, StoreError> {
        let (queue, quota) = (queue.clone(), quota.into());
        self.writer
            .call(move |writer| health::restore(&mut writer.db, queue, quota, Timestamp::now()))
            .await
    }

    pub async fn set_max_size(&self, max_size: u64) -> Result<(), StoreError> {
        let set = self.writer.call(move |writer| {
            writer.max_size = max_size;
            Ok(())
        });
        set.await
    }

    /// Switches history on, with the limits of `config` if it has never had any.
    pub async fn start_history(&self, config: HistoryConfig) -> Result<(), StoreError> {
        self.writer.write(move |db| history::start(db, &config, Timestamp::now())).await
    }

    /// Gives history new limits, or switches it off.
    pub async fn update_history(&self, config: Option<HistoryConfig>) -> Result<(), StoreError> {
        self.writer.write(move |db| history::update(db, config.as_ref())).await
    }

    /// From now on, the space evicts its oldest keys to stay within `max_size`.
    pub async fn set_key_quota(&self, space: KeySpace, max_size: u64) -> Result<(), StoreError> {
        self.writer.write(move |db| keys::set_quota(db, &space, max_size)).await
    }

    /// Notices replays by another process, deletes a little of what has expired and shrinks the
    /// file a little. Returns whether there is more to do.
    pub async fn maintain(&self) -> Result<bool, StoreError> {
        self.writer.call(|writer| writer.maintain()).await
    }

    /// Erases deleted data from the files now, where [`Self::maintain`] takes a few seconds. What a
    /// long query or an error keeps it from erasing is left to the next run.
    pub async fn finish_erasure(&self) {
        loop {
            match self.writer.call(|writer| erasure::step(&mut writer.db)).await {
                Ok(Progress::More) => {}
                Ok(Progress::Done | Progress::Blocked) => return,
                Err(cause) => return warn!(%cause, "cannot erase deleted data from the files"),
            }
        }
    }

    /// Runs on the writer thread, whose key store already has the newest keys in memory.
    async fn look_up<Q: Copy + Send + 'static, T: Send + 'static>(
        &self,
        queries: &[Q],
        read: impl Fn(&Connection, &mut Keys<'_>, Q) -> rusqlite::Result<T> + Clone + Send + 'static,
    ) -> Result<Vec<T>, StoreError> {
        let mut answers = Vec::with_capacity(queries.len());
        for some in queries.chunks(LOOKUPS_PER_CALL) {
            let (some, read) = (some.to_vec(), read.clone());
            let found = self.writer.call(move |writer| {
                let db = writer.db.unchecked_transaction()?;
                writer.keys.read(&db, Timestamp::now(), |keys| {
                    some.iter().map(|&query| read(&db, keys, query)).collect::<Result<Vec<_>, _>>()
                })
            });
            answers.extend(found.await?);
        }
        Ok(answers)
    }

    async fn commit(&self, change: Arc<Change>, kind: ChangeKind) -> Result<Admission, StoreError> {
        let adds_dead_letters = change.dead_letters().next().is_some();
        let watched = change.capture.is_some().then(|| Arc::clone(&change));
        let admission = self.writer.commit(change, kind).await;
        if let (Some(change), Ok(Admission::Stored)) = (watched, &admission) {
            change.capture.iter().for_each(|capture| capture.publish());
        }
        self.num_commits.fetch_add(1, Ordering::Relaxed);
        if adds_dead_letters {
            self.new_dead_letters.send_replace(());
        }
        admission
    }
}
