//! `remap`, which runs a VRL program on each event.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use schemars::JsonSchema;
use serde::Deserialize;

use super::vrl::{Document, Failure, Mistakes, Program, Zone};
use crate::yaml::Diagnostics;

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct RemapConfig {
    /// The VRL program. Give one of `source`, `file` and `files`.
    #[schemars(example = &".currency = \"USD\"")]
    source: Option<String>,
    /// A file that holds the program. A relative path starts at the working directory.
    file: Option<PathBuf>,
    /// Files that are joined, in order, into the program.
    #[schemars(length(min = 1))]
    files: Option<Vec<PathBuf>>,
    /// A failed event is never passed on unchanged. With `false` it is a dead letter even under
    /// `reroute_dropped`. Default: true.
    drop_on_error: Option<bool>,
    /// `abort` discards the event. Only `true` is supported.
    drop_on_abort: Option<bool>,
    /// Sends failed and aborted events to `NAME.dropped`, with the cause in `.metadata.dropped`.
    #[serde(default)]
    reroute_dropped: bool,
    /// The zone of times that the program parses and that name none, or `local`. Default: UTC.
    #[schemars(example = &"America/New_York")]
    timezone: Option<String>,
}

/// Why the settings give no program.
#[derive(Debug, thiserror::Error)]
pub(super) enum BuildError {
    #[error("give exactly one of `source`, `file` and `files`")]
    NotOneProgram,
    #[error("expected a time zone such as America/New_York, or `local`")]
    UnknownZone,
    #[error("cannot read {}: {cause}", path.display())]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error(transparent)]
    Mistakes(#[from] Mistakes),
}

impl RemapConfig {
    pub(super) fn check(&self, diagnostics: &mut Diagnostics) {
        if self.drop_on_abort == Some(false) {
            diagnostics.add(
                &["drop_on_abort"],
                "an aborted event is never passed on; end the program with `return .` to keep one",
            );
        }
        let files_key = if self.file.is_some() { "file" } else { "files" };
        match self.compile() {
            Ok(_) => {}
            Err(error @ BuildError::NotOneProgram) => diagnostics.add(&[], error.to_string()),
            Err(error @ BuildError::UnknownZone) => {
                diagnostics.add(&["timezone"], error.to_string())
            }
            Err(BuildError::Mistakes(mistakes)) if self.source.is_some() => {
                mistakes.report(&["source"], diagnostics);
            }
            Err(error) => diagnostics.add(&[files_key], error.to_string()),
        }
    }

    pub(super) fn files(&self) -> &[PathBuf] {
        self.files.as_deref().unwrap_or(self.file.as_slice())
    }

    pub(super) fn outputs(&self) -> Vec<Option<&str>> {
        if self.reroute_dropped { vec![None, Some("dropped")] } else { vec![None] }
    }

    pub(super) fn build(&self, name: &str) -> Result<Remap, BuildError> {
        Ok(Remap {
            name: name.to_owned(),
            program: self.compile()?,
            reroutes_errors: self.drop_on_error.unwrap_or(true),
        })
    }

    fn compile(&self) -> Result<Program, BuildError> {
        let zone = Zone::named(self.timezone.as_deref()).ok_or(BuildError::UnknownZone)?;
        match (&self.source, &self.file, &self.files) {
            (Some(source), None, None) => Ok(Program::compile(source, zone)?),
            (None, Some(_), None) | (None, None, Some(_)) => {
                let files: Result<Vec<_>, _> = self.files().iter().map(|path| read(path)).collect();
                Ok(Program::compile_files(&files?, zone)?)
            }
            _ => Err(BuildError::NotOneProgram),
        }
    }
}

fn read(path: &Path) -> Result<(&Path, String), BuildError> {
    match fs::read_to_string(path) {
        Ok(text) => Ok((path, text.trim_start_matches('\u{feff}').to_owned())),
        Err(cause) => Err(BuildError::Unreadable { path: path.to_owned(), cause }),
    }
}

pub(super) struct Remap {
    name: String,
    pub program: Program,
    reroutes_errors: bool,
}

impl Remap {
    /// The event as it came, with a note of why it was dropped, unless it may not be rerouted.
    pub fn annotate(&self, json: &[u8], failure: &Failure) -> Option<Document> {
        if !failure.is_abort && !self.reroutes_errors {
            return None;
        }
        let mut document = Document::read(json).ok()?;
        let note = serde_json::json!({
            "reason": if failure.is_abort { "abort" } else { "error" },
            "message": failure.discreet(),
            "component_id": self.name,
            "component_type": "remap",
            "component_kind": "transform",
        });
        document.insert("metadata.dropped", note).then_some(document)
    }
}
