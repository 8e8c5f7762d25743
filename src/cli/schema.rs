//! `postback schema`.

use std::io::Write;

use super::Exit;
use crate::{config::Config, yaml::schema};

pub fn run() -> anyhow::Result<Exit> {
    writeln!(std::io::stdout(), "{:#}", schema::publish::<Config>())?;
    Ok(Exit::Success)
}
