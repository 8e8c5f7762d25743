//! `postback forget`.

use std::{
    collections::BTreeMap,
    io::{self, IsTerminal, Write},
};

use serde::Serialize;
use serde_json::json;

use super::{ConfigArg, Exit, Format, confirm, print_json, table::printable};
use crate::{
    config::Config,
    event::PersonKeyKind,
    forget::{self, Findings, Request},
    stderr,
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    person: PersonArgs,
    /// Go on even if several people have the identifier, and forget every event that has it
    #[arg(long)]
    shared: bool,
    /// End the person's suppression instead. What was erased stays erased
    #[arg(long, conflicts_with = "shared")]
    lift: bool,
    /// Say what would be erased, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Do not ask first on a terminal
    #[arg(short, long)]
    yes: bool,
    #[command(flatten)]
    config: ConfigArg,
    /// The form of the report
    #[arg(long, default_value = "text")]
    format: Format,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct PersonArgs {
    /// The person's address, plain or as its SHA-256
    #[arg(long, value_name = "ADDRESS")]
    email: Option<String>,
    /// Their number, as an event would have it, or its SHA-256
    #[arg(long, value_name = "NUMBER")]
    phone: Option<String>,
    /// Their `user.external_id`, plain or as its SHA-256
    #[arg(long, value_name = "ID")]
    external_id: Option<String>,
}

#[derive(Serialize)]
struct Report {
    /// False after a dry run, or an answer of no.
    erased: bool,
    /// Whether no piece of what was erased is left in the files.
    files_clean: bool,
    #[serde(flatten)]
    findings: Findings,
}

pub async fn run(args: Args) -> anyhow::Result<Exit> {
    let config = args.config.load_to_read()?;
    let (kind, text) = args.person.key();
    let mut request = Request::new(kind, text, &config.defaults)?;
    request.allows_shared = args.shared;
    if args.lift {
        return lift(&args, &config, &request).await;
    }
    let mut declined = None;
    if args.dry_run || args.asks_first() {
        let findings = forget::findings(&config, &request).await?;
        if args.dry_run || !confirm(&question(&findings))? {
            declined = Some(Report { erased: false, files_clean: false, findings });
        }
    }
    let report = match declined {
        Some(report) => report,
        None => {
            let (findings, files_clean) = forget::forget(&config, &request).await?;
            Report { erased: true, files_clean, findings }
        }
    };
    let out = &mut io::stdout();
    match args.format {
        Format::Json => print_json(out, &report)?,
        Format::Text if !report.erased && !args.dry_run => writeln!(out, "erased nothing")?,
        Format::Text => print(out, &report)?,
    }
    if report.erased && !report.files_clean {
        stderr::print(
            "pieces of what was erased may still be in the files: stop the daemon and any query of \
             the outbox, and run this again",
        );
        return Ok(Exit::Incomplete);
    }
    Ok(Exit::Success)
}

async fn lift(args: &Args, config: &Config, request: &Request) -> anyhow::Result<Exit> {
    let was_suppressed = forget::is_suppressed(config, request).await?;
    let is_lifted = was_suppressed
        && !args.dry_run
        && (!args.asks_first() || confirm("Send this person's events again?")?);
    if is_lifted {
        forget::lift(config, request).await?;
    }
    let out = &mut io::stdout();
    let text = match (was_suppressed, is_lifted) {
        (false, _) => "this person is not suppressed",
        (true, true) => "lifted the suppression",
        (true, false) if args.dry_run => "would lift the suppression",
        (true, false) => "lifted nothing",
    };
    match args.format {
        Format::Json => {
            print_json(out, &json!({ "was_suppressed": was_suppressed, "lifted": is_lifted }))?
        }
        Format::Text => writeln!(out, "{text}")?,
    }
    Ok(Exit::Success)
}

impl Args {
    fn asks_first(&self) -> bool {
        !self.yes && io::stdin().is_terminal()
    }
}

impl PersonArgs {
    fn key(&self) -> (PersonKeyKind, &str) {
        use PersonKeyKind::*;
        let given = [(Email, &self.email), (Phone, &self.phone), (ExternalId, &self.external_id)];
        let given = given.into_iter().find_map(|(kind, text)| Some((kind, text.as_deref()?)));
        given.expect("clap requires one")
    }
}

fn question(findings: &Findings) -> String {
    format!("{}Erase this permanently, and suppress the person?", stored(findings))
}

fn print(out: &mut impl Write, Report { erased, findings, .. }: &Report) -> io::Result<()> {
    let heading = if *erased { "erased and suppressed" } else { "would erase and suppress" };
    write!(out, "{heading}:\n{}", stored(findings))?;
    write!(out, "not reached:\n{}", not_reached(findings))
}

fn stored(findings: &Findings) -> String {
    let shared = match findings.shared_identifiers {
        0 => String::new(),
        count => format!("{count}, because someone else may use them"),
    };
    let or_none = |text: String| if text.is_empty() { "none".into() } else { text };
    rows([
        ("identifiers", counts(&findings.identifiers)),
        ("identifiers not followed", shared),
        ("remembered by identity", if findings.identity { "yes" } else { "no" }.into()),
        ("events in history", findings.history_events.to_string()),
        ("pending events", or_none(counts(&findings.pending_events))),
        ("events in dead letters", or_none(counts(&findings.dead_lettered_events))),
    ])
}

fn not_reached(Findings { not_reached, .. }: &Findings) -> String {
    let sources = not_reached.sources.iter().map(|(name, kind)| format!("{name} ({kind})"));
    rows([
        ("sent, as history shows", counts(&not_reached.sent)),
        ("may have been sent to", list(&not_reached.sinks)),
        ("shipped dead letters", list(&not_reached.shipped_letters)),
        ("perhaps shipped letters", list(&not_reached.deleted_letters)),
        ("older letters in AWS of", list(&not_reached.shipping_sinks)),
        ("kept by repair", list(not_reached.repair_originals.iter().map(|it| it.display()))),
        ("the input of", list(sources)),
        ("backups", "any that were made before now".into()),
    ])
}

/// Leaves out the rows that have nothing to say.
fn rows<const N: usize>(rows: [(&str, String); N]) -> String {
    let rows = rows.into_iter().filter(|(_, text)| !text.is_empty());
    rows.map(|(label, text)| format!("  {label:<26}{}\n", printable(&text))).collect()
}

fn counts(counts: &BTreeMap<impl AsRef<str>, u64>) -> String {
    list(counts.iter().map(|(name, count)| format!("{} {count}", name.as_ref())))
}

fn list(items: impl IntoIterator<Item = impl ToString>) -> String {
    Vec::from_iter(items.into_iter().map(|item| item.to_string())).join(", ")
}
