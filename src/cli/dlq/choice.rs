//! The options that choose dead letters, which every `dlq` command shares.

use anyhow::{anyhow, bail};
use jiff::{Timestamp, civil::DateTime, tz::TimeZone};

use crate::{
    cli::ConfigArg,
    config::Config,
    outbox::{Entry, Filter, Order, Reason, Store},
    yaml::{did_you_mean, nearest},
};

const PAGE_LETTERS: usize = 256;

#[derive(clap::Args)]
pub struct Choice {
    /// Only the dead letter with this batch id
    #[arg(value_name = "BATCH_ID")]
    batch_id: Option<String>,
    #[command(flatten)]
    pub(in crate::cli) config: ConfigArg,
    /// Only those of this sink; for unreadable input, of this source or transform
    #[arg(long, value_name = "NAME")]
    sink: Option<String>,
    /// Only those with this reason
    #[arg(long)]
    reason: Option<Reason>,
    /// Only those that failed at or after this time: 2026-12-21T09:00:00Z, 2026-12-21 (UTC), or
    /// 2h for two hours ago
    #[arg(long, value_name = "TIME", value_parser = read_time)]
    since: Option<Timestamp>,
    /// Only those that failed before this time
    #[arg(long, value_name = "TIME", value_parser = read_time)]
    until: Option<Timestamp>,
}

impl Choice {
    pub fn filter(&self) -> Filter {
        let (batch_id, destination) = (self.batch_id.clone(), self.sink.clone());
        let Self { reason, since, until, .. } = *self;
        Filter { batch_id, destination, reason, since, until, last_id: None }
    }

    /// Opens the config's outbox, for which none of its secrets is needed. `None` if nothing has
    /// run there yet.
    pub fn open(&self) -> anyhow::Result<Option<Store>> {
        let config = self.config.load_to_read()?;
        let store = Store::open(&config.data_dir()?)?;
        self.check_sink(&config, store.as_ref())?;
        self.check_batch(store.as_ref())?;
        Ok(store)
    }

    /// A misspelt name must not pass for a sink that has no dead letters.
    pub fn check_sink(&self, config: &Config, store: Option<&Store>) -> anyhow::Result<()> {
        let Some(sink) = &self.sink else { return Ok(()) };
        let mut names = store.map(Store::dead_letter_destinations).transpose()?.unwrap_or_default();
        let components = config.sinks.keys().chain(config.transforms.keys());
        names.extend(components.chain(config.sources.keys()).cloned());
        if !names.contains(sink) {
            let hint = did_you_mean(nearest(sink, names.iter().map(String::as_str)));
            bail!("there is no sink `{sink}`{hint}");
        }
        Ok(())
    }

    pub fn check_batch(&self, store: Option<&Store>) -> anyhow::Result<()> {
        let Some(batch_id) = &self.batch_id else { return Ok(()) };
        let filter = Filter { batch_id: Some(batch_id.clone()), ..Filter::default() };
        let found = store.and_then(|store| entries(store, &filter).next()).transpose()?;
        found.map(drop).ok_or_else(|| {
            anyhow!("there is no dead letter {batch_id}: it may have been replayed or purged")
        })
    }
}

/// The chosen letters, oldest first, read a page at a time so that a slow reader holds no lock.
pub fn entries(store: &Store, filter: &Filter) -> impl Iterator<Item = anyhow::Result<Entry>> {
    let (mut after, mut page) = (0, Vec::new().into_iter());
    std::iter::from_fn(move || {
        if page.as_slice().is_empty() {
            match store.dead_letters(filter, Order::OldestAfter(after), PAGE_LETTERS) {
                Ok(next) => page = next.into_iter(),
                Err(error) => return Some(Err(error.into())),
            }
        }
        page.next().inspect(|entry: &Entry| after = entry.id).map(Ok)
    })
}

fn read_time(text: &str) -> Result<Timestamp, &'static str> {
    let in_utc = || TimeZone::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok();
    let ago = || {
        let age = humantime::parse_duration(text.trim_end_matches("ago").trim()).ok()?;
        Timestamp::now().checked_sub(age).ok()
    };
    let time = text.parse().ok().or_else(in_utc).or_else(ago);
    time.ok_or("expected a time such as 2026-12-21T09:00:00Z or 2026-12-21, or an age such as 2h")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_an_instant_a_day_or_an_age() {
        let nine = Ok(Timestamp::constant(1_797_843_600, 0));
        for text in ["2026-12-21T09:00:00Z", "2026-12-21T10:00:00+01:00", "2026-12-21 09:00"] {
            assert_eq!(read_time(text), nine, "{text}");
        }
        assert_eq!(read_time("2026-12-21"), Ok(Timestamp::constant(1_797_811_200, 0)));
        for text in ["2h", "2 hours ago"] {
            let time = read_time(text).unwrap();
            assert_eq!(Timestamp::now().duration_since(time).as_hours(), 2, "{text}");
        }
        assert!(read_time("03/04/2026").is_err());
    }
}
