//! Converts each row below the header into an event, or into an error that names the row.

use std::{borrow::Cow, sync::Arc};

use encoding_rs::Encoding;
use serde::{Deserialize, Serialize};
use tracing::{info, warn};

use super::{
    CsvConfig, cell,
    cell_parser::{CellError, CellParser, CellValue},
    columns::{ColumnMap, FieldCell},
    header::CsvHeader,
    names::{CURRENCY, EVENT_NAME, EVENT_TIME, fold},
    row::RawRow,
    writer::EventWriter,
};
use crate::event::{Currency, DecimalMark, Defaults, Standard};

/// A column that a spreadsheet has corrupted is usually corrupt in every row.
const MAX_WARNINGS_PER_COLUMN: u32 = 10;
const TOTALS: [&str; 6] = ["total", "totals", "grandtotal", "subtotal", "sum", "summe"];

pub struct RowReader {
    header: Arc<CsvHeader>,
    columns: ColumnMap,
    /// With the file's own zone.
    defaults: Defaults,
    code_page: Option<&'static Encoding>,
    event_name: Option<String>,
    origin: String,
    /// For each column.
    num_warnings: Vec<u32>,
    pub needs_line_end: bool,
}

/// What has been inferred about a file from its rows so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct InferredFormat {
    decimal_mark: Option<DecimalMark>,
    /// Some exports end each row, but not the header, with a separator.
    width: Option<usize>,
}

pub struct RowEvent {
    /// `None` for a row that cannot be split into its cells or decoded.
    pub json: Option<Vec<u8>>,
    pub error: Option<String>,
}

impl RowReader {
    pub fn new(
        header: Arc<CsvHeader>,
        config: &CsvConfig,
        defaults: &Defaults,
        origin: &str,
    ) -> Self {
        let timezone = header.zone().or_else(|| defaults.timezone.clone());
        Self {
            columns: ColumnMap::new(&header.names, config),
            defaults: Defaults { timezone, ..defaults.clone() },
            code_page: config.code_page().filter(|_| !header.is_unicode),
            event_name: config.event_name.clone(),
            origin: origin.to_owned(),
            num_warnings: vec![0; header.names.len()],
            needs_line_end: false,
            header,
        }
    }

    pub fn delimiter(&self) -> u8 {
        self.header.delimiter
    }

    pub fn is_wide_enough(&self, row: &RawRow) -> bool {
        self.header.names.iter().skip(row.cells.len()).all(String::is_empty)
    }

    pub fn log_unmapped_columns(&self, config: &CsvConfig) {
        if self.event_name.is_none() && !self.columns.fills(EVENT_NAME) {
            warn!(file = self.origin, "no column has the event name; set `csv.event_name`");
        }
        let names = self.header.names.iter().enumerate();
        let ignored = names.filter(|&(index, name)| !name.is_empty() && !self.columns.uses(index));
        let columns: Vec<_> = ignored.map(|(_, name)| name).collect();
        if !columns.is_empty() {
            info!(
                file = self.origin,
                ?columns,
                "ignoring unknown columns; map them in `csv.columns`"
            );
        }
        for column in columns.into_iter().filter(|column| config.path_of(column).is_none()) {
            if let Some(effect) = self.effect_of_ignoring(column) {
                warn!(file = self.origin, column, "ignoring a column, so {effect}");
            }
        }
    }

    /// What would silently go wrong if the column is what its name suggests.
    fn effect_of_ignoring(&self, column: &str) -> Option<&'static str> {
        let name = fold(column);
        let contains_any = |words: &[&str]| words.iter().any(|word| name.contains(word));
        if contains_any(&["consent", "optout", "optin", "donotsell"]) {
            Some("denied consent in it has no effect")
        } else if contains_any(&["timezone"]) {
            Some("its zones have no effect")
        } else if contains_any(&["date", "time"]) && !self.columns.fills(EVENT_TIME) {
            Some("each event is dated when it is read")
        } else {
            None
        }
    }

    /// Returns `None` for a row that is not an event, such as an empty one.
    pub fn read(
        &mut self,
        row: &RawRow,
        line: u64,
        inferred: &mut InferredFormat,
    ) -> Option<RowEvent> {
        let mut garbled = None;
        let cells = row.cells.iter().enumerate().map(|(index, raw)| {
            let cell = cell::decode(raw, self.code_page);
            garbled = garbled.or((cell.is_garbled && self.columns.uses(index)).then_some(index));
            cell.text
        });
        let cells: Vec<_> = cells.collect();
        let error = if row.has_stray_quote {
            format!("row {line} has a quote that is never closed")
        } else if self.is_non_data_row(&cells, line) {
            return None;
        } else if self.is_too_wide(&cells, inferred) {
            format!(
                "row {line} has more cells than the header; quote a cell that holds a separator"
            )
        } else if !row.has_line_end && (self.needs_line_end || !self.is_wide_enough(row)) {
            format!("row {line} is truncated")
        } else if let Some(index) = garbled {
            let reason = "is in another encoding; set `csv.encoding`, or save the file as UTF-8";
            self.header.describe_error(line, index, reason)
        } else {
            return Some(self.read_cells(&cells, line, &mut inferred.decimal_mark));
        };
        Some(RowEvent { json: None, error: Some(error) })
    }

    /// Whether the row is empty, a comment, a repeated header or a total.
    fn is_non_data_row(&self, cells: &[Cow<str>], line: u64) -> bool {
        let mut filled = cells.iter().filter(|text| !text.is_empty());
        let Some(first) = filled.next() else { return true };
        let is_comment = first.starts_with("# ") || first.starts_with("##");
        if (is_comment && filled.clone().count() == 0) || cells == self.header.names {
            return true;
        }
        // Three letters leave room for a currency.
        let is_numeric = |text: &Cow<str>| text.matches(char::is_alphabetic).count() <= 3;
        let is_total = filled.all(is_numeric) && TOTALS.contains(&&*fold(first));
        if is_total {
            info!(file = self.origin, row = line, "skipping a row of totals");
        }
        is_total
    }

    fn is_too_wide(&self, cells: &[Cow<str>], inferred: &mut InferredFormat) -> bool {
        let num_names = self.header.names.len();
        let overflows = cells.iter().skip(num_names).any(|text| !text.is_empty());
        overflows || cells.len() > *inferred.width.get_or_insert(cells.len().max(num_names))
    }

    fn read_cells(
        &mut self,
        cells: &[Cow<str>],
        line: u64,
        seen_decimal_mark: &mut Option<DecimalMark>,
    ) -> RowEvent {
        let mut writer = EventWriter::new();
        let own_name = self.columns.text(EVENT_NAME, cells);
        let name = own_name.or(self.event_name.as_deref());
        let standard = name.and_then(Standard::parse);
        // A standard name is normalized here, so that a transform sees `Purchase` as the sinks
        // will.
        let set_name = standard.map(Standard::name).or(name.filter(|_| own_name.is_none()));
        if let Some(name) = set_name {
            writer.add_text(EVENT_NAME, name);
        }
        let own_currency = self.columns.text(CURRENCY, cells);
        let mut parser = CellParser {
            defaults: &self.defaults,
            delimiter: self.header.delimiter,
            file_zone: self.header.zone.as_deref(),
            seen_decimal_mark,
            currency: own_currency.and_then(Currency::parse),
            is_purchase: standard == Some(Standard::Purchase),
        };
        let mut error = None;
        let is_unset = |field: &FieldCell| field.path != EVENT_NAME || set_name.is_none();
        for field in self.columns.filled(cells).filter(is_unset) {
            let (value, cell_error) = parser.read(&field);
            match value {
                CellValue::Text(text) => writer.add_text(field.path, &text),
                CellValue::Number(amount) => writer.add_number(field.path, amount),
                CellValue::Nothing => {}
            }
            let describe_error =
                |reason: String| self.header.describe_error(line, field.index, &reason);
            let num_warnings = &mut self.num_warnings[field.index];
            match cell_error {
                Some(CellError::RejectRow(reason)) => {
                    error = error.or(Some(describe_error(reason)))
                }
                Some(CellError::DropField(reason)) if *num_warnings < MAX_WARNINGS_PER_COLUMN => {
                    *num_warnings += 1;
                    let is_last = *num_warnings == MAX_WARNINGS_PER_COLUMN;
                    let more = if is_last { "; no more are logged for this column" } else { "" };
                    warn!(
                        file = self.origin,
                        cause = describe_error(reason),
                        "ignoring a cell{more}"
                    );
                }
                _ => {}
            }
        }
        if let (None, Some(currency)) = (own_currency, parser.currency) {
            writer.add_text(CURRENCY, currency.code());
        }
        RowEvent { json: Some(writer.finish()), error }
    }
}
