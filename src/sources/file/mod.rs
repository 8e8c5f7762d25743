//! Reads events from files, and follows them as they grow and are rotated.
//!
//! The `watcher` polls the `listing` and sends the `reader` to each file that has changed. The
//! reader recognises the file's `content` by its `fingerprint`, goes on from that one of the
//! `marks`, and commits the moved mark with the events. No other state decides what is read, so
//! a rotation is the same whether the source watched it happen or not.

mod config;
mod content;
mod fingerprint;
mod listing;
mod marks;
mod reader;
#[cfg(test)]
mod tests;
mod watcher;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context as _, ensure};
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;
use tracing::warn;

pub use self::config::FileConfig;
use self::{
    config::ReadFrom,
    marks::Marks,
    reader::{Reader, Stopped},
    watcher::Watcher,
};
use super::{Ingest, SourceContext};

const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// How long `read_once` waits to see whether a last line without an end is still being written.
const SETTLING_TIME: Duration = Duration::from_secs(1);

pub struct Source {
    watcher: Watcher,
    intake: Arc<dyn Ingest>,
    read_from: ReadFrom,
    read_once: bool,
    stop: CancellationToken,
}

impl Source {
    /// Lists the files, which fixes the end that `read_from: end` means.
    pub async fn open(config: FileConfig, context: SourceContext) -> anyhow::Result<Self> {
        let intake = Arc::clone(&context.intake);
        let marks = Marks::load(intake.checkpoints().await?)?;
        let (name, stop) = (context.name.clone(), context.stop.clone());
        let (read_from, read_once) = (config.read_from, config.read_once);
        let decoding = config.decoding.clone();
        let reader = Reader { context, decoding, marks, runtime: Handle::current() };
        let watcher = tokio::task::spawn_blocking(|| Watcher::new(config, reader)).await?;
        let source = Self { watcher, intake, read_from, read_once, stop };
        source.ensure_all_is_read()?;
        if source.watcher.is_empty() {
            warn!(source = name, "no file matches `include`");
        }
        Ok(source)
    }

    pub async fn run(mut self) -> anyhow::Result<()> {
        // In a reload, the source that this one replaces has read on since `open`.
        self.watcher.replace_marks(Marks::load(self.intake.checkpoints().await?)?);
        let read = move || match self.read() {
            Ok(()) => self.ensure_all_is_read(),
            Err(Stopped) => Ok(()),
        };
        tokio::task::spawn_blocking(read).await.context("the file reader failed")?
    }

    fn read(&mut self) -> Result<(), Stopped> {
        self.watcher.start(self.read_from == ReadFrom::End)?;
        self.read_after(Duration::ZERO, false)?;
        if !self.read_once {
            loop {
                self.read_after(POLL_INTERVAL, false)?;
            }
        }
        if self.watcher.has_unfinished_line() {
            self.read_after(SETTLING_TIME, true)?;
        }
        Ok(())
    }

    fn read_after(&mut self, pause: Duration, is_last: bool) -> Result<(), Stopped> {
        let sleep = async { tokio::time::sleep(pause).await };
        Handle::current().block_on(self.stop.run_until_cancelled(sleep)).ok_or(Stopped)?;
        let now = Instant::now();
        self.watcher.look(now);
        self.watcher.read(now, is_last)
    }

    /// A source that follows its files can wait for one to be mended; an import cannot.
    fn ensure_all_is_read(&self) -> anyhow::Result<()> {
        let faults = self.watcher.faults();
        ensure!(!self.read_once || faults.is_empty(), "{}", faults.join("; "));
        Ok(())
    }
}
