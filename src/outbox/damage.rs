//! The damage that a running outbox has met, and what it cost.
//!
//! It is kept in a file beside the database, which may be too damaged to record anything. It stays
//! there until `postback repair` has checked the outbox.

use std::{
    collections::BTreeMap,
    fmt, fs,
    io::{self, Write},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;
use tracing::{error, warn};

use super::{
    SinkCounter, StoreError,
    counters::{Counter, Tally},
    data_dir::private_file,
    error::is_damage,
};

pub const FILE_NAME: &str = "outbox.damage";
const UNREADABLE_KEYS: &str = "some stored keys cannot be read, so a `dedupe` may let repeats pass, \
    and `identity` may have forgotten clicks and refusals of consent";
const DRAFT_NAME: &str = "outbox.damage.new";
const FILE_VERSION: u32 = 1;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Damage {
    pub since: Timestamp,
    /// Some events cannot be read, stored or settled until the outbox is repaired.
    pub has_stuck_events: bool,
    /// Some stored keys cannot be read, so whatever they recorded is forgotten.
    pub has_lost_keys: bool,
    /// The events whose records were destroyed, by sink.
    pub lost_events: BTreeMap<String, u64>,
    /// Present if the latest commits have vanished: the number of events that they accepted.
    pub rolled_back_events: Option<u64>,
}

#[derive(Serialize, Deserialize)]
struct DamageFile {
    version: u32,
    #[serde(flatten)]
    damage: Damage,
}

impl Damage {
    /// Damage that was found just now, and has cost nothing so far.
    pub fn found_now() -> Self {
        Self { since: Timestamp::now(), ..Self::default() }
    }

    pub(super) fn load(data_dir: &Path) -> Result<Option<Self>, StoreError> {
        let path = data_dir.join(FILE_NAME);
        let bytes = match fs::read(&path) {
            Ok(bytes) => bytes,
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            Err(source) => return Err(StoreError::Directory { path: data_dir.to_owned(), source }),
        };
        match serde_json::from_slice(&bytes) {
            Ok(DamageFile { version: ..=FILE_VERSION, damage }) => Ok(Some(damage)),
            Ok(DamageFile { version: found, .. }) => {
                Err(StoreError::Newer { path, found, supported: FILE_VERSION })
            }
            // That the file exists still says that something was found.
            Err(_) => Ok(Some(Self::found_now())),
        }
    }

    fn save(&self, data_dir: &Path) -> io::Result<()> {
        let json = serde_json::to_vec(&DamageFile { version: FILE_VERSION, damage: self.clone() })?;
        let draft = data_dir.join(DRAFT_NAME);
        let mut file = private_file(&draft)?;
        file.set_len(0)?;
        file.write_all(&json)?;
        file.sync_all()?;
        fs::rename(draft, data_dir.join(FILE_NAME))
    }

    pub(super) fn add_rollback(&mut self, num_events: u64) {
        // Not a sum, because a kill during a start makes the next one find the same rollback.
        self.rolled_back_events = self.rolled_back_events.max(Some(num_events));
    }

    /// What it has cost, as a clause.
    pub fn cost(&self) -> String {
        let lost = (self.lost_events.iter())
            .map(|(sink, count)| format!("{count} of the events for `{sink}` were lost"));
        let rolled_back = self.rolled_back_events.map(|count| {
            format!(
                "its latest commits are gone, as happens when its `-wal` file is deleted, and with \
                 them {count} of the accepted events, which are lost unless they had been sent"
            )
        });
        let stuck = self.has_stuck_events.then(|| "some events cannot be stored or sent".into());
        let keys = (self.has_lost_keys).then(|| UNREADABLE_KEYS.into());
        let costs: Vec<String> = lost.chain(rolled_back).chain(stuck).chain(keys).collect();
        if costs.is_empty() { "so far that has cost no event".into() } else { costs.join("; ") }
    }
}

impl fmt::Display for Damage {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "the outbox is damaged: {}", self.cost())
    }
}

/// Collects damage as it is met. The default one stores nothing, for a process that does not own
/// the data directory.
#[derive(Clone, Default)]
pub struct DamageLog(Arc<LogState>);

#[derive(Default)]
struct LogState {
    data_dir: Option<PathBuf>,
    damage: Mutex<Option<Damage>>,
    /// Cancelled once damage has stopped a commit or a sink's read in this process.
    blocked: CancellationToken,
}

impl DamageLog {
    pub fn open(data_dir: &Path) -> Result<Self, StoreError> {
        let damage = Damage::load(data_dir)?;
        if let Some(damage) = &damage {
            warn!(since = %damage.since, "{damage}; stop postback and run `postback repair`");
        }
        let (data_dir, blocked) = (Some(data_dir.to_owned()), CancellationToken::new());
        Ok(Self(Arc::new(LogState { data_dir, damage: Mutex::new(damage), blocked })))
    }

    pub fn is_stored(&self) -> bool {
        self.0.data_dir.is_some()
    }

    pub fn current(&self) -> Option<Damage> {
        self.damage().clone()
    }

    /// Records `error` if it means damage.
    pub fn note_error(&self, error: &rusqlite::Error) {
        if is_damage(error) {
            self.note(|_| {});
        }
    }

    /// The same for the error of a step that intake or delivery cannot do without.
    pub fn note_blocking_error(&self, error: &rusqlite::Error) {
        if is_damage(error) {
            self.note(|damage| damage.has_stuck_events = true);
            self.0.blocked.cancel();
        }
    }

    /// Records the events that a committed tally counts as lost.
    pub fn note_losses(&self, tally: &Tally) {
        for (sink, counter, num_events) in tally.iter() {
            if counter == Counter::Sink(SinkCounter::Lost) {
                self.note(|it| *it.lost_events.entry(sink.to_string()).or_default() += num_events);
            }
        }
    }

    pub fn note(&self, update: impl FnOnce(&mut Damage)) {
        let mut current = self.damage();
        let mut damage = current.clone().unwrap_or_else(Damage::found_now);
        update(&mut damage);
        if current.as_ref() == Some(&damage) {
            return;
        }
        if let Some(data_dir) = &self.0.data_dir {
            error!("{damage}; stop postback and run `postback repair`");
            if let Err(cause) = damage.save(data_dir) {
                warn!(%cause, "cannot record the damage in the data directory");
            }
        }
        *current = Some(damage);
    }

    pub async fn blocked(&self) {
        self.0.blocked.cancelled().await;
    }

    fn damage(&self) -> MutexGuard<'_, Option<Damage>> {
        self.0.damage.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn damage_outlives_the_process_and_a_newer_file_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let log = DamageLog::open(folder.path()).unwrap();
        log.note_error(&rusqlite::Error::QueryReturnedNoRows);
        assert_eq!(Damage::load(folder.path()).unwrap(), None);
        log.note(|damage| damage.add_rollback(7));
        let reopened = DamageLog::open(folder.path()).unwrap().current().unwrap();
        assert_eq!(reopened.rolled_back_events, Some(7));

        fs::write(folder.path().join(FILE_NAME), r#"{"version": 2}"#).unwrap();
        assert!(matches!(Damage::load(folder.path()), Err(StoreError::Newer { found: 2, .. })));
    }
}
