//! `postback sandbox`.

use std::{io::Write, net::SocketAddr};

use tracing::info;

use super::{Exit, faults::FaultArgs, logging};
use crate::{host::StopSignals, sandbox::Sandbox};

#[derive(clap::Args)]
pub struct Args {
    /// The loopback address to listen on; port 0 takes any free one
    #[arg(long, default_value = "127.0.0.1:9000")]
    address: SocketAddr,
    #[command(flatten)]
    faults: FaultArgs,
}

pub async fn run(args: Args) -> anyhow::Result<Exit> {
    logging::never_block()?;
    let mut signals = StopSignals::listen()?;
    let sandbox = Sandbox::start(args.address, args.faults.into()).await?;
    info!(address = %sandbox.origin().authority(), "listening");
    signals.recv().await;
    writeln!(std::io::stdout(), "{}", sandbox.summary())?;
    Ok(Exit::Success)
}
