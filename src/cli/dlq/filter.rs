//! The flags that filter dead letters, which every `dlq` command shares.

use anyhow::{anyhow, ensure};
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use jiff::{Timestamp, civil::DateTime, tz::TimeZone};

use crate::{
    cli::ConfigArg,
    config::Config,
    outbox::{LetterFilter, OutboxReader, Reason},
    yaml::{did_you_mean, nearest},
};

#[derive(clap::Args)]
pub struct FilterArgs {
    /// Only the dead letter with this batch id
    #[arg(value_name = "BATCH_ID")]
    batch_id: Option<String>,
    #[command(flatten)]
    pub(in crate::cli) config: ConfigArg,
    /// Only those of this sink; for unreadable input, of this source or transform
    #[arg(long, value_name = "NAME")]
    sink: Option<String>,
    /// Only those with this reason
    #[arg(long, value_parser = reason_parser())]
    reason: Option<Reason>,
    /// Only those that failed at or after this time: 2026-12-21T09:00:00Z, 2026-12-21 (UTC), or
    /// 2h for two hours ago
    #[arg(long, value_name = "TIME", value_parser = read_time)]
    since: Option<Timestamp>,
    /// Only those that failed before this time
    #[arg(long, value_name = "TIME", value_parser = read_time)]
    until: Option<Timestamp>,
}

impl FilterArgs {
    pub fn to_filter(&self) -> LetterFilter {
        let (batch_id, destination) = (self.batch_id.clone(), self.sink.clone());
        let Self { reason, since, until, .. } = *self;
        LetterFilter { batch_id, destination, reason, since, until, last_id: None }
    }

    pub fn names_sink_or_letter(&self) -> bool {
        self.sink.is_some() || self.batch_id.is_some()
    }

    /// Opens the config's outbox, which needs none of its secrets. `None` if nothing has run there.
    pub async fn open(&self, config: &Config) -> anyhow::Result<Option<OutboxReader>> {
        let reader = OutboxReader::open(&config.data_dir()?)?;
        self.check_sink(config, reader.as_ref()).await?;
        if let Some(batch_id) = &self.batch_id {
            let found = match &reader {
                Some(reader) => reader.dead_letters().find(batch_id).await?,
                None => None,
            };
            found.ok_or_else(|| no_such_letter(batch_id))?;
        }
        Ok(reader)
    }

    /// A misspelt name must not look like a sink that has no dead letters.
    pub async fn check_sink(
        &self,
        config: &Config,
        reader: Option<&OutboxReader>,
    ) -> anyhow::Result<()> {
        let Some(sink) = &self.sink else { return Ok(()) };
        let mut names: Vec<_> = config.components().iter().map(|it| it.name.clone()).collect();
        if let Some(reader) = reader {
            names.extend(reader.dead_letters().destinations().await?);
        }
        ensure_known_sink(sink, names.iter())
    }
}

pub fn ensure_known_sink<'a>(
    sink: &str,
    names: impl Iterator<Item = &'a String> + Clone,
) -> anyhow::Result<()> {
    let mut names = names.map(String::as_str);
    let hint = did_you_mean(nearest(sink, names.clone()));
    ensure!(names.any(|name| name == sink), "there is no sink `{sink}`{hint}");
    Ok(())
}

pub fn no_such_letter(batch_id: &str) -> anyhow::Error {
    anyhow!("there is no dead letter {batch_id}: it may have been replayed or purged")
}

fn reason_parser() -> impl TypedValueParser<Value = Reason> {
    let values = Reason::ALL.map(|(reason, help)| PossibleValue::new(reason.name()).help(help));
    PossibleValuesParser::new(values).try_map(|name| serde_json::from_value(name.into()))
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
