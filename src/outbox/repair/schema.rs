//! Finds the format of a damaged database, and the root page of each of its tables.
//!
//! The same steps always give the same root pages, and those steps are the migrations and perhaps a
//! `VACUUM`. So where the stored schema is lost, that of a new database stands in for it.

use std::{collections::HashMap, path::Path};

use rusqlite::types::ValueRef;

use super::{
    btree::{self, TreeKind},
    pages::{Link, Pages},
    row::{self, u32_at},
};
use crate::outbox::{
    StoreError, database,
    migrations::{self, FORMAT_VERSION},
};

const SCHEMA_ROOT: u32 = 1;
const MAGIC: &[u8] = b"SQLite format 3\0";
const USER_VERSION_AT: usize = 60;

/// The root page of each table and index.
pub type Roots = HashMap<String, u32>;

struct Tree {
    name: String,
    root: u32,
    kind: TreeKind,
}

pub fn format_version(pages: &Pages, path: &Path) -> Result<u32, StoreError> {
    let header = pages.read(SCHEMA_ROOT).filter(|page| page.starts_with(MAGIC));
    match header.map(|header| u32_at(&header, USER_VERSION_AT)) {
        None | Some(0) => {
            infer_version(pages)?.ok_or_else(|| StoreError::UnknownFormat(path.to_owned()))
        }
        Some(version @ 1..=FORMAT_VERSION) => Ok(version),
        Some(found) => {
            Err(StoreError::Newer { path: path.to_owned(), found, supported: FORMAT_VERSION })
        }
    }
}

/// The newest format with as many roots as the pointer map has, if that is left.
fn infer_version(pages: &Pages) -> rusqlite::Result<Option<u32>> {
    let num_roots = pages.below(0, Link::Root).count();
    for version in (1..=FORMAT_VERSION).rev() {
        if num_roots == 0 || num_roots == layout(version, 0)?.len() {
            return Ok(Some(version));
        }
    }
    Ok(None)
}

pub fn roots(pages: &Pages, version: u32) -> rusqlite::Result<Roots> {
    let (mut stored, mut has_bad_rows) = (Roots::new(), false);
    let is_intact = btree::scan(pages, SCHEMA_ROOT, TreeKind::Table, |entry| {
        match row::decode(&entry.bytes).as_deref() {
            Some(&[_, ValueRef::Text(name), _, ValueRef::Integer(root), _]) => {
                stored.insert(String::from_utf8_lossy(name).into(), root.try_into().unwrap_or(0));
            }
            _ => has_bad_rows = true,
        }
        Ok(())
    })?;
    if is_intact && !has_bad_rows {
        return Ok(stored);
    }
    let layouts: rusqlite::Result<Vec<_>> = (0..=version).map(|at| layout(version, at)).collect();
    let is_there = |tree: &&Tree| btree::is_node(pages, tree.root, tree.kind);
    let best = layouts?.into_iter().max_by_key(|trees| trees.iter().filter(is_there).count());
    Ok(best.into_iter().flatten().map(|tree| (tree.name, tree.root)).chain(stored).collect())
}

/// The trees of an outbox of format `version` whose last `VACUUM` was in the format `vacuumed_in`,
/// which is 0 if there was none.
fn layout(version: u32, vacuumed_in: u32) -> rusqlite::Result<Vec<Tree>> {
    let mut db = database::create_schema(Path::new(":memory:"), vacuumed_in)?;
    db.execute_batch("VACUUM")?;
    migrations::migrate_to(&mut db, version)?;
    let mut select = db.prepare(
        "SELECT name, rootpage, name IN (SELECT name FROM pragma_table_list WHERE NOT wr)
         FROM sqlite_schema WHERE rootpage > 0",
    )?;
    let trees = select.query_map([], |row| {
        let (name, root, has_rowid) = row.try_into()?;
        Ok(Tree { name, root, kind: if has_rowid { TreeKind::Table } else { TreeKind::Index } })
    })?;
    trees.collect()
}
