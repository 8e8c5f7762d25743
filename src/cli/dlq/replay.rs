//! `postback dlq replay`.

use std::{io::Write, time::Duration};

use clap::{ValueEnum, error::ErrorKind};
use indicatif::{ProgressBar, ProgressStyle};
use tokio::signal::unix::{SignalKind, signal};
use tracing::warn;

use super::{choice::Choice, printable};
use crate::{
    cli::{Exit, Format, print_json, signals::StopSignals},
    config::Config,
    outbox::Store,
    topology::replay::{Pace, Rules, Session, Source, Summary},
    yaml::Environment,
};

const FOLLOW_MAX_REPLAYS: u32 = 3;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    choice: Choice,
    /// Where to take the dead letters from
    #[arg(long, default_value = "local")]
    from: Place,
    /// Say what would be replayed and what left, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Also replay events that the platform may count twice
    #[arg(long, visible_alias = "force")]
    allow_duplicates: bool,
    /// Also replay events that were meant for another account than the sink's present one
    #[arg(long)]
    allow_other_account: bool,
    /// Leave a batch that has been replayed this often [default: 3 with --follow, else no limit]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    max_replays: Option<u32>,
    /// Stop waiting for a sink that has got nowhere for this long; its events stay in the outbox
    #[arg(long, value_name = "DURATION", default_value = "1m", value_parser = humantime::parse_duration)]
    wait: Duration,
    /// With --from sqs, keep replaying what arrives until stopped
    #[arg(long, conflicts_with = "dry_run")]
    follow: bool,
    /// With --follow, how long a batch that failed again rests; it doubles each time
    #[arg(long, value_name = "DURATION", default_value = "5m", value_parser = humantime::parse_duration)]
    backoff: Duration,
    /// The form of the summary
    #[arg(long, default_value = "text")]
    format: Format,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Place {
    /// The data directory
    Local,
    /// The sinks' queues
    Sqs,
}

pub async fn run(args: &Args) -> anyhow::Result<Exit> {
    let misuse = |why| clap::Error::raw(ErrorKind::ArgumentConflict, format!("{why}\n"));
    let source = args.source().unwrap_or_else(|why| misuse(why).exit());
    let config = Config::load(&args.choice.config.config, Environment::Required)?;
    let store = Store::open(&config.data_dir()?)?;
    args.choice.check_sink(&config, store.as_ref())?;
    if args.from == Place::Local {
        args.choice.check_batch(store.as_ref())?;
    }
    // A mistaken `data_dir` must not be created by a replay that has nothing to replay.
    let has_work = store.is_some() || args.from == Place::Sqs;
    drop(store);

    let rules = Rules {
        allows_duplicates: args.allow_duplicates,
        allows_other_account: args.allow_other_account,
        max_replays: args.max_replays.or(args.follow.then_some(FOLLOW_MAX_REPLAYS)),
        is_dry_run: args.dry_run,
    };
    let stop = StopSignals::listen()?.into_token();
    if args.follow {
        outlast_hang_ups()?;
    }
    let (filter, bar) = (args.choice.filter(), args.bar()?);
    let session = Session { source, filter, rules, patience: args.wait, stop: stop.clone(), bar };
    let client = crate::fetch::client().build()?;
    let summary = if has_work { session.run(&config, client).await? } else { Summary::default() };

    let mut out = std::io::stdout().lock();
    match args.format {
        Format::Text => write_text(&mut out, &summary, args.dry_run)?,
        Format::Json => print_json(&mut out, &summary)?,
    }
    summary.errors.iter().for_each(|error| eprintln!("error: {}", printable(error)));
    let is_cut_short = stop.is_cancelled() && !args.follow;
    if is_cut_short {
        eprintln!("interrupted: run it again for the rest");
    } else if !args.follow && summary.has_found_nothing() {
        args.choice.check_batch(None)?;
    }
    let is_unfinished = is_cut_short || !summary.waiting.is_empty() && !args.wait.is_zero();
    Ok(if !summary.errors.is_empty() {
        Exit::Failure
    } else if !args.follow && !args.dry_run && (is_unfinished || !summary.is_complete()) {
        Exit::Incomplete
    } else {
        Exit::Fine
    })
}

/// A SIGHUP that was meant for every postback on the host must not end a standing worker.
fn outlast_hang_ups() -> std::io::Result<()> {
    let mut hang_ups = signal(SignalKind::hangup())?;
    tokio::spawn(async move {
        while hang_ups.recv().await.is_some() {
            warn!("a replay worker does not reload; restart it for a new config");
        }
    });
    Ok(())
}

impl Args {
    fn source(&self) -> Result<Source, &'static str> {
        match (self.from, self.follow) {
            (Place::Local, false) => Ok(Source::Local),
            (Place::Local, true) => Err("--follow needs --from sqs"),
            _ if self.wait.is_zero() => Err("--from sqs needs a --wait of more than 0s"),
            (Place::Sqs, false) => Ok(Source::Queues(Pace::Drain)),
            (Place::Sqs, true) => Ok(Source::Queues(Pace::Follow { backoff: self.backoff })),
        }
    }

    /// Drawn only on a terminal.
    fn bar(&self) -> anyhow::Result<ProgressBar> {
        let template = match self.from {
            _ if self.follow => return Ok(ProgressBar::hidden()),
            Place::Local => "{msg:8} {wide_bar} {human_pos}/{human_len} events, {eta} left",
            Place::Sqs => "{spinner} {human_pos} events, {elapsed}",
        };
        Ok(ProgressBar::no_length().with_style(ProgressStyle::with_template(template)?))
    }
}

fn write_text(out: &mut impl Write, summary: &Summary, is_dry_run: bool) -> std::io::Result<()> {
    let Summary { replayed, already_replayed, sent, failed_again, .. } = summary;
    if is_dry_run {
        writeln!(out, "would replay {replayed}")?;
    } else {
        writeln!(out, "replayed {replayed}: {sent} sent, {failed_again} failed again")?;
    }
    if *already_replayed > 0 {
        writeln!(out, "replayed here before, and not again: {}", batches(*already_replayed))?;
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
        writeln!(out, "waiting for {sink}: {events}{error}; {sender} goes on with them")?;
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
