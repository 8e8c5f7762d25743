//! Makes an event of each row below a header, and says where a row is at fault.

use std::{borrow::Cow, sync::Arc};

use encoding_rs::Encoding;
use serde::{Deserialize, Serialize};
use tracing::{info, warn};

use super::{
    CsvConfig, cell,
    columns::{Columns, Filled},
    document::Document,
    fields::{
        CURRENCY, EVENT_NAME, EVENT_TIME, {self},
    },
    header::Header,
    row::Row,
    values::{Trouble, Value, Values},
};
use crate::event::{Currency, DecimalMark, Defaults, Standard};

/// A column that a spreadsheet has spoiled is spoiled in every row.
const MAX_WARNINGS_PER_COLUMN: u32 = 10;
const TOTALS: [&str; 6] = ["total", "totals", "grandtotal", "subtotal", "sum", "summe"];

pub struct Table {
    header: Arc<Header>,
    columns: Columns,
    /// With the file's own zone.
    defaults: Defaults,
    code_page: Option<&'static Encoding>,
    event_name: Option<String>,
    origin: String,
    /// For each column.
    num_warnings: Vec<u32>,
    pub needs_line_end: bool,
}

/// What the rows so far have shown about their file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Habits {
    decimal_mark: Option<DecimalMark>,
    /// Some exports end each row, but not the header, with a separator.
    width: Option<usize>,
}

pub struct Read {
    /// `None` for a row whose cells cannot be made out.
    pub json: Option<Vec<u8>>,
    pub fault: Option<String>,
}

impl Table {
    pub fn new(header: Arc<Header>, config: &CsvConfig, defaults: &Defaults, origin: &str) -> Self {
        let timezone = header.zone().or_else(|| defaults.timezone.clone());
        Self {
            columns: Columns::new(&header.names, config),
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

    pub fn is_wide_enough(&self, row: &Row) -> bool {
        self.header.names.iter().skip(row.cells.len()).all(String::is_empty)
    }

    pub fn log_gaps(&self, config: &CsvConfig) {
        if self.event_name.is_none() && !self.columns.fills(EVENT_NAME) {
            warn!(file = self.origin, "no column names the event; `csv.event_name` can");
        }
        let names = self.header.names.iter().enumerate();
        let ignored = names.filter(|&(index, name)| !name.is_empty() && !self.columns.uses(index));
        let columns: Vec<_> = ignored.map(|(_, name)| name).collect();
        if !columns.is_empty() {
            info!(file = self.origin, ?columns, "columns are left out; `csv.columns` can map them");
        }
        for column in columns.into_iter().filter(|column| config.path_of(column).is_none()) {
            if let Some(cost) = self.cost_of_leaving_out(column) {
                warn!(file = self.origin, column, "a column is left out, so {cost}");
            }
        }
    }

    /// What goes wrong unnoticed if the column is what its name suggests.
    fn cost_of_leaving_out(&self, column: &str) -> Option<&'static str> {
        let name = fields::key(column);
        let says = |words: &[&str]| words.iter().any(|word| name.contains(word));
        if says(&["consent", "optout", "optin", "donotsell"]) {
            Some("a refusal in it has no effect")
        } else if says(&["timezone"]) {
            Some("its zones have no effect")
        } else if says(&["date", "time"]) && !self.columns.fills(EVENT_TIME) {
            Some("each event is dated when it is read")
        } else {
            None
        }
    }

    /// Returns `None` for a row that is no event, such as an empty one.
    pub fn read(&mut self, row: &Row, line: u64, habits: &mut Habits) -> Option<Read> {
        let mut garbled = None;
        let cells = row.cells.iter().enumerate().map(|(index, raw)| {
            let cell = cell::decode(raw, self.code_page);
            garbled = garbled.or((cell.is_garbled && self.columns.uses(index)).then_some(index));
            cell.text
        });
        let cells: Vec<_> = cells.collect();
        let fault = if row.has_stray_quote {
            format!("row {line} has a quote that is never closed")
        } else if self.is_furniture(&cells, line) {
            return None;
        } else if self.is_too_wide(&cells, habits) {
            format!(
                "row {line} has more cells than the header; quote a cell that holds a separator"
            )
        } else if !row.has_line_end && (self.needs_line_end || !self.is_wide_enough(row)) {
            format!("row {line} is cut short")
        } else if let Some(index) = garbled {
            let why = "is in another encoding; set `csv.encoding`, or save the file as UTF-8";
            self.header.blame(line, index, why)
        } else {
            return Some(self.read_cells(&cells, line, &mut habits.decimal_mark));
        };
        Some(Read { json: None, fault: Some(fault) })
    }

    /// Whether the row is empty, a comment, the header again or a sum.
    fn is_furniture(&self, cells: &[Cow<str>], line: u64) -> bool {
        let mut filled = cells.iter().filter(|text| !text.is_empty());
        let Some(first) = filled.next() else { return true };
        let is_remark = first.starts_with("# ") || first.starts_with("##");
        if (is_remark && filled.clone().count() == 0) || cells == self.header.names {
            return true;
        }
        // Three letters leave room for a currency.
        let is_figure = |text: &Cow<str>| text.matches(char::is_alphabetic).count() <= 3;
        let is_sum = filled.all(is_figure) && TOTALS.contains(&&*fields::key(first));
        if is_sum {
            info!(file = self.origin, row = line, "a row of totals is left out");
        }
        is_sum
    }

    fn is_too_wide(&self, cells: &[Cow<str>], habits: &mut Habits) -> bool {
        let num_names = self.header.names.len();
        let overflows = cells.iter().skip(num_names).any(|text| !text.is_empty());
        overflows || cells.len() > *habits.width.get_or_insert(cells.len().max(num_names))
    }

    fn read_cells(
        &mut self,
        cells: &[Cow<str>],
        line: u64,
        seen_mark: &mut Option<DecimalMark>,
    ) -> Read {
        let mut document = Document::new();
        let own_name = self.columns.text(EVENT_NAME, cells);
        let name = own_name.or(self.event_name.as_deref());
        let standard = name.and_then(Standard::parse);
        // In its standard spelling, so that a transform sees `Purchase` as the sinks will.
        let set_name = standard.map(Standard::name).or(name.filter(|_| own_name.is_none()));
        if let Some(name) = set_name {
            document.add_text(EVENT_NAME, name);
        }
        let own_currency = self.columns.text(CURRENCY, cells);
        let mut values = Values {
            defaults: &self.defaults,
            delimiter: self.header.delimiter,
            file_zone: self.header.zone.as_deref(),
            seen_mark,
            currency: own_currency.and_then(Currency::parse),
            is_purchase: standard == Some(Standard::Purchase),
        };
        let mut fault = None;
        let is_unset = |filled: &Filled| filled.path != EVENT_NAME || set_name.is_none();
        for filled in self.columns.filled(cells).filter(is_unset) {
            let (value, trouble) = values.read(&filled);
            match value {
                Value::Text(text) => document.add_text(filled.path, &text),
                Value::Number(amount) => document.add_number(filled.path, amount),
                Value::Nothing => {}
            }
            let blame = |why: String| self.header.blame(line, filled.index, &why);
            let num_warnings = &mut self.num_warnings[filled.index];
            match trouble {
                Some(Trouble::CostsRow(why)) => fault = fault.or(Some(blame(why))),
                Some(Trouble::CostsField(why)) if *num_warnings < MAX_WARNINGS_PER_COLUMN => {
                    *num_warnings += 1;
                    let is_last = *num_warnings == MAX_WARNINGS_PER_COLUMN;
                    let more = if is_last { "; no more are logged for this column" } else { "" };
                    warn!(file = self.origin, cause = blame(why), "a cell is left out{more}");
                }
                _ => {}
            }
        }
        if let (None, Some(currency)) = (own_currency, values.currency) {
            document.add_text(CURRENCY, currency.code());
        }
        Read { json: Some(document.finish()), fault }
    }
}
