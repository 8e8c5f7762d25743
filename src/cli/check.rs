//! `postback check`.

use std::{io::Write, path::Path};

use serde::Serialize;

use super::{ConfigPaths, Exit, Format, print_json};
use crate::{
    config,
    config::{Config, HostResources},
    tools::{online, online::OnlineResult},
    yaml::{ConfigError, Environment, InvalidConfig},
};

const PATHS_HELP: &str =
    "Config files, each checked on its own, or a directory of configs that must not clash";

#[derive(clap::Args)]
#[command(mut_arg("paths", |paths| paths.value_name("PATH").help(PATHS_HELP)))]
pub struct Args {
    #[command(flatten)]
    paths: ConfigPaths,
    /// Let variables be unset and secret files be missing
    #[arg(long)]
    no_environment: bool,
    /// Also try each sink's credentials, bucket and queue, without recording a conversion
    #[arg(long, conflicts_with = "no_environment")]
    online: bool,
    /// Treat a warning as an error
    #[arg(long)]
    deny_warnings: bool,
    /// The form of the report
    #[arg(long, default_value = "text")]
    format: Format,
}

#[derive(Serialize)]
struct FileReport<'a> {
    file: String,
    valid: bool,
    errors: &'a [ConfigError],
    errors_omitted: usize,
    warnings: &'a [ConfigError],
    #[serde(skip_serializing_if = "Vec::is_empty")]
    online: Vec<OnlineResult>,
    #[serde(skip)]
    invalid: Option<&'a InvalidConfig>,
}

impl<'a> FileReport<'a> {
    fn new(
        file: &Path,
        outcome: &'a Result<Config, InvalidConfig>,
        online: Vec<OnlineResult>,
    ) -> Self {
        let invalid = outcome.as_ref().err();
        Self {
            file: file.display().to_string(),
            valid: invalid.is_none(),
            errors: invalid.map_or(&[], |invalid| &invalid.errors),
            errors_omitted: invalid.map_or(0, |invalid| invalid.num_omitted),
            warnings: outcome.as_ref().map_or(&[], |config| &config.warnings),
            online,
            invalid,
        }
    }

    fn failed_online(&self) -> bool {
        self.online.iter().any(OnlineResult::is_failure)
    }

    fn print(&self, out: &mut impl Write) -> std::io::Result<()> {
        self.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
        match self.invalid {
            Some(invalid) => eprintln!("{invalid}"),
            None if self.failed_online() => {
                writeln!(out, "{}: valid, but failed online", self.file)?
            }
            None => writeln!(out, "{}: ok", self.file)?,
        }
        self.online.iter().try_for_each(|finding| writeln!(out, "  {finding}"))
    }
}

pub async fn run(args: Args) -> anyhow::Result<Exit> {
    let environment =
        if args.no_environment { Environment::Optional } else { Environment::Required };
    let mut outcomes = Vec::new();
    for path in args.paths.iter() {
        if path.is_dir() {
            let mut resources = HostResources::default();
            for file in config::files_in(path)? {
                let outcome = Config::load_among(&file, environment, &mut resources);
                outcomes.push((file, outcome));
            }
        } else {
            outcomes.push((path.clone(), Config::load(path, environment)));
        }
    }
    let mut reports = Vec::new();
    for (file, outcome) in &outcomes {
        let findings = match outcome {
            Ok(config) if args.online => online::check(config).await?,
            _ => Vec::new(),
        };
        reports.push(FileReport::new(file, outcome, findings));
    }
    let mut stdout = std::io::stdout().lock();
    match args.format {
        Format::Text => reports.iter().try_for_each(|report| report.print(&mut stdout))?,
        Format::Json => print_json(&mut stdout, &reports)?,
    }
    let is_denied = |report: &FileReport<'_>| args.deny_warnings && !report.warnings.is_empty();
    Ok(if reports.iter().any(|report| !report.valid || is_denied(report)) {
        Exit::InvalidConfig
    } else if reports.iter().any(FileReport::failed_online) {
        Exit::Failure
    } else {
        Exit::Success
    })
}
