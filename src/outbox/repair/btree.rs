//! Reads every row of a B-tree that damage has spared.

use std::collections::HashSet;

use super::{
    pages::{Link, Pages},
    row::{take_varint, u32_at},
};
use crate::outbox::database;

const PAGE_SIZE: usize = database::PAGE_SIZE as usize;
/// The first page starts with the header of the file.
const FILE_HEADER_LEN: usize = 100;
/// An overflow page starts with the number of the next one.
const OVERFLOW_LEN: usize = PAGE_SIZE - 4;
/// SQLite's limit.
const MAX_ROW_LEN: usize = 1_000_000_000;

#[derive(Clone, Copy, PartialEq)]
pub enum TreeKind {
    /// A table with a rowid.
    Table,
    /// An index, or a table without a rowid.
    Index,
}

pub struct StoredRow {
    /// Present in a [`TreeKind::Table`].
    pub rowid: Option<i64>,
    pub bytes: Vec<u8>,
    /// False if some of its overflow pages are damaged.
    pub is_whole: bool,
}

/// Visits the rows below `root`, and returns whether every page of the tree could be read.
pub fn scan(
    pages: &Pages,
    root: u32,
    kind: TreeKind,
    mut visit: impl FnMut(StoredRow) -> rusqlite::Result<()>,
) -> rusqlite::Result<bool> {
    let (mut stack, mut seen, mut is_intact) = (vec![root], HashSet::new(), true);
    while let Some(number) = stack.pop() {
        if !seen.insert(number) {
            continue;
        }
        let page = pages.read(number).unwrap_or_default();
        let node = Node::parse(&page, number, kind).filter(|it| number == root || !it.is_empty());
        if node.as_ref().is_none_or(|node| node.has_bad_cells) {
            is_intact = false;
            stack.extend(pages.below(number, Link::Child));
        }
        let Some(Node { children, payloads, .. }) = node else { continue };
        stack.extend(children.into_iter().rev());
        payloads.iter().try_for_each(|payload| visit(payload.assemble(pages)))?;
    }
    Ok(is_intact)
}

pub fn is_node(pages: &Pages, number: u32, kind: TreeKind) -> bool {
    pages.read(number).is_some_and(|page| Node::parse(&page, number, kind).is_some())
}

#[derive(Default)]
struct Node<'a> {
    children: Vec<u32>,
    payloads: Vec<Payload<'a>>,
    has_bad_cells: bool,
}

/// A row, as far as its cell holds it.
struct Payload<'a> {
    rowid: Option<i64>,
    len: usize,
    local: &'a [u8],
    overflow_page: Option<u32>,
}

impl<'a> Node<'a> {
    /// `None` unless the page has the header and the cell pointers of a node in such a tree.
    fn parse(page: &'a [u8], number: u32, kind: TreeKind) -> Option<Self> {
        let header_at = if number == 1 { FILE_HEADER_LEN } else { 0 };
        let header = page.get(header_at..header_at + 12)?;
        let is_leaf = match (kind, header[0]) {
            (TreeKind::Index, 2) | (TreeKind::Table, 5) => false,
            (TreeKind::Index, 10) | (TreeKind::Table, 13) => true,
            _ => return None,
        };
        let u16_at = |at: usize| usize::from(u16::from_be_bytes([page[at], page[at + 1]]));
        let (num_cells, content_at) = (u16_at(header_at + 3), u16_at(header_at + 5));
        let pointers_at = header_at + if is_leaf { 8 } else { 12 };
        if !(pointers_at + 2 * num_cells..=PAGE_SIZE).contains(&content_at) {
            return None;
        }
        let mut node = Self::default();
        for cell_at in (0..num_cells).map(|cell| u16_at(pointers_at + 2 * cell)) {
            if !(content_at..PAGE_SIZE).contains(&cell_at) {
                return None;
            }
            node.has_bad_cells |= node.add_cell(&page[cell_at..], kind, is_leaf).is_none();
        }
        node.children.extend((!is_leaf).then(|| u32_at(header, 8)));
        Some(node)
    }

    fn add_cell(&mut self, mut cell: &'a [u8], kind: TreeKind, is_leaf: bool) -> Option<()> {
        if !is_leaf {
            self.children.push(u32_at(cell.split_off(..4)?, 0));
        }
        // An index also keeps rows in its interior nodes.
        if is_leaf || kind == TreeKind::Index {
            self.payloads.push(Payload::parse(cell, kind)?);
        }
        Some(())
    }

    fn is_empty(&self) -> bool {
        self.children.is_empty() && self.payloads.is_empty()
    }
}

impl<'a> Payload<'a> {
    fn parse(mut cell: &'a [u8], kind: TreeKind) -> Option<Self> {
        let len = take_varint(&mut cell)?.try_into().ok().filter(|&len| len <= MAX_ROW_LEN)?;
        let rowid = match kind {
            TreeKind::Table => Some(take_varint(&mut cell)?.cast_signed()),
            TreeKind::Index => None,
        };
        let local = cell.split_off(..local_len(len, kind))?;
        let overflow_page = if local.len() < len { Some(u32_at(cell.get(..4)?, 0)) } else { None };
        Some(Self { rowid, len, local, overflow_page })
    }

    fn assemble(&self, pages: &Pages) -> StoredRow {
        // What is lost stays zero, and zeroed memory costs nothing until it is written.
        let mut bytes = vec![0; self.len];
        let (local, overflow) = bytes.split_at_mut(self.local.len());
        local.copy_from_slice(self.local);
        let (mut next, mut is_whole) = (self.overflow_page, true);
        let mut parts =
            overflow.chunks_mut(OVERFLOW_LEN).take(pages.num_pages() as usize).peekable();
        while let (Some(number), Some(part)) = (next, parts.next()) {
            let page = pages.read(number);
            page.iter().for_each(|page| part.copy_from_slice(&page[4..][..part.len()]));
            let is_last = parts.peek().is_none();
            let is_plausible = |&next: &u32| if is_last { next == 0 } else { pages.contains(next) };
            let pointer = page.map(|page| u32_at(&page, 0)).filter(is_plausible);
            is_whole &= pointer.is_some();
            next = pointer.or_else(|| pages.below(number, Link::NextOverflow).next());
        }
        drop(parts);
        StoredRow { rowid: self.rowid, bytes, is_whole }
    }
}

/// How much of a row is in its cell. The file format fixes these formulas.
fn local_len(row_len: usize, kind: TreeKind) -> usize {
    let max = match kind {
        TreeKind::Table => PAGE_SIZE - 35,
        TreeKind::Index => (PAGE_SIZE - 12) * 64 / 255 - 23,
    };
    if row_len <= max {
        return row_len;
    }
    let min = (PAGE_SIZE - 12) * 32 / 255 - 23;
    let filling_overflow_pages = min + (row_len - min) % OVERFLOW_LEN;
    if filling_overflow_pages <= max { filling_overflow_pages } else { min }
}
