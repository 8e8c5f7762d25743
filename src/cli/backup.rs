//! `postback backup`.

use std::{io::Write, path::PathBuf};

use bytesize::ByteSize;

use super::{ConfigArg, Exit, Format, print_json};
use crate::outbox::{self, Backup};

#[derive(clap::Args)]
pub struct Args {
    /// Where to write the copy
    file: PathBuf,
    #[command(flatten)]
    config: ConfigArg,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
    /// The form of the report
    #[arg(long, default_value = "text")]
    format: Format,
}

pub fn run(args: &Args) -> anyhow::Result<Exit> {
    let data_dir = args.config.load_to_read()?.data_dir()?;
    let (backup, mut out) =
        (outbox::back_up(&data_dir, &args.file, args.force)?, std::io::stdout());
    if args.format == Format::Json {
        print_json(&mut out, &backup)?;
    } else {
        let Backup { file, bytes, pending, .. } = backup;
        writeln!(out, "wrote {} ({}); pending events: {pending}", file.display(), ByteSize(bytes))?;
    }
    Ok(Exit::Success)
}
