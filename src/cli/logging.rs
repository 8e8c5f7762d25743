//! Sets up the log on stderr.

use std::io::IsTerminal;

use clap::ArgAction;
use tracing::Level;
use tracing_subscriber::{filter::Targets, prelude::*};

use super::{
    Format,
    log_format::{JsonLine, SpanFieldsLayer, TextLine},
};

#[derive(clap::Args)]
#[group(id = "logging")]
#[command(next_help_heading = "Logging")]
pub struct Args {
    /// Log more; twice for everything
    #[arg(short, long, global = true, action = ArgAction::Count)]
    verbose: u8,
    /// Log only warnings; twice for only errors
    #[arg(short, long, global = true, action = ArgAction::Count, conflicts_with = "verbose")]
    quiet: u8,
    /// The form of the log on stderr
    #[arg(long, global = true, env = "POSTBACK_LOG_FORMAT", default_value = "text")]
    log_format: Format,
}

pub fn install(args: &Args) {
    let level = match (args.quiet, args.verbose) {
        (0, 0) => Level::INFO,
        (0, 1) => Level::DEBUG,
        (0, _) => Level::TRACE,
        (1, _) => Level::WARN,
        _ => Level::ERROR,
    };
    // Libraries log URLs and headers, where credentials live, so only our own lines pass.
    let filter = Targets::new().with_target(env!("CARGO_CRATE_NAME"), level);
    let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr);
    let lines = match args.log_format {
        Format::Text => {
            lines.with_ansi(std::io::stderr().is_terminal()).event_format(TextLine).boxed()
        }
        Format::Json => lines.event_format(JsonLine).boxed(),
    };
    tracing_subscriber::registry().with(SpanFieldsLayer).with(lines).with(filter).init();
}
