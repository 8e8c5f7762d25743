//! Finds the event field that a column fills, from the column's name.

use unicode_normalization::UnicodeNormalization;

use crate::{
    event::fields::{FIELDS, FieldKind, FieldSpec},
    yaml::{did_you_mean, nearest},
};

pub const IGNORE: &str = "ignore";
pub const EVENT_NAME: &str = "event_name";
pub const EVENT_TIME: &str = "event_time";
pub const VALUE: &str = "value";
pub const CURRENCY: &str = "currency";
pub const CONSENT: &str = "consent";
/// Columns that may date something other than the conversion, so they never fill in for another
/// time column that is empty.
const LAST_RESORT_TIMES: [&str; 2] = ["closedate", "createdat"];
const PROPERTY_PREFIX: &str = "properties.";
const RANK_CONFIGURED: usize = 0;
const RANK_PATH: usize = 1;

/// The field that one column fills.
#[derive(Debug, PartialEq)]
pub struct ColumnField {
    pub path: String,
    pub kind: FieldKind,
    /// Of several columns for one field, the lowest rank wins: one in the `columns` setting, then
    /// one named by the field's path, then its aliases in order.
    pub rank: usize,
}

impl ColumnField {
    /// The field at a path in the `columns` setting.
    pub fn configured(path: &str) -> Option<Self> {
        let kind = match path.strip_prefix(PROPERTY_PREFIX) {
            Some(name) => (!name.is_empty()).then_some(FieldKind::Text)?,
            None => column_specs().find(|spec| spec.path == path)?.kind,
        };
        Some(Self { path: path.into(), kind, rank: RANK_CONFIGURED })
    }

    /// The field that a column of this name fills without any setting.
    pub fn built_in(column: &str) -> Option<Self> {
        if let Some((prefix, name)) = column.split_at_checked(PROPERTY_PREFIX.len())
            && prefix.eq_ignore_ascii_case(PROPERTY_PREFIX)
        {
            let property = Self::configured(&format!("{PROPERTY_PREFIX}{name}"))?;
            return Some(Self { rank: RANK_PATH, ..property });
        }
        let folded = fold(column);
        let is_match =
            |name: &str| name.bytes().filter(u8::is_ascii_alphanumeric).eq(folded.bytes());
        FIELDS.iter().find_map(|spec| {
            let rank = RANK_PATH + spec.column_names().position(is_match)?;
            Some(Self { path: spec.path.into(), kind: spec.kind, rank })
        })
    }

    /// Whether this column is used where a better one is empty, as `Mobile` is for `Phone`.
    pub fn is_fallback(&self, column: &str) -> bool {
        let is_time = self.kind == FieldKind::Time && !LAST_RESORT_TIMES.contains(&&*fold(column));
        self.rank == RANK_CONFIGURED || is_time || self.is_contact()
    }

    /// Whether this column alone is enough to identify its row as the header.
    pub fn identifies_header(&self) -> bool {
        self.rank == RANK_CONFIGURED || (self.rank == RANK_PATH && self.path == EVENT_NAME)
    }

    pub fn is_contact(&self) -> bool {
        matches!(self.kind, FieldKind::Email | FieldKind::Phone)
    }
}

/// A name without its case, spacing and punctuation.
pub fn fold(name: &str) -> String {
    name.nfkc().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

pub fn describe_unknown_path(path: &str) -> String {
    let hint = match ColumnField::built_in(path) {
        Some(field) => did_you_mean(Some(&field.path)),
        None => did_you_mean(nearest(path, column_specs().map(|spec| spec.path))),
    };
    format!("expected an event field such as `value` or `user.email`, or `{IGNORE}`{hint}")
}

fn column_specs() -> impl Iterator<Item = &'static FieldSpec> {
    FIELDS.iter().filter(|spec| spec.has_column)
}
