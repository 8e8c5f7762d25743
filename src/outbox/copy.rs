//! A new database that is filled row by row, for a backup or a repair.
//!
//! The migrations build it and it describes its own tables, so a new table needs no code here.
//! Nothing that was deleted gets into it, because it takes rows and not pages.

use std::path::Path;

use rusqlite::{Connection, config::DbConfig, params_from_iter, types::ValueRef};

use super::database;

/// Nothing in it is durable until it is finished and its file is synced.
pub struct Draft {
    pub db: Connection,
}

pub struct Table {
    pub name: String,
    /// In the order in which SQLite stores them.
    pub columns: Vec<String>,
    pub key: TableKey,
}

#[derive(Clone, Copy, PartialEq)]
pub enum TableKey {
    /// The column at this index is the rowid.
    RowidColumn(usize),
    HiddenRowid,
    WithoutRowid,
}

impl Draft {
    /// `path` must be an empty file.
    pub fn create(path: &Path, format_version: u32) -> rusqlite::Result<Self> {
        let db = database::create_schema(path, format_version)?;
        db.execute_batch(
            "PRAGMA journal_mode = MEMORY;
             PRAGMA synchronous = OFF;
             PRAGMA foreign_keys = OFF;
             PRAGMA secure_delete = ON;",
        )?;
        Ok(Self { db })
    }

    /// Calls `copy` for each table, in one transaction.
    pub fn fill(&self, copy: impl FnMut(Table) -> rusqlite::Result<()>) -> rusqlite::Result<()> {
        // What a trigger wrote is copied like any other row.
        self.db.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER, false)?;
        let transaction = self.db.unchecked_transaction()?;
        self.tables()?.into_iter().try_for_each(copy)?;
        transaction.commit()?;
        self.db.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER, true).map(drop)
    }

    /// `values` may be fewer than `columns`, in a row that is older than the last of them.
    pub fn insert(
        &self,
        table: &str,
        columns: &[String],
        values: &[ValueRef<'_>],
    ) -> rusqlite::Result<()> {
        let names = column_list(&columns[..values.len().min(columns.len())]);
        let placeholders = vec!["?"; values.len()].join(", ");
        let insert = format!(r#"REPLACE INTO "{table}" ({names}) VALUES ({placeholders})"#);
        self.db.prepare_cached(&insert)?.execute(params_from_iter(values)).map(drop)
    }

    /// The columns that an index stores before the rowid, or all of a table that has no rowid.
    pub fn stored_columns(&self, index: &str) -> rusqlite::Result<Vec<String>> {
        self.strings("SELECT name FROM pragma_index_xinfo(?) WHERE cid >= 0 ORDER BY seqno", index)
    }

    pub fn finish(self) -> rusqlite::Result<()> {
        database::close_new(self.db)
    }

    fn tables(&self) -> rusqlite::Result<Vec<Table>> {
        // `sqlite_sequence` comes first, because inserts into other tables add to it.
        let names = "SELECT name FROM sqlite_schema WHERE type = ?
                     ORDER BY name != 'sqlite_sequence', rootpage";
        self.strings(names, "table")?.into_iter().map(|name| self.table(name)).collect()
    }

    fn table(&self, name: String) -> rusqlite::Result<Table> {
        let columns = self.stored_columns(&name)?;
        if !columns.is_empty() {
            return Ok(Table { name, columns, key: TableKey::WithoutRowid });
        }
        let mut columns = self.strings("SELECT name FROM pragma_table_info(?)", &name)?;
        // Any other primary key has an index of its own.
        let rowid = "SELECT name FROM pragma_table_info(?1) WHERE pk > 0
                     AND NOT EXISTS (SELECT 1 FROM pragma_index_list(?1) WHERE origin = 'pk')";
        let rowid = self.strings(rowid, &name)?;
        let at = columns.iter().position(|column| rowid.contains(column));
        if at.is_none() {
            columns.insert(0, "rowid".into());
        }
        Ok(Table { name, columns, key: at.map_or(TableKey::HiddenRowid, TableKey::RowidColumn) })
    }

    fn strings(&self, query: &str, parameter: &str) -> rusqlite::Result<Vec<String>> {
        self.db.prepare(query)?.query_map([parameter], |row| row.get(0))?.collect()
    }
}

pub fn column_list(columns: &[String]) -> String {
    columns.iter().map(|column| format!(r#""{column}""#)).collect::<Vec<_>>().join(", ")
}
