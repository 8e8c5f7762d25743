//! Hands records to those who watch, and never waits for them.

use std::{
    collections::BTreeMap,
    fmt,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
};

use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use super::{
    mask::{self, Shown},
    queue::{Entry, EntryQueue},
    record::{Line, Record},
};
use crate::yaml::{did_you_mean, nearest};

const MAX_WATCHERS: usize = 16;
const MAX_LINES_AT_ONCE: usize = 64;

/// Returns a text without the config's secrets.
type HideSecrets = Arc<dyn Fn(&str) -> String + Send + Sync>;

/// One pipeline's feed. It outlives reloads.
#[derive(Clone, Default)]
pub struct Tap(Arc<Shared>);

#[derive(Default)]
struct Shared {
    is_watched: AtomicBool,
    state: Mutex<TapState>,
}

#[derive(Default)]
struct TapState {
    inboxes: Vec<Arc<Inbox>>,
    components: Vec<String>,
    /// Nobody can watch before this is set.
    hide_secrets: Option<HideSecrets>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct WatchOptions {
    /// `None` for all of them.
    pub component: Option<String>,
    /// Whether personal values are shown.
    pub is_plain: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum WatchError {
    #[error("{0}")]
    NoSuchComponent(String),
    #[error("{MAX_WATCHERS} others are watching already")]
    TooManyWatchers,
    #[error("the pipeline is still starting")]
    Starting,
}

impl Tap {
    /// Describes the config that is now in use.
    pub fn configure(&self, components: Vec<String>, hide_secrets: HideSecrets) {
        let mut state = lock(&self.0.state);
        (state.components, state.hide_secrets) = (components, Some(hide_secrets));
    }

    /// `None`, at the cost of one relaxed load, unless someone watches.
    #[inline]
    pub fn capture(&self) -> Option<Box<Capture>> {
        self.0.is_watched.load(Ordering::Relaxed).then(|| self.start_capture())
    }

    #[cold]
    fn start_capture(&self) -> Box<Capture> {
        let inboxes = lock(&self.0.state).inboxes.clone();
        let room = inboxes.iter().map(|inbox| lock(&inbox.queue).room()).max().unwrap_or(0);
        Box::new(Capture { inboxes, room, records: Vec::new(), missed: BTreeMap::new() })
    }

    pub fn watch(&self, options: WatchOptions) -> Result<Watcher, WatchError> {
        let mut state = lock(&self.0.state);
        if state.hide_secrets.is_none() {
            return Err(WatchError::Starting);
        }
        if let Some(name) = options.component.as_ref().filter(|it| !state.components.contains(it)) {
            let hint = did_you_mean(nearest(name, state.components.iter().map(String::as_str)));
            let all = state.components.join(", ");
            let message = format!("`{name}` is none of the running components ({all}){hint}");
            return Err(WatchError::NoSuchComponent(message));
        }
        if state.inboxes.len() == MAX_WATCHERS {
            return Err(WatchError::TooManyWatchers);
        }
        let inbox = Arc::new(Inbox { options, ..Inbox::default() });
        state.inboxes.push(Arc::clone(&inbox));
        self.0.is_watched.store(true, Ordering::Relaxed);
        Ok(Watcher { tap: self.clone(), inbox })
    }
}

/// The records of one change, for those who were watching when it began.
pub struct Capture {
    inboxes: Vec<Arc<Inbox>>,
    /// Records that no watcher has room for are only counted, and never built.
    room: usize,
    records: Vec<Arc<Record>>,
    /// By component.
    missed: BTreeMap<String, u64>,
}

impl Capture {
    pub fn add(&mut self, component: &str, record: impl FnOnce() -> Record) {
        self.insert(self.position(), component, record);
    }

    /// Adds a copy of `record` for each event of a batch.
    pub fn add_for_each<'a>(
        &mut self,
        component: &str,
        ids: impl Iterator<Item = &'a str>,
        record: &Record,
    ) {
        ids.for_each(|id| self.add(component, || record.clone().with_id(id)));
    }

    /// Where the next record goes.
    pub fn position(&self) -> usize {
        self.records.len()
    }

    /// Adds a record in front of those that were added since `position`.
    pub fn insert(&mut self, position: usize, component: &str, record: impl FnOnce() -> Record) {
        if !self.inboxes.iter().any(|inbox| inbox.wants(component)) {
            return;
        }
        if self.room > 0 {
            let record = Record { component: component.to_owned(), ..record() };
            self.room = self.room.saturating_sub(record.num_bytes());
            self.records.insert(position, Arc::new(record));
        } else if let Some(count) = self.missed.get_mut(component) {
            *count += 1;
        } else {
            self.missed.insert(component.to_owned(), 1);
        }
    }

    /// Takes back the records that were added since `position`.
    pub fn truncate(&mut self, position: usize) {
        self.room += self.records.drain(position..).map(|it| it.num_bytes()).sum::<usize>();
    }

    pub fn publish(&self) {
        for inbox in &self.inboxes {
            let mut queue = lock(&inbox.queue);
            let records = self.records.iter().filter(|record| inbox.wants(&record.component));
            records.for_each(|record| queue.push(record));
            let missed = self.missed.iter().filter(|(component, _)| inbox.wants(component));
            missed.for_each(|(_, &count)| queue.miss(count));
            inbox.has_lines.notify_one();
        }
    }
}

/// Shows no record, because they hold personal values.
impl fmt::Debug for Capture {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Capture").finish_non_exhaustive()
    }
}

/// Receives the feed until it is dropped.
pub struct Watcher {
    tap: Tap,
    inbox: Arc<Inbox>,
}

impl Watcher {
    /// Resolves when there is something to take. This is cancel safe.
    pub async fn ready(&self) {
        while lock(&self.inbox.queue).is_empty() {
            self.inbox.has_lines.notified().await;
        }
    }

    /// The next few lines, masked, as NDJSON.
    pub async fn take(&self) -> Vec<u8> {
        let entries = lock(&self.inbox.queue).pop(MAX_LINES_AT_ONCE);
        let hide_secrets = lock(&self.tap.0.state).hide_secrets.clone();
        let hide_secrets = hide_secrets.expect("`watch` found it set");
        let shown = if self.inbox.options.is_plain { Shown::Personal } else { Shown::Public };
        let render = move || {
            let mut text = Vec::new();
            for entry in entries {
                let line = match entry {
                    Entry::Record(it) => Line::Record(mask::record(&it, shown, &*hide_secrets)),
                    Entry::Missed(missed) => Line::Missed { missed },
                };
                serde_json::to_writer(&mut text, &line).expect("a line holds only text");
                text.push(b'\n');
            }
            text
        };
        // Masking is kept off the threads that serve sockets. A panic in it has been logged.
        tokio::task::spawn_blocking(render).await.unwrap_or_default()
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        let mut state = lock(&self.tap.0.state);
        state.inboxes.retain(|inbox| !Arc::ptr_eq(inbox, &self.inbox));
        self.tap.0.is_watched.store(!state.inboxes.is_empty(), Ordering::Relaxed);
    }
}

#[derive(Default)]
struct Inbox {
    options: WatchOptions,
    queue: Mutex<EntryQueue>,
    has_lines: Notify,
}

impl Inbox {
    fn wants(&self, component: &str) -> bool {
        self.options.component.as_ref().is_none_or(|wanted| wanted == component)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tap::RecordKind;

    fn tap() -> Tap {
        let tap = Tap::default();
        tap.configure(vec!["web".into(), "meta".into()], Arc::new(str::to_owned));
        tap
    }

    #[test]
    fn nothing_is_captured_before_the_first_watcher_or_after_the_last() {
        let tap = tap();
        assert!(tap.capture().is_none());
        let watchers = Vec::from_iter(std::iter::from_fn(|| tap.watch(Default::default()).ok()));
        assert!(watchers.len() == MAX_WATCHERS && tap.capture().is_some());
        drop(watchers);
        assert!(tap.capture().is_none());
    }

    #[test]
    fn a_watcher_that_does_not_read_has_a_bounded_queue_and_counts_only_its_own_component() {
        let tap = tap();
        let options = WatchOptions { component: Some("meta".into()), is_plain: false };
        let (of_meta, _of_all) = (tap.watch(options).unwrap(), tap.watch(Default::default()));
        for _ in 0..10 {
            let mut capture = tap.capture().unwrap();
            for component in ["web", "meta"].repeat(100) {
                capture.add(component, || Record::new(RecordKind::Sent).with_data(&[0; 30_000]));
            }
            capture.publish();
        }
        let entries = lock(&of_meta.inbox.queue).pop(usize::MAX);
        let count = |entry: &Entry| if let Entry::Missed(count) = entry { *count } else { 1 };
        assert_eq!(entries.iter().map(count).sum::<u64>(), 1000);
        assert!(entries.len() < 150, "4 MiB hold 138 of these records");
    }
}
