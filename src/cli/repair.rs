//! `postback repair`.

use std::io::{self, Write};

use anyhow::Context;

use super::{ConfigArg, Exit, Format, print_json, table};
use crate::outbox::{self, Repair, StoreError};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// The form of the report
    #[arg(long, default_value = "text")]
    format: Format,
}

pub fn run(args: &Args) -> anyhow::Result<Exit> {
    let report = match outbox::repair(&args.config.load_to_read()?.data_dir()?) {
        Err(error @ StoreError::InUse(_)) => anyhow::bail!("{error}: stop it first"),
        repaired => repaired.context("cannot repair the outbox")?,
    };
    match args.format {
        Format::Json => print_json(&mut io::stdout(), &report)?,
        Format::Text => print(&mut io::stdout(), &report)?,
    }
    Ok(Exit::Success)
}

fn print(out: &mut impl Write, report: &Repair) -> io::Result<()> {
    if let Some(earlier) = &report.earlier {
        writeln!(out, "Reported since {:.0}, and now cleared: {earlier}.\n", earlier.since)?;
    }
    let Some(original) = &report.original else {
        return writeln!(out, "The outbox is sound, and was left as it is.");
    };
    writeln!(out, "Repaired the outbox. The damaged files are kept in {}.\n", original.display())?;
    let sinks = report.sinks.iter().map(|(name, sink)| {
        let counts = [sink.pending, sink.outcome_unknown, sink.lost].map(|it| it.to_string());
        [&[table::printable(name)][..], &counts].concat()
    });
    table::print(out, &["SINK", "PENDING", "OUTCOME UNKNOWN", "LOST"], sinks)?;
    let remarks = remarks(report);
    if !remarks.is_empty() {
        writeln!(out, "\n{}", remarks.join("\n"))?;
    }
    Ok(())
}

fn remarks(report: &Repair) -> Vec<String> {
    let tables = (report.damaged_tables.iter())
        .map(|(table, consequence)| format!("The table `{table}` was damaged: {consequence}."));
    let letters = Some(report.lost_dead_letter_events)
        .filter(|&count| count > 0)
        .map(|count| format!("Events lost from dead letters: {count}."));
    let rollback = report.rolled_back_events.map(|count| {
        format!(
            "The latest commits are gone, and with them {count} of the accepted events. Any \
             pending event may have been sent."
        )
    });
    let counts = (report.has_corrected_counts)
        .then(|| "`received` was corrected, so that the counts add up.".into());
    tables.chain(letters).chain(rollback).chain(counts).collect()
}
