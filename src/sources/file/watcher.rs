//! Decides which files to visit, and when.

use std::{
    collections::{HashMap, HashSet},
    fs::File,
    io,
    path::PathBuf,
    time::{Duration, Instant},
};

use jiff::Timestamp;
use tracing::warn;

use super::{
    FileConfig,
    listing::{
        Entry, Inode, Stamp, {self},
    },
    marks::{MarkId, Marks},
    reader::{Failure, Purpose, Reader, Stopped, Visit},
};
use crate::{clock, sources::decode::Rest};

/// The newest files stay open, so that one can be read to its end after it is moved or deleted.
const MAX_OPEN_FILES: usize = 128;
/// How long a file that has left `include` is followed after its last change. Its writer may not
/// have noticed the rotation yet.
const LINGER: Duration = Duration::from_secs(60);
const RETRY_AFTER: Duration = Duration::from_secs(10);

pub struct Watcher {
    config: FileConfig,
    reader: Reader,
    files: HashMap<Inode, Watched>,
    /// The marks of the files that this round has stopped following, read to their ends.
    let_go: Vec<MarkId>,
    listing_faults: Vec<String>,
}

struct Watched {
    path: PathBuf,
    stamp: Stamp,
    handle: Option<File>,
    is_listed: bool,
    /// False for a file that never was in `include`, and only continues one that was.
    may_be_new: bool,
    mark: Option<MarkId>,
    is_changed: bool,
    quiet_since: Instant,
    outcome: Result<Rest, Fault>,
}

#[derive(PartialEq)]
struct Fault {
    message: String,
    /// Whether the same content may be readable later.
    may_pass: bool,
}

impl Watcher {
    pub fn new(config: FileConfig, reader: Reader) -> Self {
        let (files, let_go, listing_faults) = Default::default();
        let mut watcher = Self { config, reader, files, let_go, listing_faults };
        watcher.look(Instant::now());
        watcher
    }

    /// Whatever kept a file from being read, as of the last round.
    pub fn faults(&self) -> Vec<String> {
        let listed = self.files.values().filter(|file| file.may_be_new);
        let failed = listed.filter_map(|file| Some(&file.outcome.as_ref().err()?.message));
        self.listing_faults.iter().chain(failed).cloned().collect()
    }

    pub fn replace_marks(&mut self, marks: Marks) {
        self.reader.marks = marks;
    }

    pub fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    pub fn has_unfinished_line(&self) -> bool {
        self.files.values().any(Watched::has_unfinished_line)
    }

    /// Records the source's first run, before which `skips_existing` passes over every file.
    pub fn start(&mut self, skips_existing: bool) -> Result<(), Stopped> {
        let Some(started) = self.reader.marks.start() else { return Ok(()) };
        if skips_existing {
            self.visit_all(Instant::now(), |_| Some(Purpose::Skip))?;
        }
        self.reader.save(vec![started])
    }

    /// Brings the list of files, and their stamps, up to date.
    pub fn look(&mut self, now: Instant) {
        let (entries, faults) = listing::list(&self.config);
        for fault in faults.iter().filter(|fault| !self.listing_faults.contains(fault)) {
            warn!(source = self.reader.context.name, cause = fault, "cannot find files");
        }
        self.listing_faults = faults;
        self.files.values_mut().for_each(|file| file.is_listed = false);
        for entry in entries {
            let file = self.files.entry(entry.inode).or_insert_with(|| Watched::new(&entry, now));
            file.is_changed |= !file.may_be_new;
            (file.is_listed, file.may_be_new, file.path) = (true, true, entry.path);
            file.restamp(entry.stamp, now);
        }
        self.files.retain(|_, file| {
            if file.is_listed {
                return true;
            }
            let Some(Ok(metadata)) = file.handle.as_ref().map(File::metadata) else { return false };
            file.restamp(Stamp::of(&metadata), now);
            let is_followed = file.has_unfinished_line()
                || (file.outcome.is_ok() && file.quiet_for(now) < LINGER);
            let is_done = !is_followed && file.outcome.is_ok();
            self.let_go.extend(file.mark.filter(|_| is_done));
            is_followed
        });
        // They are opened now, since reading the older ones may take until they are rotated.
        let mut listed: Vec<_> = self.files.iter_mut().filter(|(_, file)| file.is_listed).collect();
        listed.sort_unstable_by_key(|(_, file)| std::cmp::Reverse(file.stamp));
        for (rank, (&inode, file)) in listed.into_iter().enumerate() {
            if rank >= MAX_OPEN_FILES {
                file.handle = None;
            } else if file.is_changed && file.handle.is_none() {
                file.handle = file.open(inode).ok().flatten();
            }
        }
    }

    /// Reads what is new. With `is_last`, a file that has not changed is taken to be whole.
    pub fn read(&mut self, now: Instant, is_last: bool) -> Result<(), Stopped> {
        let last_row_timeout = self.config.last_row_timeout.0;
        let purpose = |file: &Watched| {
            let quiet_for = file.quiet_for(now);
            let is_over = is_last || (!file.is_listed && quiet_for >= LINGER);
            match &file.outcome {
                _ if file.is_changed => Some(Purpose::Follow),
                Ok(Rest::Nothing) => None,
                Ok(Rest::Row) if quiet_for >= last_row_timeout => Some(Purpose::Finish),
                Ok(_) => is_over.then_some(Purpose::Finish),
                Err(fault) => {
                    (fault.may_pass && quiet_for >= RETRY_AFTER).then_some(Purpose::Follow)
                }
            }
        };
        self.visit_all(now, purpose)?;
        if self.adopt_rotated(now) {
            self.visit_all(now, |file| file.is_changed.then_some(Purpose::Follow))?;
            // Only now is it known which of the namesakes continue a mark.
            self.files.retain(|_, file| file.may_be_new || file.mark.is_some());
        }
        let changes =
            self.reader.marks.call_roll(&self.present(), Timestamp::now(), clock::cautious_now());
        self.reader.save(changes)
    }

    fn present(&self) -> HashSet<MarkId> {
        self.files.values().filter_map(|file| file.mark).collect()
    }

    /// Looks beside a file that has vanished for what it was rotated to, outside `include` too.
    fn adopt_rotated(&mut self, now: Instant) -> bool {
        let num_before = self.files.len();
        let mut accounted_for = self.present();
        accounted_for.extend(self.let_go.drain(..));
        let vanished = self.reader.marks.newly_missing(&accounted_for);
        for entry in listing::namesakes(&self.config, &vanished) {
            self.files.entry(entry.inode).or_insert_with(|| Watched::new(&entry, now));
        }
        self.files.len() > num_before
    }

    /// Visits the files that have a purpose, oldest first.
    fn visit_all(
        &mut self,
        now: Instant,
        purpose: impl Fn(&Watched) -> Option<Purpose>,
    ) -> Result<(), Stopped> {
        let due = self.files.iter_mut();
        let mut due: Vec<_> =
            due.filter_map(|(&inode, file)| Some((purpose(file)?, inode, file))).collect();
        due.sort_by(|(.., a), (.., b)| (a.stamp, &a.path).cmp(&(b.stamp, &b.path)));
        for (purpose, inode, file) in due {
            let outcome = match file.visit(inode, purpose, &mut self.reader) {
                Err(Failure::Stopped(stopped)) => return Err(stopped),
                Err(failure) => Err(Fault {
                    message: format!("cannot read {}: {failure}", file.path.display()),
                    may_pass: matches!(failure, Failure::Io(_)),
                }),
                Ok(rest) => Ok(rest),
            };
            if let Err(Fault { message: cause, .. }) = &outcome {
                if file.may_be_new && file.outcome != outcome {
                    warn!(source = self.reader.context.name, cause, "a file is left unread");
                }
                file.quiet_since = now;
            }
            file.outcome = outcome;
        }
        Ok(())
    }
}

impl Watched {
    fn new(entry: &Entry, now: Instant) -> Self {
        Self {
            path: entry.path.clone(),
            stamp: entry.stamp,
            handle: None,
            is_listed: false,
            may_be_new: false,
            mark: None,
            is_changed: true,
            quiet_since: now,
            outcome: Ok(Rest::Nothing),
        }
    }

    fn restamp(&mut self, stamp: Stamp, now: Instant) {
        if std::mem::replace(&mut self.stamp, stamp) != stamp {
            (self.is_changed, self.quiet_since) = (true, now);
        }
    }

    fn has_unfinished_line(&self) -> bool {
        matches!(self.outcome, Ok(Rest::Fragment | Rest::Row))
    }

    fn quiet_for(&self, now: Instant) -> Duration {
        now.saturating_duration_since(self.quiet_since)
    }

    /// `None` means that the path has led elsewhere since it was listed.
    fn open(&self, inode: Inode) -> io::Result<Option<File>> {
        match File::open(&self.path) {
            Ok(handle) => Ok((Inode::of(&handle.metadata()?) == inode).then_some(handle)),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn visit(
        &mut self,
        inode: Inode,
        purpose: Purpose,
        reader: &mut Reader,
    ) -> Result<Rest, Failure> {
        self.is_changed = false;
        let opened = if self.handle.is_none() { self.open(inode)? } else { None };
        let Some(file) = self.handle.as_ref().or(opened.as_ref()) else {
            self.is_changed = true;
            return Ok(Rest::Nothing);
        };
        // Visits to other files came first, and a file that grew meanwhile is not over.
        let is_stale = purpose == Purpose::Finish && Stamp::of(&file.metadata()?) != self.stamp;
        let rest = reader.visit(Visit {
            file,
            path: &self.path,
            len: self.stamp.len,
            purpose: if is_stale { Purpose::Follow } else { purpose },
            may_be_new: self.may_be_new,
            mark: &mut self.mark,
        });
        if !self.is_listed && self.mark.is_some() {
            self.handle = self.handle.take().or(opened);
        }
        rest
    }
}
