//! `postback graph`.

use std::io::Write;

use super::{ConfigPaths, Exit};
use crate::{
    config::Config,
    tools::{graph, graph::Notation},
    yaml::Environment,
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    files: ConfigPaths,
    /// The notation of the diagram
    #[arg(long, default_value = "mermaid")]
    format: NotationArg,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum NotationArg {
    Mermaid,
    /// For Graphviz
    Dot,
}

pub fn run(args: Args) -> anyhow::Result<Exit> {
    let notation = match args.format {
        NotationArg::Mermaid => Notation::Mermaid,
        NotationArg::Dot => Notation::Dot,
    };
    for file in args.files.iter() {
        let config = Config::load(file, Environment::Optional)?;
        write!(std::io::stdout(), "{}", graph::diagram(&config, notation))?;
    }
    Ok(Exit::Success)
}
