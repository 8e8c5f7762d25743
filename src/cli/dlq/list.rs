//! `postback dlq list`.

use std::io::{BufWriter, Write};

use super::{
    choice::{Choice, entries},
    printable, write_array,
};
use crate::{
    cli::{Exit, Format, table},
    dlq::{
        Listed, {self},
    },
    outbox::{Amount, Filter, Group, Store},
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    choice: Choice,
    /// How many of the latest batches the text names; JSON has them all
    #[arg(long, default_value_t = 20, value_name = "N")]
    limit: usize,
    /// The form of the list
    #[arg(long, default_value = "text")]
    format: Format,
}

pub fn run(args: &Args) -> anyhow::Result<Exit> {
    let (store, filter) = (args.choice.open()?, args.choice.filter());
    let mut out = BufWriter::new(std::io::stdout().lock());
    match (args.format, &store) {
        (Format::Json, _) => {
            let chosen = store.iter().flat_map(|store| entries(store, &filter));
            write_array(&mut out, chosen.map(|entry| entry.map(Listed::from)))?;
        }
        (Format::Text, Some(store)) => write_text(&mut out, store, &filter, args.limit)?,
        (Format::Text, None) => writeln!(out, "no dead letters")?,
    }
    out.flush()?;
    Ok(Exit::Fine)
}

fn write_text(
    out: &mut impl Write,
    store: &Store,
    filter: &Filter,
    limit: usize,
) -> anyhow::Result<()> {
    let mut total = Amount::default();
    for group in store.dead_letter_groups(filter)? {
        write_group(out, &group)?;
        total += group.amount;
    }
    if total.is_nothing() {
        return Ok(writeln!(out, "no dead letters")?);
    }
    let latest = dlq::page(store, filter, None, limit)?;
    let is_whole = latest.len() as u64 >= total.batches;
    if !latest.is_empty() {
        let headings = ["BATCH", "FAILED", "SINK", "REASON", "EVENTS", "KEPT"];
        table::print(out, &headings, latest.into_iter().map(row))?;
    }
    let rest = if is_whole { "" } else { "; --limit names more of them" };
    Ok(writeln!(out, "{total}{rest}")?)
}

fn write_group(out: &mut impl Write, group: &Group) -> std::io::Result<()> {
    let letter = &group.latest.letter;
    let (cause, reason) = (&letter.cause, letter.cause.reason.to_string());
    let code = printable(&cause.error_code);
    let kind = if code == reason { reason } else { format!("{reason} ({code})") };
    writeln!(out, "{}: {kind}, {}", letter.destination, group.amount)?;
    let [first, last] = [group.first_failed_at, letter.failed_at].map(|at| format!("{at:.0}"));
    let when = if first == last { first } else { format!("{first} to {last}") };
    writeln!(out, "  when    {when}")?;
    writeln!(out, "  latest  {}", printable(&cause.failure_reason))?;
    writeln!(out, "  cure    {}\n", dlq::likely_cure(cause))
}

fn row(Listed { entry, .. }: Listed) -> Vec<String> {
    let kept = match (&entry.shipped_to, entry.awaits_shipping) {
        (Some(_), _) => "here and in AWS",
        (None, true) => "here, not shipped yet",
        (None, false) => "here",
    };
    let letter = entry.letter;
    let (failed_at, reason) = (format!("{:.0}", letter.failed_at), letter.cause.reason.to_string());
    let num_events = letter.event_count.to_string();
    vec![letter.batch_id, failed_at, letter.destination, reason, num_events, kept.to_owned()]
}
