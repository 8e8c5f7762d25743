//! `postback run`.

use std::io::{self, Write};

use super::{
    ConfigArg, Exit, Format,
    faults::FaultArgs,
    ledger::{self, SinkView},
    logging, print_json, progress,
};
use crate::{
    health::Expectations,
    host::{self, RunEnd, RunOptions, StopSignals},
    stderr,
};

#[derive(clap::Args)]
#[command(mut_group("faults", |group| group.requires("sandbox")))]
pub struct Args {
    #[command(flatten)]
    config: ConfigArg,
    /// Reload when the config or a file that it names changes, as SIGHUP does
    #[arg(short, long)]
    watch_config: bool,
    /// The form of the ledger that is printed at the end
    #[arg(long, default_value = "text")]
    format: Format,
    /// Send to built-in mocks of the platforms, with no credentials and a temporary data directory
    #[arg(long)]
    sandbox: bool,
    #[command(flatten)]
    faults: FaultArgs,
}

pub async fn run(args: Args) -> anyhow::Result<Exit> {
    logging::never_block()?;
    let options = RunOptions {
        config: args.config.config,
        watches_config: args.watch_config,
        sandbox: args.sandbox.then(|| args.faults.into()),
        progress: progress::bars(),
    };
    let RunEnd { config, mut report, is_complete, sandbox_summary } = host::run(options).await?;
    let mut text = Vec::new();
    if let (Some(summary), Format::Text) = (sandbox_summary, args.format) {
        writeln!(text, "{summary}\n")?;
    }
    config.list_components_in(&mut report.ledger);
    match args.format {
        Format::Json => print_json(&mut text, &report.ledger)?,
        Format::Text => {
            // The state that each sink was in when the run ended.
            let view =
                SinkView { expected: &Expectations::of(&config), problems: &[], is_running: true };
            ledger::print(&mut text, &report.ledger, &view)?;
        }
    }
    print_unless_stuck(text, is_complete).await?;
    Ok(if report.has_failed {
        Exit::Failure
    } else if is_complete && report.num_failed > 0 {
        Exit::Incomplete
    } else {
        Exit::Success
    })
}

/// Stdout is often the same pipe as stderr. After a signal to stop, its reader gets little time.
async fn print_unless_stuck(text: Vec<u8>, awaits_signal: bool) -> anyhow::Result<()> {
    let mut signals = StopSignals::listen()?;
    stderr::flush();
    let printing = tokio::task::spawn_blocking(move || io::stdout().write_all(&text));
    let give_up = async {
        if awaits_signal {
            signals.recv().await;
        }
        tokio::time::sleep(stderr::STALL_TIMEOUT).await;
    };
    tokio::select! {
        printed = printing => Ok(printed??),
        () = give_up => Ok(()),
    }
}
