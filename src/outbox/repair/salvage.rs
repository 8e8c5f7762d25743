//! Copies every row that can be read into the draft. Its indexes are built anew on the way.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::{ErrorCode, types::ValueRef};

use super::{
    btree::{self, StoredRow, TreeKind},
    pages::Pages,
    row,
    schema::{self, Roots},
};
use crate::outbox::{
    ChunkId,
    copy::{Draft, Table, TableKey},
    migrations,
};

/// Their rows hold records with checksums, so a row that is damaged in part is worth keeping.
const RECORD_TABLES: [&str; 2] = ["chunk_records", "dead_letter_records"];
/// Other tables are worthless without these, whose unique index has all that a row needs.
const NAME_TABLES: [&str; 2] = ["queues", "key_spaces"];

#[derive(Default)]
pub struct Salvage {
    /// The tables that have lost rows, or parts of rows.
    pub damaged_tables: BTreeSet<String>,
    /// The queue of each chunk whose row is lost, as far as the index of the chunks tells.
    pub lost_chunks: BTreeMap<ChunkId, i64>,
}

struct Source<'a> {
    pages: &'a Pages,
    roots: Roots,
}

impl Salvage {
    pub fn copy(pages: &Pages, draft: &Draft) -> rusqlite::Result<Self> {
        let source =
            Source { pages, roots: schema::roots(pages, migrations::version(&draft.db)?)? };
        let mut salvage = Self::default();
        draft.fill(|table| {
            if !source.copy_table(&table, draft)? {
                salvage.damaged_tables.insert(table.name);
            }
            Ok(())
        })?;
        for table in NAME_TABLES.into_iter().filter(|it| salvage.damaged_tables.contains(*it)) {
            source.restore_from_index(table, draft)?;
        }
        if salvage.damaged_tables.contains("chunks") {
            salvage.lost_chunks = source.lost_chunks(draft)?;
        }
        Ok(salvage)
    }

    pub fn has_lost_counters(&self) -> bool {
        self.damaged_tables.contains("counters")
    }
}

impl Source<'_> {
    /// Returns whether the table is intact.
    fn copy_table(&self, table: &Table, draft: &Draft) -> rusqlite::Result<bool> {
        let Some(&root) = self.roots.get(&table.name) else { return Ok(false) };
        let kind =
            if table.key == TableKey::WithoutRowid { TreeKind::Index } else { TreeKind::Table };
        let (keeps_parts, mut has_bad_rows) = (RECORD_TABLES.contains(&&*table.name), false);
        let is_intact = btree::scan(self.pages, root, kind, |row| {
            let is_copied = match values_of(&row, table.key) {
                Some(values) if row.is_whole || keeps_parts => {
                    insert_if_valid(draft, &table.name, &table.columns, &values)?
                }
                _ => false,
            };
            has_bad_rows |= !(is_copied && row.is_whole);
            Ok(())
        })?;
        Ok(is_intact && !has_bad_rows)
    }

    fn restore_from_index(&self, table: &str, draft: &Draft) -> rusqlite::Result<()> {
        let index = format!("sqlite_autoindex_{table}_1");
        let columns = [draft.stored_columns(&index)?, vec!["id".into()]].concat();
        self.for_rows_lost_from(table, &index, draft, |_, entry| {
            insert_if_valid(draft, table, &columns, entry).map(drop)
        })
    }

    fn lost_chunks(&self, draft: &Draft) -> rusqlite::Result<BTreeMap<ChunkId, i64>> {
        let mut lost = BTreeMap::new();
        self.for_rows_lost_from("chunks", "chunks_in_order", draft, |chunk, entry| {
            lost.extend(entry[0].as_i64().map(|queue| (chunk, queue)));
            Ok(())
        })?;
        Ok(lost)
    }

    /// Visits the entries of `index` whose row is not in the draft, each with its rowid.
    fn for_rows_lost_from(
        &self,
        table: &str,
        index: &str,
        draft: &Draft,
        mut visit: impl FnMut(i64, &[ValueRef<'_>]) -> rusqlite::Result<()>,
    ) -> rusqlite::Result<()> {
        let Some(&root) = self.roots.get(index) else { return Ok(()) };
        let mut find = draft.db.prepare(&format!("SELECT 1 FROM {table} WHERE rowid = ?"))?;
        let scanned = btree::scan(self.pages, root, TreeKind::Index, |entry| {
            let values = row::decode(&entry.bytes).unwrap_or_default();
            match values.last() {
                Some(&ValueRef::Integer(rowid)) if !find.exists([rowid])? => visit(rowid, &values),
                _ => Ok(()),
            }
        });
        scanned.map(drop)
    }
}

/// In the order of [`Table::columns`].
fn values_of(row: &StoredRow, key: TableKey) -> Option<Vec<ValueRef<'_>>> {
    let mut values = row::decode(&row.bytes)?;
    match key {
        TableKey::RowidColumn(at) => *values.get_mut(at)? = ValueRef::Integer(row.rowid?),
        TableKey::HiddenRowid => values.insert(0, ValueRef::Integer(row.rowid?)),
        TableKey::WithoutRowid => {}
    }
    Some(values)
}

/// The tables are strict, so SQLite refuses values that cannot be one of their rows.
fn insert_if_valid(
    draft: &Draft,
    table: &str,
    columns: &[String],
    values: &[ValueRef<'_>],
) -> rusqlite::Result<bool> {
    if values.len() > columns.len() {
        return Ok(false);
    }
    let Err(error) = draft.insert(table, columns, values) else { return Ok(true) };
    match error.sqlite_error_code() {
        Some(ErrorCode::ConstraintViolation | ErrorCode::TypeMismatch) => Ok(false),
        _ => Err(error),
    }
}
