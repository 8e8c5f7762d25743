//! Turns the rows of a spreadsheet's or a CRM's export into event documents.

mod cell;
mod cell_parser;
mod columns;
mod config;
mod header;
mod names;
mod row;
mod row_reader;
#[cfg(test)]
mod tests;
mod writer;

use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

pub use self::{config::CsvConfig, header::HeaderError};
use self::{
    header::{CsvHeader, FoundHeader},
    row_reader::{InferredFormat, RowReader},
};
use super::{DecodingConfig, Remainder, excerpt, text::TextBuffer};
use crate::{event::Defaults, sources::Input};

/// The state needed to resume in the middle of a file. It is stored, so it holds no cell's value.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CsvState {
    header: Option<Arc<CsvHeader>>,
    #[serde(rename = "habits")]
    inferred: InferredFormat,
    /// The line ends that are a CR alone, which `TextBuffer` does not count.
    num_lone_crs: u64,
    is_after_cr: bool,
}

pub struct CsvFramer {
    state: CsvState,
    decoding: DecodingConfig,
    defaults: Defaults,
    origin: String,
    row_reader: Option<RowReader>,
    /// A line that is too large, whose end has yet to come.
    overlong: Option<Input>,
}

impl CsvFramer {
    pub fn new(
        state: CsvState,
        decoding: &DecodingConfig,
        defaults: &Defaults,
        origin: &str,
    ) -> Self {
        let row_reader = |header| RowReader::new(header, &decoding.csv, defaults, origin);
        Self {
            row_reader: state.header.clone().map(row_reader),
            state,
            decoding: decoding.clone(),
            defaults: defaults.clone(),
            origin: origin.to_owned(),
            overlong: None,
        }
    }

    pub fn state(&self) -> CsvState {
        self.state.clone()
    }

    /// Rejects a last row that has no line end, because a truncated row can look complete.
    pub fn require_line_end(&mut self) {
        if let Some(row_reader) = &mut self.row_reader {
            row_reader.needs_line_end = true;
        }
    }

    /// Consumes the next row that is an event or should be one, once `text` holds all of it.
    pub fn next(&mut self, text: &mut TextBuffer) -> Result<Option<Input>, HeaderError> {
        if self.row_reader.is_none() {
            self.read_header(text)?;
        }
        let limits = &self.decoding.limits;
        let Some(row_reader) = &mut self.row_reader else { return Ok(None) };
        loop {
            if self.overlong.is_some() {
                let line_len = row::line_len(text.bytes());
                self.state.skip(text, line_len.unwrap_or(text.bytes().len()));
                return Ok(self.overlong.take_if(|_| line_len.is_some() || text.has_ended()));
            }
            let Some(&first) = text.bytes().first() else { return Ok(None) };
            if std::mem::take(&mut self.state.is_after_cr) {
                match first {
                    b'\n' => text.skip(1),
                    _ => self.state.num_lone_crs += 1,
                }
                continue;
            }
            let place = text.line() + self.state.num_lone_crs;
            let is_full = text.bytes().len() > limits.max_event_len();
            let window =
                if is_full { &text.bytes()[..=limits.max_event_len()] } else { text.bytes() };
            let is_final = is_full || text.has_ended();
            let Some(row) = row::parse(window, row_reader.delimiter(), is_final) else {
                return Ok(None);
            };
            if is_full && row.len == window.len() && row::line_len(&window[row.len - 1..]).is_none()
            {
                let (bytes, error) = (excerpt(window, limits), Some(limits.too_large()));
                self.overlong = Some(Input { bytes, place, error, id: None });
                continue;
            }
            let input = row_reader.read(&row, place, &mut self.state.inferred).map(|read| {
                let raw_row = || Bytes::copy_from_slice(window[..row.len].trim_ascii_end());
                Input {
                    bytes: read.json.map_or_else(raw_row, Bytes::from),
                    place,
                    error: read.error,
                    id: None,
                }
            });
            let len = row.len;
            self.state.skip(text, len);
            if input.is_some() {
                return Ok(input);
            }
        }
    }

    pub fn remainder(&self, text: &TextBuffer) -> Remainder {
        let is_complete = |row_reader: &RowReader| {
            let row = row::parse(text.bytes(), row_reader.delimiter(), true);
            row.is_some_and(|row| !row.has_stray_quote && row_reader.is_wide_enough(&row))
        };
        match &self.row_reader {
            _ if self.overlong.is_some() => Remainder::Fragment,
            _ if text.bytes().trim_ascii().is_empty() => Remainder::Nothing,
            Some(row_reader)
                if !is_complete(row_reader) && row::line_len(text.bytes()).is_none() =>
            {
                Remainder::Fragment
            }
            // The rows after a stray quote, and a missing header, are also reported only at the end
            // of the input.
            _ => Remainder::Unterminated,
        }
    }

    fn read_header(&mut self, text: &mut TextBuffer) -> Result<(), HeaderError> {
        let config = &self.decoding.csv;
        let found = CsvHeader::find(text.bytes(), text.has_ended(), text.is_transcoded(), config)?;
        let Some(FoundHeader { header, len }) = found else { return Ok(()) };
        let lone_crs = text.bytes()[..len]
            .windows(2)
            .filter(|pair| matches!(pair, [b'\r', next] if *next != b'\n'));
        self.state.num_lone_crs = lone_crs.count() as u64;
        self.state.skip(text, len);
        let header = self.state.header.insert(Arc::new(header)).clone();
        let row_reader =
            self.row_reader.insert(RowReader::new(header, config, &self.defaults, &self.origin));
        row_reader.log_unmapped_columns(config);
        Ok(())
    }
}

impl CsvState {
    fn skip(&mut self, text: &mut TextBuffer, len: usize) {
        self.is_after_cr = text.bytes()[..len].ends_with(b"\r");
        text.skip(len);
    }
}
