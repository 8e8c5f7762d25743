//! `postback dlq show`.

use std::io::{BufWriter, Write};

use super::{ArrayWriter, filter::FilterArgs, printable};
use crate::{
    cli::{Exit, Format, print_json},
    dlq,
    dlq::LetterView,
    outbox::{LetterForm, OutboxReader, Record, StoredLetter},
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    filter: FilterArgs,
    /// The form of the output; JSON is an object for a batch id, and an array otherwise
    #[arg(long, default_value = "text")]
    format: Format,
}

pub async fn run(args: &Args) -> anyhow::Result<Exit> {
    let reader = args.filter.open(&args.filter.config.load_to_read()?).await?;
    let filter = args.filter.to_filter();
    let mut out = BufWriter::new(std::io::stdout().lock());
    let mut array =
        (args.format == Format::Json && filter.batch_id.is_none()).then(ArrayWriter::default);
    if let Some(letters) = reader.as_ref().map(OutboxReader::dead_letters) {
        let show = async |letter: StoredLetter| {
            let Some((letter, records)) = letters.get(&letter.header.batch_id).await? else {
                return Ok(());
            };
            match (args.format, &mut array) {
                (Format::Text, _) => write_text(&mut out, &letter, &records)?,
                (Format::Json, Some(array)) => {
                    array.push(&mut out, &LetterView::with_events(letter, &records)?)?
                }
                (Format::Json, None) => {
                    print_json(&mut out, &LetterView::with_events(letter, &records)?)?
                }
            }
            anyhow::Ok(())
        };
        letters.for_each(&filter, show).await?;
    }
    if let Some(array) = array {
        array.finish(&mut out)?;
    }
    out.flush()?;
    Ok(Exit::Success)
}

fn write_text(
    out: &mut impl Write,
    stored: &StoredLetter,
    records: &[Record],
) -> std::io::Result<()> {
    let (letter, cause) = (&stored.header, &stored.header.cause);
    let form = match letter.form {
        LetterForm::Encoded => "as they were encoded",
        LetterForm::Original => "as they were received",
    };
    let not_yet = if stored.awaits_shipping { "not yet" } else { "" };
    let facts = [
        ("batch", letter.batch_id.clone()),
        ("component", format!("{} ({})", letter.destination, letter.destination_type)),
        ("account", letter.account.clone()),
        ("source", letter.source_id.clone()),
        ("time", format!("{:.0}", letter.failed_at)),
        ("reason", cause.reason.to_string()),
        ("error", cause.failure_reason.clone()),
        ("tries", format!("{} retries, {} replays", cause.retry_attempts, letter.replay_count)),
        ("shipped", stored.shipped_to.as_deref().unwrap_or(not_yet).to_owned()),
        ("hint", dlq::hint(cause).to_owned()),
        ("events", format!("{}, {form}", letter.event_count)),
    ];
    for (name, value) in facts.iter().filter(|(_, value)| !value.is_empty()) {
        writeln!(out, "{name:10} {}", printable(value))?;
    }
    writeln!(out)?;
    for record in records {
        let place = if letter.form == LetterForm::Original { record.key() } else { "" };
        let body = String::from_utf8_lossy(record.body());
        let columns = [place, record.id(), &body].into_iter().filter(|it| !it.is_empty());
        writeln!(out, "{}", columns.map(printable).collect::<Vec<_>>().join("  "))?;
    }
    writeln!(out)
}
