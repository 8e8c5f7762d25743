//! `postback run`.

use std::io::Write;

use super::{ConfigArg, Exit, Format, faults::FaultArgs, ledger, progress};
use crate::host::{self, RunEnd, RunOptions};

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
    let options = RunOptions {
        config: args.config.config,
        watches_config: args.watch_config,
        sandbox: args.sandbox.then(|| args.faults.into()),
        progress: progress::bars(),
    };
    let RunEnd { config, report, is_complete, sandbox_summary } = host::run(options).await?;
    let mut stdout = std::io::stdout().lock();
    if let (Some(summary), Format::Text) = (sandbox_summary, args.format) {
        writeln!(stdout, "{summary}\n")?;
    }
    ledger::print(&mut stdout, report.ledger, &config, args.format)?;
    Ok(if report.has_failed {
        Exit::Failure
    } else if is_complete && report.num_failed > 0 {
        Exit::Incomplete
    } else {
        Exit::Success
    })
}
