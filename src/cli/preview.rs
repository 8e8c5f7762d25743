//! `postback preview`.

use std::{
    io,
    io::{BufWriter, IsTerminal, Write},
    iter,
};

use serde::de::IgnoredAny;
use tracing::info;

use super::{ConfigArg, Exit, Format, progress};
use crate::tools::{
    preview,
    preview::{EventRemark, PreviewEntry, PreviewRequest},
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// The source whose format and route the events take [default: stdin, else the first by name]
    #[arg(long, value_name = "NAME")]
    source: Option<String>,
    /// The form of the report
    #[arg(long, default_value = "text")]
    format: Format,
}

pub async fn run(args: Args) -> anyhow::Result<Exit> {
    let config = args.config.load_to_read()?;
    let source = preview::choose_source(&config, args.source.as_deref())?;
    if io::stdin().is_terminal() {
        info!("reading events from the terminal; end them with Ctrl-D");
    }
    let mut out = BufWriter::new(io::stdout());
    let (mut exit, mut is_empty, mut follows_request) = (Exit::Success, true, false);
    let show = |entry: PreviewEntry| {
        if matches!(
            entry,
            PreviewEntry::Invalid(_) | PreviewEntry::TooOld(_) | PreviewEntry::Unreadable(_)
        ) {
            exit = Exit::Incomplete;
        }
        match args.format {
            Format::Text => {
                let is_request = matches!(entry, PreviewEntry::Request(_));
                if follows_request || (is_request && !is_empty) {
                    writeln!(out)?;
                }
                follows_request = is_request;
                print(&entry, &mut out)?;
            }
            Format::Json => {
                out.write_all(if is_empty { b"[\n" } else { b",\n" })?;
                serde_json::to_writer(&mut out, &entry)?;
            }
        }
        is_empty = false;
        out.flush()
    };
    preview::run(&config, source, progress::bars(), show).await?;
    match (args.format, is_empty) {
        (Format::Json, true) => writeln!(out, "[]")?,
        (Format::Json, false) => writeln!(out, "\n]")?,
        (Format::Text, true) => writeln!(out, "no event reached a sink")?,
        (Format::Text, false) => {}
    }
    out.flush()?;
    Ok(exit)
}

fn print(entry: &PreviewEntry, out: &mut impl Write) -> io::Result<()> {
    let (outcome, EventRemark { line, component, event_id, field, why }) = match entry {
        PreviewEntry::Request(request) => return print_request(request, out),
        PreviewEntry::Field(remark) => ("field", remark),
        PreviewEntry::Filled(remark) => ("filled", remark),
        PreviewEntry::Skipped(remark) => ("skipped", remark),
        PreviewEntry::Invalid(remark) => ("invalid", remark),
        PreviewEntry::TooOld(remark) => ("too old", remark),
        PreviewEntry::Unreadable(remark) => ("unreadable", remark),
    };
    let id = event_id.as_ref().map(|id| format!(" ({})", id.escape_debug())).unwrap_or_default();
    let field = field.map(|field| format!(" `{field}`")).unwrap_or_default();
    writeln!(out, "{component}: line {line}{id}: {outcome}{field}: {why}")
}

fn print_request(request: &PreviewRequest, out: &mut impl Write) -> io::Result<()> {
    let PreviewRequest { sink, event_ids, method, url, headers, body, .. } = request;
    let plural = if event_ids.len() == 1 { "" } else { "s" };
    writeln!(out, "{sink}: a request with {} event{plural}\n{method} {url}", event_ids.len())?;
    headers.iter().try_for_each(|(name, value)| writeln!(out, "{name}: {value}"))?;
    match serde_json::from_str::<IgnoredAny>(body) {
        Ok(_) => writeln!(out, "\n{}", indented(body)),
        Err(_) if body.is_empty() => Ok(()),
        Err(_) => writeln!(out, "\n{}", body.trim_end()),
    }
}

/// Changes only the space between tokens. A parser would rewrite amounts such as `59.90`.
fn indented(json: &str) -> String {
    let (mut text, mut depth) = (String::new(), 0);
    let (mut is_quoted, mut is_escaped, mut has_just_opened) = (false, false, false);
    let new_line =
        |text: &mut String, depth| text.extend(iter::once("\n").chain(vec!["  "; depth]));
    for letter in json.chars() {
        if is_quoted {
            (is_quoted, is_escaped) = (is_escaped || letter != '"', !is_escaped && letter == '\\');
            text.push(letter);
        } else if !letter.is_whitespace() {
            let closes = matches!(letter, '}' | ']');
            depth -= usize::from(closes);
            // An empty object or array stays on one line.
            if closes != has_just_opened {
                new_line(&mut text, depth);
            }
            text.push(letter);
            has_just_opened = matches!(letter, '{' | '[');
            depth += usize::from(has_just_opened);
            match letter {
                '"' => is_quoted = true,
                ',' => new_line(&mut text, depth),
                ':' => text.push(' '),
                _ => {}
            }
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn indenting_agrees_with_serde_and_rewrites_no_number() {
        let value =
            serde_json::json!({"a": [], "b\\": [{}, [1, "x, \"{y}\": z"]], "c": {"d": null}});
        let pretty = serde_json::to_string_pretty(&value).unwrap();
        assert_eq!(indented(&value.to_string()), pretty);
        assert_eq!(indented(&pretty), pretty);
        assert_eq!(indented("[59.90]"), "[\n  59.90\n]");
    }
}
