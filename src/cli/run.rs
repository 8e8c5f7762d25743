//! `postback run`.

use std::{io::Write, path::PathBuf, time::Duration};

use anyhow::{Context, bail};
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tracing::{error, info};

use super::{
    ConfigArg, Exit, Format, confinement::Confinement, ledger, signals::StopSignals, watch::Watch,
};
use crate::{
    config::Config,
    topology::{Pipeline, Report},
    yaml::{Environment, InvalidConfig},
};

/// A stop may take this much longer than the slowest request before it is given up.
const STOP_GRACE: Duration = Duration::from_secs(45);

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
    /// Send to built-in stand-ins of the platforms, with no credentials and a temporary data directory
    #[arg(long)]
    sandbox: bool,
    #[command(flatten)]
    faults: super::faults::FaultArgs,
}

pub async fn run(args: Args) -> anyhow::Result<Exit> {
    // Before anything else, because an early SIGHUP would end the process.
    let (mut hang_up, mut signals) = (signal(SignalKind::hangup())?, StopSignals::listen()?);
    // With a handler, a limit on file size fails a write instead of ending the process.
    drop(signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?);
    let confinement =
        if args.sandbox { Some(Confinement::start(args.faults.into()).await?) } else { None };
    let loader = Loader { path: args.config.config, confinement };
    let mut config = loader.load()?;
    let mut watch = Watch::new(args.watch_config, &config.files);
    let client = crate::fetch::client();
    let client = if args.sandbox { client.no_proxy() } else { client };
    let mut pipeline = Pipeline::start(&config, client.build()?).await?;
    notify(&[NotifyState::Ready]);
    let is_complete = loop {
        tokio::select! {
            ended = pipeline.ended() => break ended.map(|()| true)?,
            () = signals.either() => break false,
            _ = hang_up.recv() => {}
            () = watch.changed() => {}
        }
        let now = NotifyState::monotonic_usec_now().into_iter();
        notify(&Vec::from_iter(now.chain([NotifyState::Reloading])));
        match reload(&loader, &mut pipeline).await {
            Ok(new) => {
                config = new;
                watch.follow(&config.files);
            }
            Err(error) => {
                report_failed_reload(&error);
                // The mending may be to a file that only the refused config names.
                let named =
                    error.downcast_ref::<InvalidConfig>().map_or(&[][..], |it| &it.named_files);
                watch.follow(&[&config.files, named].concat());
            }
        }
        notify(&[NotifyState::Ready]);
    };
    let report = stop(pipeline, &config, &mut signals).await?;
    let mut stdout = std::io::stdout().lock();
    if let (Some(confinement), Format::Text) = (&loader.confinement, args.format) {
        writeln!(stdout, "{}\n", confinement.sandbox.summary())?;
    }
    ledger::print(&mut stdout, report.ledger, &config, args.format)?;
    Ok(if report.has_failed {
        Exit::Failure
    } else if is_complete && report.num_failed > 0 {
        Exit::Incomplete
    } else {
        Exit::Fine
    })
}

async fn reload(loader: &Loader, pipeline: &mut Pipeline) -> anyhow::Result<Config> {
    let config = loader.load()?;
    pipeline.reload(&config).await?;
    info!("reloaded");
    Ok(config)
}

fn report_failed_reload(error: &anyhow::Error) {
    const OUTCOME: &str = "cannot reload; the config before stays in force";
    match error.downcast_ref::<InvalidConfig>() {
        Some(invalid) => invalid.errors.iter().for_each(|fault| error!(%fault, "{OUTCOME}")),
        None => error!(cause = format!("{error:#}"), "{OUTCOME}"),
    }
}

async fn stop(
    pipeline: Pipeline,
    config: &Config,
    signals: &mut StopSignals,
) -> anyhow::Result<Report> {
    notify(&[NotifyState::Stopping]);
    info!("stopping");
    let timeouts = config.sinks.values().filter_map(|sink| sink.delivery.request.timeout);
    let patience = timeouts.max().map_or(Duration::ZERO, |timeout| timeout.0) + STOP_GRACE;
    tokio::select! {
        report = tokio::time::timeout(patience, pipeline.stop()) => {
            report.context("could not stop cleanly; what was acknowledged is in the outbox")?
        }
        () = signals.interrupt() => bail!("interrupted; what was acknowledged is in the outbox"),
    }
}

/// Tells systemd, if it is listening.
fn notify(state: &[NotifyState<'_>]) {
    if let Err(cause) = sd_notify::notify(state) {
        error!(%cause, "cannot notify the service manager");
    }
}

struct Loader {
    path: PathBuf,
    confinement: Option<Confinement>,
}

impl Loader {
    fn load(&self) -> anyhow::Result<Config> {
        match &self.confinement {
            None => Ok(Config::load(&self.path, Environment::Required)?),
            Some(confinement) => {
                confinement.confine(Config::load(&self.path, Environment::Optional)?)
            }
        }
    }
}
