//! `postback man`, from which the packages get their manual pages.

use std::path::PathBuf;

use anyhow::Context;
use clap::CommandFactory;

use super::{Cli, Exit};

#[derive(clap::Args)]
pub struct Args {
    /// Write a page for each command here, instead of printing the main page
    directory: Option<PathBuf>,
}

pub fn run(args: Args) -> anyhow::Result<Exit> {
    let command = Cli::command().disable_help_subcommand(true);
    match args.directory {
        Some(directory) => clap_mangen::generate_to(command, &directory)
            .with_context(|| format!("cannot write to {}", directory.display()))?,
        None => clap_mangen::Man::new(command).render(&mut std::io::stdout())?,
    }
    Ok(Exit::Success)
}
