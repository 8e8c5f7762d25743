//! `postback dlq`.

mod filter;
mod list;
mod purge;
mod replay;
mod show;

use std::io::Write;

use serde::Serialize;

use super::{Exit, table::printable};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List dead letters by sink and reason, with a hint for each
    List(list::Args),
    /// Print dead letters with their events
    Show(show::Args),
    /// Send dead letters again, from the data directory or from SQS
    Replay(replay::Args),
    /// Delete dead letters from the data directory
    Purge(purge::Args),
}

pub async fn run(command: Command) -> anyhow::Result<Exit> {
    match command {
        Command::List(args) => list::run(&args).await,
        Command::Show(args) => show::run(&args).await,
        Command::Replay(args) => replay::run(&args).await,
        Command::Purge(args) => purge::run(&args).await,
    }
}

/// Prints a JSON array with an item on each line, without keeping the items in memory.
#[derive(Default)]
struct ArrayWriter {
    has_items: bool,
}

impl ArrayWriter {
    fn push(&mut self, out: &mut impl Write, item: &impl Serialize) -> anyhow::Result<()> {
        let separator = if std::mem::replace(&mut self.has_items, true) { ',' } else { '[' };
        Ok(write!(out, "{separator}\n{}", serde_json::to_string(item)?)?)
    }

    fn finish(self, out: &mut impl Write) -> std::io::Result<()> {
        writeln!(out, "{}]", if self.has_items { "\n" } else { "[" })
    }
}
