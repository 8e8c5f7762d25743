//! Turns findings into what the user reads: the place, the key, the fault and the line.

use std::{fmt, ops::Range, path::PathBuf};

use miette::{
    GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteError, MietteSpanContents,
    SourceCode, SourceSpan, SpanContents,
};
use serde::Serialize;

use super::{
    mask::Mask,
    parse::{
        SyntaxError, {self},
    },
    tree::Finding,
};

/// Each costs one more reading of the file.
const MAX_FAULTS: usize = 50;
/// How much of a long line is shown on each side of the fault.
const CONTEXT_BYTES: usize = 60;
const MAX_KEY_BYTES: usize = 200;

/// A config that cannot be used. It displays as the full report.
#[derive(Debug, thiserror::Error)]
pub struct InvalidConfig {
    file: String,
    pub errors: Vec<ConfigError>,
    /// How many more were found than are listed.
    pub num_omitted: usize,
    pub(super) advice: Option<String>,
    /// The programs, secrets and other files that it names, as far as it could be read.
    pub named_files: Vec<PathBuf>,
}

#[derive(Debug, Serialize)]
pub struct ConfigError {
    file: String,
    #[serde(flatten)]
    place: Option<Place>,
    /// Empty for a fault of the whole file.
    key: String,
    message: String,
}

#[derive(Debug, Serialize)]
struct Place {
    line: usize,
    column: usize,
    /// The line, masked and cut.
    excerpt: String,
    #[serde(skip)]
    marked: Range<usize>,
}

pub struct Source {
    name: String,
    text: String,
}

impl Source {
    pub fn new(name: String, text: &str) -> Self {
        Self { name, text: text.replace("\r\n", "\n").replace('\r', "\n") }
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn syntax_error(&self, error: SyntaxError, mask: &Mask) -> InvalidConfig {
        let (offset, message) = match error.offset.and_then(|at| usual_cause(&self.text, at)) {
            Some((offset, cure)) => (Some(offset), format!("not valid YAML; {cure}")),
            None => (error.offset, error.message),
        };
        let mut invalid = InvalidConfig::whole(&self.name, &message);
        invalid.errors[0].place = offset.map(|offset| self.place(offset, mask));
        invalid
    }

    pub fn report(&self, mut findings: Vec<Finding>, mask: &Mask) -> InvalidConfig {
        findings.sort_by_key(|finding| finding.node.0);
        let num_omitted = findings.len().saturating_sub(MAX_FAULTS);
        let mut faults: Vec<_> = findings
            .into_iter()
            .take(MAX_FAULTS)
            .map(|finding| self.fault(finding, mask))
            .collect();
        let position =
            |fault: &ConfigError| fault.place.as_ref().map(|place| (place.line, place.column));
        faults.sort_by_key(position);
        // A fault under an anchor is found again at each alias.
        faults.dedup_by(|one, other| {
            position(one) == position(other) && one.message == other.message
        });
        InvalidConfig {
            file: self.name.clone(),
            errors: faults,
            num_omitted,
            advice: None,
            named_files: Vec::new(),
        }
    }

    fn fault(&self, finding: Finding, mask: &Mask) -> ConfigError {
        let offset = parse::locate(&self.text, finding.node).map(|start| {
            let inner =
                finding.within.and_then(|within| offset_within(self.text.get(start..)?, within));
            start + inner.unwrap_or(0)
        });
        let key = finding.path.join(".");
        ConfigError {
            file: self.name.clone(),
            place: offset.map(|offset| self.place(offset, mask)),
            key: printable(&key[..key.floor_char_boundary(MAX_KEY_BYTES)]),
            message: printable(&finding.message),
        }
    }

    fn place(&self, offset: usize, mask: &Mask) -> Place {
        // An error at the very end belongs to the last line that has something on it.
        let offset = self.text.floor_char_boundary(offset.min(self.text.trim_end().len()));
        let (before, after) = self.text.split_at(offset);
        let start = before.rfind('\n').map_or(0, |newline| newline + 1);
        let end = offset + after.find('\n').unwrap_or(after.len());
        let (shown, marked) = mask.apply(&self.text[start..end], offset - start);
        let (excerpt, marked) = cut(&shown, marked);
        let (line, column) =
            (before.matches('\n').count() + 1, before[start..].chars().count() + 1);
        Place { line, column, excerpt, marked }
    }
}

/// The place and the cure of the slips that libyaml's least helpful messages usually stand for.
fn usual_cause(text: &str, offset: usize) -> Option<(usize, &'static str)> {
    let (before, after) = text.split_at_checked(offset)?;
    let cure = if after.starts_with('\t') {
        "indent with spaces, not tabs"
    } else if before.ends_with('$') && after.starts_with('{') || after.starts_with("${") {
        "inside `{ }` or `[ ]`, put quotes around a `${VARIABLE}`"
    } else if after.starts_with("```") {
        "remove Markdown's code fence"
    } else if after.starts_with(['@', '%', '`']) {
        "quote a value that starts with this character"
    } else {
        // This makes a key part of a value, which fails only at the next key.
        let colon = before.rfind(":\u{a0}")?;
        return Some((colon + 1, "replace the no-break space after the colon with a plain one"));
    };
    Some((offset, cure))
}

/// Where a line and column of a scalar's value are in `written`, which starts with that scalar.
fn offset_within(written: &str, (line, column): (usize, usize)) -> Option<usize> {
    let start = match written.chars().next()? {
        '|' | '>' => {
            let first = written.lines().skip(1).find(|line| !line.trim().is_empty())?;
            let indent = first.len() - first.trim_start().len();
            written.split_inclusive('\n').take(line + 1).map(str::len).sum::<usize>() + indent
        }
        _ if line > 0 => return None,
        '"' | '\'' => 1,
        _ => 0,
    };
    let rest = written.get(start..)?.lines().next()?;
    Some(start + rest.char_indices().nth(column).map_or(rest.len(), |(offset, _)| offset))
}

/// The part of a long line around `marked`, and where `marked` is in it.
fn cut(line: &str, marked: Range<usize>) -> (String, Range<usize>) {
    let marked =
        marked.start..line.floor_char_boundary(marked.end.min(marked.start + CONTEXT_BYTES));
    let start = line.floor_char_boundary(marked.start.saturating_sub(CONTEXT_BYTES));
    let end = line.floor_char_boundary(marked.end + CONTEXT_BYTES);
    let dots = |is_cut| if is_cut { "..." } else { "" };
    let before = printable(&format!("{}{}", dots(start > 0), &line[start..marked.start]));
    let word = printable(&line[marked.clone()]);
    let excerpt =
        format!("{before}{word}{}{}", printable(&line[marked.end..end]), dots(end < line.len()));
    (excerpt, before.len()..before.len() + word.len())
}

/// Keeps the file's text from steering a terminal or forging a line of the report.
fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

impl InvalidConfig {
    pub(super) fn whole(file: &str, message: &impl fmt::Display) -> Self {
        let message = message.to_string();
        let fault = ConfigError { file: file.into(), place: None, key: String::new(), message };
        Self {
            file: file.into(),
            errors: vec![fault],
            num_omitted: 0,
            advice: None,
            named_files: Vec::new(),
        }
    }

    pub fn naming(self, named_files: Vec<PathBuf>) -> Self {
        Self { named_files, ..self }
    }
}

impl fmt::Display for InvalidConfig {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let handler = GraphicalReportHandler::new_themed(GraphicalTheme::unicode_nocolor())
            .with_wrap_lines(false)
            .without_primary_span_start();
        for fault in &self.errors {
            let mut rendered = String::new();
            handler.render_report(&mut rendered, fault)?;
            writeln!(formatter, "{}\n", rendered.trim_end())?;
        }
        match (self.errors.len() + self.num_omitted, self.num_omitted) {
            (1, _) => write!(formatter, "1 error"),
            (total, 0) => write!(formatter, "{total} errors"),
            (total, omitted) => write!(formatter, "{total} errors ({omitted} not shown)"),
        }?;
        write!(formatter, " in {}", self.file)?;
        self.advice.iter().try_for_each(|advice| write!(formatter, "; {advice}"))
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.file)?;
        if let Some(Place { line, column, .. }) = self.place {
            write!(formatter, ":{line}:{column}")?;
        }
        if !self.key.is_empty() {
            write!(formatter, ": {}", self.key)?;
        }
        write!(formatter, ": {}", self.message)
    }
}

impl std::error::Error for ConfigError {}

impl miette::Diagnostic for ConfigError {
    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(self.place.as_ref().filter(|place| !place.excerpt.is_empty())?)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        let label = LabeledSpan::underline(self.place.as_ref()?.marked.clone());
        Some(Box::new(std::iter::once(label)))
    }
}

/// miette gets the one masked line, so it cannot show any other.
impl SourceCode for Place {
    fn read_span<'a>(
        &'a self,
        _: &SourceSpan,
        _: usize,
        _: usize,
    ) -> Result<Box<dyn SpanContents<'a> + 'a>, MietteError> {
        let whole = (0..self.excerpt.len()).into();
        Ok(Box::new(MietteSpanContents::new(self.excerpt.as_bytes(), whole, self.line - 1, 0, 1)))
    }
}
