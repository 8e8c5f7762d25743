//! A program's text, and places in it as its author knows them: by file and line.

use std::{
    fmt,
    path::{Path, PathBuf},
};

use vrl::diagnostic::{Diagnostic, Note};

use crate::yaml::Diagnostics;

pub(super) struct Source {
    text: String,
    /// Where in `text` each file starts. Empty for a program written in the config.
    files: Vec<(usize, PathBuf)>,
}

impl Source {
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

    pub fn place(&self, offset: usize) -> Place {
        // An unexpected end is shown on the last line that has something on it.
        let offset = self.text.floor_char_boundary(offset.min(self.text.trim_end().len()));
        let file = self.files.iter().rfind(|(start, _)| *start <= offset);
        let before = &self.text[file.map_or(0, |(start, _)| *start)..offset];
        Place {
            file: file.map(|(_, path)| path.clone()),
            line: before.matches('\n').count(),
            column: before.chars().rev().take_while(|&letter| letter != '\n').count(),
        }
    }

    pub fn mistakes(&self, diagnostics: &[Diagnostic]) -> Mistakes {
        let errors = diagnostics.iter().filter(|diagnostic| diagnostic.is_problem());
        Mistakes(errors.map(|error| (self.place(start(error)), describe(error))).collect())
    }

    pub fn mistake_at_end(&self, message: &str) -> Mistakes {
        let last_line = self.text.trim_end().rfind('\n').map_or(0, |newline| newline + 1);
        Mistakes(vec![(self.place(last_line), message.to_owned())])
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
pub(super) struct Place {
    file: Option<PathBuf>,
    line: usize,
    column: usize,
}

impl fmt::Display for Place {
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
pub struct Mistakes(Vec<(Place, String)>);

impl Mistakes {
    /// Reports each at its line within the setting at `path`, which holds the program.
    pub fn report(self, path: &[&str], diagnostics: &mut Diagnostics) {
        for (place, message) in self.0 {
            diagnostics.add_within(path, (place.line, place.column), message);
        }
    }
}

impl fmt::Display for Mistakes {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<_> = self.0.iter().map(|(place, text)| format!("{place}: {text}")).collect();
        formatter.write_str(&lines.join("\n"))
    }
}
