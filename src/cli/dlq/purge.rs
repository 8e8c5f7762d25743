//! `postback dlq purge`.

use std::io::{IsTerminal, Write};

use super::filter::FilterArgs;
use crate::{
    cli::{Exit, confirm},
    outbox::{LetterCount, LetterFilter, purge_dead_letters},
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    filter: FilterArgs,
    /// Say what would be deleted, and delete nothing
    #[arg(long)]
    dry_run: bool,
    /// Do not ask first on a terminal
    #[arg(short, long)]
    yes: bool,
}

pub async fn run(args: &Args) -> anyhow::Result<Exit> {
    let (config, mut out) = (args.filter.config.load_to_read()?, std::io::stdout());
    let Some(reader) = args.filter.open(&config).await? else {
        writeln!(out, "no dead letters")?;
        return Ok(Exit::Success);
    };
    let letters = reader.dead_letters();
    // Letters that are made while the prompt is open are not deleted.
    let filter =
        LetterFilter { last_id: Some(letters.last_id().await?), ..args.filter.to_filter() };
    let (mut matching, mut has_copies) = (LetterCount::default(), false);
    for group in letters.groups(&filter).await? {
        matching += group.count;
        has_copies |= group.latest.shipped_to.is_some();
    }
    if matching.is_zero() {
        if !args.dry_run {
            // A purge that was killed may have deleted its letters and not yet erased them.
            purge_dead_letters(&config.data_dir()?, &filter)?;
        }
        writeln!(out, "no dead letters")?;
    } else if args.dry_run {
        writeln!(out, "would delete {matching}")?;
    } else if args.yes
        || !std::io::stdin().is_terminal()
        || confirm(&format!("Delete {matching} permanently?"))?
    {
        let deleted = purge_dead_letters(&config.data_dir()?, &filter)?;
        let copies = if has_copies { "; their copies in AWS stay" } else { "" };
        writeln!(out, "deleted {deleted}{copies}")?;
    } else {
        writeln!(out, "deleted nothing")?;
    }
    Ok(Exit::Success)
}
