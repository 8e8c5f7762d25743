//! The pages of a database file, with its log applied, and the map of their parents.
//!
//! For its incremental vacuum, SQLite records the parent of every page. So what hung below a
//! destroyed page can still be found.

use std::{fs::File, io, os::unix::fs::FileExt, path::Path};

use super::{row::u32_at, wal::Wal};
use crate::{data_files::LOG_NAME, outbox::database::PAGE_SIZE};

const FIRST_MAP_PAGE: u32 = 2;
const MAP_ENTRY_LEN: usize = 5;
const ENTRIES_PER_MAP_PAGE: usize = PAGE_SIZE as usize / MAP_ENTRY_LEN;

/// How a page hangs below its parent, with the number that the pointer map has for that.
#[derive(Clone, Copy)]
pub enum Link {
    /// Its parent is 0.
    Root = 1,
    /// Any page of an overflow chain but the first.
    NextOverflow = 4,
    Child = 5,
}

pub struct Pages {
    file: File,
    wal: Option<Wal>,
    num_pages: u32,
    /// The pointer map as (parent, link, page), sorted.
    links: Vec<(u32, u8, u32)>,
}

impl Pages {
    pub fn open(path: &Path) -> io::Result<Self> {
        let (file, wal) = (File::open(path)?, Wal::open(&path.with_file_name(LOG_NAME))?);
        let in_file = u32::try_from(file.metadata()?.len() / PAGE_SIZE).unwrap_or(u32::MAX);
        let num_pages = wal.as_ref().map_or(in_file, |wal| wal.num_pages);
        let mut pages = Self { file, wal, num_pages, links: Vec::new() };
        pages.links = pages.read_pointer_map();
        Ok(pages)
    }

    pub fn num_pages(&self) -> u32 {
        self.num_pages
    }

    pub fn contains(&self, number: u32) -> bool {
        (1..=self.num_pages).contains(&number)
    }

    /// `None` for a page that is past the end, or on a sector that cannot be read.
    pub fn read(&self, number: u32) -> Option<Vec<u8>> {
        if !self.contains(number) {
            return None;
        }
        let mut page = vec![0; PAGE_SIZE as usize];
        let logged = self.wal.as_ref().and_then(|wal| wal.read(number, &mut page));
        let offset = u64::from(number - 1) * PAGE_SIZE;
        logged.unwrap_or_else(|| self.file.read_exact_at(&mut page, offset)).ok()?;
        Some(page)
    }

    pub fn below(&self, parent: u32, link: Link) -> impl Iterator<Item = u32> {
        let key = (parent, link as u8);
        let from = self.links.partition_point(|&(parent, link, _)| (parent, link) < key);
        self.links[from..].iter().take_while(move |it| (it.0, it.1) == key).map(|it| it.2)
    }

    fn read_pointer_map(&self) -> Vec<(u32, u8, u32)> {
        let mut links = Vec::new();
        for map_page in (FIRST_MAP_PAGE..=self.num_pages).step_by(ENTRIES_PER_MAP_PAGE + 1) {
            let map = self.read(map_page).unwrap_or_default();
            let entries = map.as_chunks::<MAP_ENTRY_LEN>().0.iter();
            let described = (map_page..=self.num_pages).skip(1);
            links.extend(entries.zip(described).map(|(it, page)| (u32_at(it, 1), it[0], page)));
        }
        links.sort_unstable();
        links
    }
}
