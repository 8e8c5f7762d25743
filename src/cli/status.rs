//! `postback status`.

use std::{
    io::{IsTerminal, Write},
    time::Duration,
};

use super::{ConfigArg, Exit, Format, ledger};
use crate::outbox::OutboxReader;

const WATCH_INTERVAL: Duration = Duration::from_secs(1);
const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// Print again every second, until interrupted
    #[arg(short, long)]
    watch: bool,
    /// The form of the report
    #[arg(long, default_value = "text")]
    format: Format,
}

pub async fn run(args: Args) -> anyhow::Result<Exit> {
    let config = args.config.load_to_read()?;
    let data_dir = config.data_dir()?;
    let redraws = args.watch && args.format == Format::Text && std::io::stdout().is_terminal();
    loop {
        let ledger = match OutboxReader::open(&data_dir)? {
            Some(reader) => Some(reader.ledger().await?),
            None => None,
        };
        let mut screen = Vec::from(if redraws { CLEAR_SCREEN } else { "" });
        if ledger.is_none() && args.format == Format::Text {
            writeln!(screen, "Nothing has run in {} yet.\n", data_dir.display())?;
        }
        ledger::print(&mut screen, ledger.unwrap_or_default(), &config, args.format)?;
        std::io::stdout().write_all(&screen)?;
        if !args.watch {
            return Ok(Exit::Success);
        }
        tokio::time::sleep(WATCH_INTERVAL).await;
    }
}
