//! `postback trace`.

use std::io::{self, Write};

use anyhow::{bail, ensure};
use clap::builder::NonEmptyStringValueParser;

use super::{ConfigArg, Exit, Format, history_reach, print_json, table, table::printable};
use crate::{
    history::{TraceRow, person_query, trace_rows},
    outbox::{EventStatus, OutboxReader, TraceQuery},
};

#[derive(clap::Args)]
pub struct Args {
    /// An `event_id` or an `order_id`
    #[arg(value_parser = NonEmptyStringValueParser::new(), required_unless_present = "email")]
    id: Option<String>,
    /// Find the latest events of this address, plain or as its SHA-256. Needs `history`
    #[arg(long, value_name = "ADDRESS", conflicts_with = "id")]
    email: Option<String>,
    /// Add each body, as it was sent. Needs `history`
    #[arg(long)]
    show: bool,
    #[command(flatten)]
    config: ConfigArg,
    /// The form of the report
    #[arg(long, default_value = "text")]
    format: Format,
}

pub async fn run(args: Args) -> anyhow::Result<Exit> {
    let config = args.config.load_to_read()?;
    let (query, subject) = match &args.email {
        Some(email) => (person_query(email)?, "address"),
        None => (TraceQuery::Id(args.id.unwrap_or_default()), "id"),
    };
    let data_dir = config.data_dir()?;
    let (events, history) = match OutboxReader::open(&data_dir)? {
        Some(reader) => (reader.trace(query).await?, reader.history_status().await?),
        None => (Vec::new(), None),
    };
    let has_history = history.is_some() || config.history.is_some();
    ensure!(has_history || args.email.is_none(), "--email needs `history` in the config");
    let sinks = config.sink_inputs();
    let mut events: Vec<_> =
        events.into_iter().map(|it| trace_rows(it, &sinks, args.show)).collect();
    let mut stdout = io::stdout().lock();
    if args.format == Format::Json {
        let mut rows = Vec::from_iter(events.iter().flatten());
        rows.sort_by_key(|row| row.at);
        print_json(&mut stdout, &rows)?;
    } else {
        for (index, rows) in events.iter_mut().enumerate() {
            write!(stdout, "{}", if index > 0 { "\n" } else { "" })?;
            print_event(&mut stdout, rows)?;
        }
    }
    let reach = history.as_ref().map(history_reach::of_events);
    if events.is_empty() {
        let reach = reach.unwrap_or("without `history`, outcomes are kept for up to 7 days".into());
        bail!("no trace of this {subject} in {}; {reach}", data_dir.display());
    }
    if args.show && events.iter().flatten().all(|row| row.body.is_none()) {
        eprintln!(
            "no body is kept; {}",
            reach.as_deref().unwrap_or("that needs `history` in the config")
        );
    } else if let Some(reach) = reach.filter(|_| args.email.is_some()) {
        eprintln!("{reach}");
    }
    Ok(Exit::Success)
}

fn print_event(out: &mut impl Write, rows: &mut [TraceRow]) -> io::Result<()> {
    rows.sort_by(|one, other| one.component.cmp(&other.component));
    let TraceRow { event_id, order_id, event_name, .. } = &rows[0];
    let names = [("event", event_id), ("order", order_id), ("name", event_name)].into_iter();
    let names = names.filter_map(|(label, name)| Some(format!("{label} {}", name.as_ref()?)));
    writeln!(out, "{}", printable(&Vec::from_iter(names).join(", ")))?;
    let lines = rows.iter().map(|TraceRow { component, at, status, .. }| {
        let time = if *status == EventStatus::NoTrace { "-".into() } else { format!("{at:.0}") };
        vec![component.clone(), time, printable(&status.to_string())]
    });
    table::print(out, &["COMPONENT", "TIME", "OUTCOME"], lines)?;
    let mut shown = None;
    for row in rows.iter() {
        let Some(body) = row.body.as_ref().map(|body| body.get()) else { continue };
        if shown.replace((&row.component, body)) != Some((&row.component, body)) {
            let text = serde_json::from_str::<String>(body);
            let remark = if row.body_masked { ", with personal values hashed" } else { "" };
            let body = printable(text.as_deref().unwrap_or(body));
            writeln!(out, "\nbody for {}{remark}:\n{body}", row.component)?;
        }
    }
    Ok(())
}
