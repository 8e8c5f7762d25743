//! Assigns a header's columns to event fields.

use std::{borrow::Cow, collections::BTreeMap};

use super::{CsvConfig, cell, names::CONSENT};
use crate::event::fields::FieldKind;

/// The suffixes that spreadsheets add to a date that has no time.
const MIDNIGHTS: [&str; 5] = [" 00:00:00", "T00:00:00", " 00:00", " 0:00", " 12:00:00 AM"];

/// In the order of their paths, which keeps the fields of one object together.
pub struct ColumnMap(BTreeMap<String, FieldColumns>);

/// The columns that can fill one field, in order of preference.
struct FieldColumns {
    kind: FieldKind,
    indexes: Vec<usize>,
}

/// One row's cell for one field.
pub struct FieldCell<'a, 'c> {
    pub path: &'a str,
    pub kind: FieldKind,
    pub index: usize,
    pub text: Cow<'c, str>,
}

impl ColumnMap {
    pub fn new(names: &[String], config: &CsvConfig) -> Self {
        let field = |(index, name): (usize, &String)| Some((config.field_of(name)?, index));
        let mut named: Vec<_> = names.iter().enumerate().filter_map(field).collect();
        named.sort_by_key(|(field, _)| field.rank);
        let mut columns = BTreeMap::new();
        for (field, index) in named {
            let is_fallback = field.is_fallback(&names[index]);
            let empty = FieldColumns { kind: field.kind, indexes: Vec::new() };
            let indexes = &mut columns.entry(field.path).or_insert(empty).indexes;
            if indexes.is_empty() || is_fallback {
                indexes.push(index);
            }
        }
        // An event's `consent` is one answer or an object of them, never both.
        if columns.keys().any(|path| path.starts_with("consent."))
            && let Some(bare) = columns.remove(CONSENT)
        {
            columns.insert(
                "consent.advertising".into(),
                FieldColumns { kind: FieldKind::OptOut, ..bare },
            );
        }
        Self(columns)
    }

    pub fn fills(&self, path: &str) -> bool {
        self.0.contains_key(path)
    }

    pub fn uses(&self, index: usize) -> bool {
        self.0.values().any(|candidates| candidates.indexes.contains(&index))
    }

    pub fn text<'c>(&self, path: &str, cells: &'c [Cow<str>]) -> Option<&'c str> {
        Some(self.0.get(path)?.filled(cells).next()?.1)
    }

    pub fn filled<'a, 'c>(
        &'a self,
        cells: &'c [Cow<str>],
    ) -> impl Iterator<Item = FieldCell<'a, 'c>> {
        self.0.iter().filter_map(|(path, candidates)| {
            let (index, first) = candidates.filled(cells).next()?;
            let kind = candidates.kind;
            let joined =
                (kind == FieldKind::Time).then(|| candidates.join_date_and_time(cells)).flatten();
            Some(FieldCell { path, kind, index, text: joined.map_or(first.into(), Cow::Owned) })
        })
    }
}

impl FieldColumns {
    fn filled<'c>(&self, cells: &'c [Cow<str>]) -> impl Iterator<Item = (usize, &'c str)> {
        let cells = self.indexes.iter().filter_map(|&index| Some((index, &**cells.get(index)?)));
        cells.filter(|(_, text)| !text.is_empty())
    }

    /// Joins a time that is spread over a `Date` and a `Time` column.
    fn join_date_and_time(&self, cells: &[Cow<str>]) -> Option<String> {
        let texts = || self.filled(cells).map(|(_, text)| text);
        let time_of_day = texts().find(|text| cell::is_time_of_day(text))?;
        let date = texts().find(|text| !cell::is_time_of_day(text))?;
        let date = MIDNIGHTS.iter().find_map(|it| date.strip_suffix(it)).unwrap_or(date);
        (!date.contains(':')).then(|| format!("{date} {time_of_day}"))
    }
}
