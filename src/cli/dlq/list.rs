//! `postback dlq list`.

use std::io::{BufWriter, Write};

use super::{ArrayWriter, filter::FilterArgs, printable};
use crate::{
    cli::{Exit, Format, table},
    dlq,
    dlq::LetterView,
    outbox::{
        DeadLetterReader, LetterCount, LetterCursor, LetterFilter, LetterGroup, LetterId,
        OutboxReader, StoredLetter,
    },
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    filter: FilterArgs,
    /// How many of the latest batches the text names; JSON has them all
    #[arg(long, default_value_t = 20, value_name = "N")]
    limit: usize,
    /// The form of the list
    #[arg(long, default_value = "text")]
    format: Format,
}

pub async fn run(args: &Args) -> anyhow::Result<Exit> {
    let reader = args.filter.open(&args.filter.config.load_to_read()?).await?;
    let (letters, filter) =
        (reader.as_ref().map(OutboxReader::dead_letters), args.filter.to_filter());
    let mut out = BufWriter::new(std::io::stdout().lock());
    match (args.format, letters) {
        (Format::Text, Some(letters)) => write_text(&mut out, letters, &filter, args.limit).await?,
        (Format::Text, None) => writeln!(out, "no dead letters")?,
        (Format::Json, Some(letters)) => {
            let mut array = ArrayWriter::default();
            letters
                .for_each(&filter, async |it| array.push(&mut out, &LetterView::new(it)))
                .await?;
            array.finish(&mut out)?;
        }
        (Format::Json, None) => writeln!(out, "[]")?,
    }
    out.flush()?;
    Ok(Exit::Success)
}

async fn write_text(
    out: &mut impl Write,
    letters: DeadLetterReader<'_>,
    filter: &LetterFilter,
    limit: usize,
) -> anyhow::Result<()> {
    let mut total = LetterCount::default();
    for group in letters.groups(filter).await? {
        write_group(out, &group)?;
        total += group.count;
    }
    if total.is_zero() {
        return Ok(writeln!(out, "no dead letters")?);
    }
    let latest = letters.page(filter, LetterCursor::NewestBefore(LetterId::MAX), limit).await?;
    let is_whole = latest.len() as u64 >= total.batches;
    if !latest.is_empty() {
        let headings = ["BATCH", "FAILED", "SINK", "REASON", "EVENTS", "KEPT"];
        table::print(out, &headings, latest.into_iter().map(row))?;
    }
    let rest = if is_whole { "" } else { "; --limit names more of them" };
    Ok(writeln!(out, "{total}{rest}")?)
}

fn write_group(out: &mut impl Write, group: &LetterGroup) -> std::io::Result<()> {
    let letter = &group.latest.header;
    let (cause, reason) = (&letter.cause, letter.cause.reason.to_string());
    let code = printable(&cause.error_code);
    let kind = if code == reason { reason } else { format!("{reason} ({code})") };
    writeln!(out, "{}: {kind}, {}", letter.destination, group.count)?;
    let [first, last] = [group.first_failed_at, letter.failed_at].map(|at| format!("{at:.0}"));
    let when = if first == last { first } else { format!("{first} to {last}") };
    writeln!(out, "  when    {when}")?;
    writeln!(out, "  latest  {}", printable(&cause.failure_reason))?;
    writeln!(out, "  hint    {}\n", dlq::hint(cause))
}

fn row(stored: StoredLetter) -> Vec<String> {
    let kept = match (&stored.shipped_to, stored.awaits_shipping) {
        (Some(_), _) => "here and in AWS",
        (None, true) => "here, not shipped yet",
        (None, false) => "here",
    };
    let letter = stored.header;
    let (failed_at, reason) = (format!("{:.0}", letter.failed_at), letter.cause.reason.to_string());
    let num_events = letter.event_count.to_string();
    vec![letter.batch_id, failed_at, letter.destination, reason, num_events, kept.to_owned()]
}
