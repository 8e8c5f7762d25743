//! `postback graph`.

use std::io::Write;

use super::{ConfigPaths, Exit};
use crate::{
    config::{Config, Notation},
    yaml::Environment,
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    files: ConfigPaths,
    /// The notation of the diagram
    #[arg(long, default_value = "mermaid")]
    format: Notation,
}

pub fn run(args: Args) -> anyhow::Result<Exit> {
    for file in args.files.iter() {
        let config = Config::load(file, Environment::Optional)?;
        write!(std::io::stdout(), "{}", config.diagram(args.format))?;
    }
    Ok(Exit::Fine)
}
