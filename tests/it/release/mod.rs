//! What the first release offered and stored must work in every later one.
//! tests/fixtures/release-1/README.md says what the fixtures hold and how they were made.

mod commands;
mod facts;
mod http;
mod json;
mod platforms;
mod settings;
mod stored;
mod upgrade;

use std::{
    env, fs,
    path::{Path, PathBuf},
};

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/release-1").join(name)
}

/// The first release's output, to compare with `actual` from the binary under test.
///
/// A missing fixture is recorded when `POSTBACK_TEST_RECORD` is set. None is ever overwritten.
fn recorded(name: &str, actual: &str) -> String {
    let path = fixture(name);
    if !path.exists() && env::var_os("POSTBACK_TEST_RECORD").is_some() {
        assert!(env::var_os("POSTBACK_TEST_BINARY").is_some(), "record from the release's binary");
        fs::write(&path, actual).unwrap();
    }
    let text = fs::read_to_string(&path).unwrap_or_else(|error| panic!("{name}: {error}"));
    assert!(!text.trim().is_empty(), "{name} is empty");
    text
}

fn words(command: &str) -> Vec<&str> {
    command.split_whitespace().collect()
}
