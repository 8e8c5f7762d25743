//! A program's source text, which maps offsets to files, lines and columns.

use std::{
    fmt,
    path::{Path, PathBuf},
};

use vrl::diagnostic::{Diagnostic, Note};

use crate::yaml::Diagnostics;

pub(super) struct ProgramSource {
    text: String,
    /// Where in `text` each file starts. Empty for a program written in the config.
    files: Vec<(usize, PathBuf)>,
}

impl ProgramSource {
    pub fn inline(text: &str) -> Self {
        Self { text: text.to_owned(), files: Vec::new() }
    }

    pub fn joined(files: &[(&Path, String)]) -> Self {
        let mut source = Self::inline("");
        for (path, text) in files {
            source.files.push((source.text.len(), path.to_path_buf()));
            source.text.extend([text, "\n"]);
        }
        source
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn location(&self, offset: usize) -> ProgramLocation {
        // An unexpected end of input is shown on the last non-blank line.
        let offset = self.text.floor_char_boundary(offset.min(self.text.trim_end().len()));
        let file = self.files.iter().rfind(|(start, _)| *start <= offset);
        let before = &self.text[file.map_or(0, |(start, _)| *start)..offset];
        ProgramLocation {
            file: file.map(|(_, path)| path.clone()),
            line: before.matches('\n').count(),
            column: before.chars().rev().take_while(|&letter| letter != '\n').count(),
        }
    }

    pub fn compile_errors(&self, diagnostics: &[Diagnostic]) -> CompileErrors {
        let errors = diagnostics.iter().filter(|diagnostic| diagnostic.is_problem());
        CompileErrors(errors.map(|error| (self.location(start(error)), describe(error))).collect())
    }

    pub fn error_on_last_line(&self, message: &str) -> CompileErrors {
        let last_line = self.text.trim_end().rfind('\n').map_or(0, |newline| newline + 1);
        CompileErrors(vec![(self.location(last_line), message.to_owned())])
    }
}

fn start(diagnostic: &Diagnostic) -> usize {
    let labels = &diagnostic.labels;
    let label = labels.iter().find(|label| label.primary).or(labels.first());
    label.map_or(0, |label| label.span.start())
}

/// The compiler's message and its advice on one line, without the links to its website.
fn describe(diagnostic: &Diagnostic) -> String {
    let labels = diagnostic.labels.iter().map(|label| label.message.as_str());
    let hints = diagnostic.notes.iter().filter_map(|note| match note {
        Note::Hint(hint) => Some(hint.as_str()),
        _ => None,
    });
    let advice: Vec<_> = labels.chain(hints).filter(|text| !text.is_empty()).collect();
    let text = format!("{} (E{:03}): {}", diagnostic.message, diagnostic.code, advice.join("; "));
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// A zero-based line and column.
#[derive(Debug)]
pub(super) struct ProgramLocation {
    file: Option<PathBuf>,
    line: usize,
    column: usize,
}

impl fmt::Display for ProgramLocation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (line, column) = (self.line + 1, self.column + 1);
        match &self.file {
            Some(path) => write!(formatter, "{}:{line}:{column}", path.display()),
            None => write!(formatter, "line {line}, column {column}"),
        }
    }
}

/// Why a program does not compile.
#[derive(Debug, thiserror::Error)]
pub struct CompileErrors(Vec<(ProgramLocation, String)>);

impl CompileErrors {
    /// Reports each error at its line within the program at `path`.
    pub fn report(self, path: &[&str], diagnostics: &mut Diagnostics) {
        for (location, message) in self.0 {
            diagnostics.add_at(path, (location.line, location.column), message);
        }
    }
}

impl fmt::Display for CompileErrors {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<_> =
            self.0.iter().map(|(location, text)| format!("{location}: {text}")).collect();
        formatter.write_str(&lines.join("\n"))
    }
}
