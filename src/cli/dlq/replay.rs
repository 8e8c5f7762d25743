//! `postback dlq replay`.

use std::{io::Write, time::Duration};

use clap::{ValueEnum, error::ErrorKind};

use super::{
    filter::{FilterArgs, ensure_known_sink, no_such_letter},
    printable,
};
use crate::{
    cli::{Exit, Format, logging, print_json, progress::bars},
    config::Config,
    dlq::replay::{ReplayOptions, ReplayRequest, ReplaySummary, SqsMode},
    host,
    host::StopSignals,
    outbox::OutboxReader,
    progress, stderr,
    yaml::Environment,
};

const FOLLOW_MAX_REPLAYS: u32 = 3;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    filter: FilterArgs,
    /// Where to take the dead letters from
    #[arg(long, default_value = "local")]
    from: ReplaySource,
    /// Send to this sink, such as after renaming one; without --sink or a batch id, it takes only
    /// the letters of removed sinks and its own
    #[arg(long, value_name = "SINK")]
    to: Option<String>,
    /// Say what would be replayed and what would be left, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Also replay events that the platform may count twice
    #[arg(long, visible_alias = "force")]
    allow_duplicates: bool,
    /// Also replay events that were meant for another account than the sink's current one
    #[arg(long)]
    allow_other_account: bool,
    /// Leave a batch that has been replayed this often [default: 3 with --follow, else no limit]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    max_replays: Option<u32>,
    /// Stop waiting for a sink that has made no progress for this long; its events stay in the outbox
    #[arg(long, value_name = "DURATION", default_value = "1m", value_parser = humantime::parse_duration)]
    wait: Duration,
    /// With --from sqs, keep replaying what arrives until stopped
    #[arg(long, conflicts_with = "dry_run")]
    follow: bool,
    /// With --follow, how long a batch that failed again backs off; it doubles each time
    #[arg(long, value_name = "DURATION", default_value = "5m", value_parser = humantime::parse_duration)]
    backoff: Duration,
    /// The form of the summary
    #[arg(long, default_value = "text")]
    format: Format,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum ReplaySource {
    /// The data directory
    Local,
    /// The sinks' queues
    Sqs,
}

pub async fn run(args: &Args) -> anyhow::Result<Exit> {
    let misuse = |why| clap::Error::raw(ErrorKind::ArgumentConflict, format!("{why}\n"));
    let from_sqs = args.sqs_mode().unwrap_or_else(|why| misuse(why).exit());
    logging::never_block()?;
    let config = Config::load(&args.filter.config.config, Environment::Required)?;
    args.check_names(&config).await?;
    let stop = StopSignals::listen()?.into_token();
    if args.follow {
        host::ignore_hang_ups()?;
    }
    let request = ReplayRequest {
        options: ReplayOptions {
            to: args.to.clone(),
            redirects_configured: args.filter.names_sink_or_letter(),
            allows_duplicates: args.allow_duplicates,
            allows_other_account: args.allow_other_account,
            max_replays: args.max_replays.or(args.follow.then_some(FOLLOW_MAX_REPLAYS)),
            is_dry_run: args.dry_run,
        },
        filter: args.filter.to_filter(),
        stall_timeout: args.wait,
        stop: stop.clone(),
        display: if args.follow { progress::hidden() } else { bars() },
    };
    let summary = host::replay(&config, from_sqs, request).await?;

    stderr::flush();
    let mut out = std::io::stdout().lock();
    match args.format {
        Format::Text => write_text(&mut out, &summary, args.dry_run)?,
        Format::Json => print_json(&mut out, &summary)?,
    }
    summary.errors.iter().for_each(|error| stderr::print(&format!("error: {}", printable(error))));
    let is_cut_short = stop.is_cancelled() && !args.follow;
    if is_cut_short {
        stderr::print("interrupted: run it again for the rest");
    } else if !args.follow
        && summary.has_found_nothing()
        && let Some(batch_id) = args.filter.to_filter().batch_id
    {
        return Err(no_such_letter(&batch_id));
    }
    let is_unfinished = is_cut_short || !summary.waiting.is_empty() && !args.wait.is_zero();
    Ok(if !summary.errors.is_empty() {
        Exit::Failure
    } else if !args.follow && !args.dry_run && (is_unfinished || !summary.is_complete()) {
        Exit::Incomplete
    } else {
        Exit::Success
    })
}

impl Args {
    fn sqs_mode(&self) -> Result<Option<SqsMode>, &'static str> {
        match (self.from, self.follow) {
            (ReplaySource::Local, false) => Ok(None),
            (ReplaySource::Local, true) => Err("--follow needs --from sqs"),
            _ if self.wait.is_zero() => Err("--from sqs needs a --wait of more than 0s"),
            // A queue may also hold the letters of other configs.
            _ if self.to.is_some() && !self.filter.names_sink_or_letter() => {
                Err("--to with --from sqs needs --sink or a batch id")
            }
            (ReplaySource::Sqs, false) => Ok(Some(SqsMode::Drain)),
            (ReplaySource::Sqs, true) => Ok(Some(SqsMode::Follow { backoff: self.backoff })),
        }
    }

    async fn check_names(&self, config: &Config) -> anyhow::Result<()> {
        if let Some(to) = &self.to {
            ensure_known_sink(to, config.sinks.keys())?;
        }
        match self.from {
            ReplaySource::Local => self.filter.open(config).await.map(drop),
            // The old name of a renamed sink may be known only to the queue.
            ReplaySource::Sqs if self.to.is_some() => Ok(()),
            ReplaySource::Sqs => {
                let reader = OutboxReader::open(&config.data_dir()?)?;
                self.filter.check_sink(config, reader.as_ref()).await
            }
        }
    }
}

fn write_text(
    out: &mut impl Write,
    summary: &ReplaySummary,
    is_dry_run: bool,
) -> std::io::Result<()> {
    let ReplaySummary { replayed, already_replayed, sent, failed_again, .. } = summary;
    if is_dry_run {
        writeln!(out, "would replay {replayed}")?;
    } else {
        writeln!(out, "replayed {replayed}: {sent} sent, {failed_again} failed again")?;
    }
    if *already_replayed > 0 {
        writeln!(out, "skipped, purged or already replayed here: {}", batches(*already_replayed))?;
    }
    for left in &summary.left {
        let of = if left.destination.is_empty() { "" } else { " of " };
        let line = format!("left {}{of}{}: {}", batches(left.batches), left.destination, left.why);
        writeln!(out, "{}", printable(&line))?;
    }
    let sender = if summary.is_beside_daemon { "the running postback" } else { "the next run" };
    for waiting in &summary.waiting {
        let (sink, events) = (&waiting.sink, waiting.events);
        let error = waiting.last_error.as_ref().map(|it| format!(" ({})", printable(it)));
        let error = error.unwrap_or_default();
        writeln!(out, "waiting for {sink}: {events}{error}; {sender} will send them")?;
    }
    let is_failing = *failed_again > 0 || summary.waiting.iter().any(|it| it.last_error.is_some());
    if summary.is_beside_daemon && is_failing {
        writeln!(out, "the running postback sends with the config that it last loaded: reload it")?;
    }
    Ok(())
}

fn batches(count: u64) -> String {
    format!("{count} {}", if count == 1 { "batch" } else { "batches" })
}
