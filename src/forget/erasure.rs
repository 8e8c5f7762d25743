//! Carries out `forget` and its lifting, beside a daemon or without one.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Context;
use tracing::{info, warn};

use super::{Findings, Request, survey::Survey};
use crate::{
    config::Config,
    event::Defaults,
    outbox::{DataDir, Identifier, Outbox, OutboxReader, StoreError},
    transforms::identity,
};

const POLL_INTERVAL: Duration = Duration::from_millis(100);
const LOG_INTERVAL: Duration = Duration::from_secs(10);
const KEYS_PER_ERASURE: usize = 50;

struct Store {
    outbox: Outbox,
    path: PathBuf,
    /// `None` while another process delivers from the outbox.
    lock: Option<DataDir>,
}

/// Returns what was erased, and whether the files are already clear of it.
pub async fn forget(config: &Config, request: &Request) -> anyhow::Result<(Findings, bool)> {
    let (mut store, defaults) = (Store::open(config)?, &config.defaults);
    let (reader, is_beside_daemon) = (store.outbox.reader().clone(), store.lock.is_none());
    let mut survey = Survey::take(&reader, config, request).await?;
    let mut pending_events = std::mem::take(&mut survey.findings.pending_events);
    // First, so that nothing of theirs comes in behind the erasure.
    store.suppress(request, &survey, defaults).await?;
    if is_beside_daemon {
        // The daemon went on taking, sending and dead-lettering events until it had the new list.
        let listed = survey.person.list;
        survey = Survey::take(&reader, config, request).await?;
        for (sink, count) in std::mem::take(&mut survey.findings.pending_events) {
            *pending_events.entry(sink).or_default() += count;
        }
        if survey.person.list.identifiers().any(|it| !listed.contains(&it)) {
            store.suppress(request, &survey, defaults).await?;
        }
    }
    store.erase(&survey, defaults).await?;
    let is_clean = store.outbox.people().clean_files(store.lock.is_some()).await;
    let is_clean = is_clean.inspect_err(|cause| warn!(%cause, "cannot clean the files"));
    Ok((Findings { pending_events, ..survey.findings }, is_clean.unwrap_or(false)))
}

pub async fn is_suppressed(config: &Config, request: &Request) -> anyhow::Result<bool> {
    let Some(reader) = OutboxReader::open(&config.data_dir()?)? else { return Ok(false) };
    for identifier in Identifier::of_key(&request.given.key) {
        if !reader.people().suppressed(identifier).await?.is_empty() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Lets the person's events through again, under all their identifiers.
pub async fn lift(config: &Config, request: &Request) -> anyhow::Result<()> {
    let mut store = Store::open(config)?;
    let version =
        store.outbox.people().lift(Identifier::of_key(&request.given.key).collect()).await?;
    Ok(store.apply(version, &config.defaults).await?)
}

impl Store {
    fn open(config: &Config) -> anyhow::Result<Self> {
        let (path, max_size) = (config.data_dir()?, config.outbox.max_size.0);
        if OutboxReader::open(&path)?.is_none() {
            warn!(
                data_dir = &*path.to_string_lossy(),
                "nothing has run in this data directory yet"
            );
        }
        let lock = try_lock(&path)?;
        let outbox = match &lock {
            Some(lock) => Outbox::open(lock, max_size)?.0,
            None => Outbox::open_beside_daemon(&path, max_size)?
                .context("postback is just starting in the data directory: try again")?,
        };
        Ok(Self { outbox, path, lock })
    }

    async fn suppress(
        &mut self,
        request: &Request,
        survey: &Survey,
        defaults: &Defaults,
    ) -> Result<(), StoreError> {
        let person = request.given.identifier();
        let version = self.outbox.people().suppress(person, &survey.person.list).await?;
        self.apply(version, defaults).await
    }

    /// Waits until the daemon has applied this version of the list, or does so in its place.
    async fn apply(&mut self, version: i64, defaults: &Defaults) -> Result<(), StoreError> {
        let (reader, mut logged_at) = (self.outbox.reader(), Instant::now());
        while self.lock.is_none() {
            if reader.people().is_applied(version).await? {
                return Ok(());
            }
            if logged_at.elapsed() >= LOG_INTERVAL {
                info!("waiting for the daemon to finish its requests and clear its backlog");
                logged_at = Instant::now();
            }
            tokio::time::sleep(POLL_INTERVAL).await;
            // Looking at the lock never keeps a daemon from starting, as taking it would.
            if !DataDir::is_locked(&self.path)? {
                self.lock = try_lock(&self.path)?;
            }
        }
        let list = self.outbox.suppressions().refresh().await?;
        let queues = reader.queues_with_backlog().await?;
        for sink in BTreeSet::from_iter(queues.iter().map(|queue| &queue.sink)) {
            self.outbox.suppressions().clear_backlog(sink, &list, defaults).await?;
        }
        Ok(())
    }

    /// Identity goes first, because only the events can lead a second run to all of its keys.
    async fn erase(&self, survey: &Survey, defaults: &Defaults) -> Result<(), StoreError> {
        let (people, list) = (self.outbox.people(), Arc::new(survey.person.list.clone()));
        for keys in survey.person.keys.chunks(KEYS_PER_ERASURE).map(<[_]>::to_vec) {
            let erase = people.erase_keys(move |stored| {
                keys.iter().try_for_each(|key| identity::erase_person(stored, key).map(drop))
            });
            erase.await?;
        }
        for (batch_id, &form) in &survey.letters {
            let (list, defaults) = (Arc::clone(&list), defaults.clone());
            let is_theirs = move |record: &_| list.has_record(record, form, &defaults);
            people.erase_from_letter(batch_id.clone(), is_theirs).await?;
        }
        people.erase_events(&survey.positions).await
    }
}

fn try_lock(path: &Path) -> Result<Option<DataDir>, StoreError> {
    match DataDir::lock(path) {
        Err(StoreError::InUse(_)) => Ok(None),
        lock => lock.map(Some),
    }
}
