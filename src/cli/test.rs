//! `postback test`.

use std::io::{
    Write, {self},
};

use anyhow::Context;

use super::{ConfigPaths, Exit};
use crate::{
    config::Config,
    tools::unit_test::{
        TestResult, {self},
    },
    yaml::Environment,
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    files: ConfigPaths,
}

pub fn run(args: Args) -> anyhow::Result<Exit> {
    let mut stdout = io::stdout().lock();
    let (mut num_passed, mut num_failed, mut num_untested) = (0, 0, 0);
    for file in args.files.iter() {
        let config = match Config::load(file, Environment::Optional) {
            Ok(config) if !config.tests.is_empty() => config,
            other => {
                let no_tests = || format!("error: {} has no `tests`", file.display());
                eprintln!("{}", other.err().map_or_else(no_tests, |invalid| invalid.to_string()));
                num_untested += 1;
                continue;
            }
        };
        writeln!(stdout, "{}", file.display())?;
        for outcome in unit_test::run(config).with_context(|| file.display().to_string())? {
            print(&outcome, &mut stdout)?;
            *if outcome.failures.is_empty() { &mut num_passed } else { &mut num_failed } += 1;
        }
    }
    if num_passed + num_failed > 0 {
        writeln!(stdout, "\n{num_passed} passed, {num_failed} failed")?;
    }
    Ok(if num_failed + num_untested == 0 { Exit::Success } else { Exit::InvalidConfig })
}

fn print(outcome: &TestResult, out: &mut impl Write) -> io::Result<()> {
    if outcome.failures.is_empty() {
        return writeln!(out, "  test {} ... passed", outcome.name);
    }
    writeln!(out, "  test {} ... failed", outcome.name)?;
    for failure in &outcome.failures {
        writeln!(out, "    {}", failure.message)?;
        failure.details.iter().try_for_each(|detail| writeln!(out, "      {detail}"))?;
    }
    outcome.notes.iter().try_for_each(|note| writeln!(out, "    note: {note}"))
}
