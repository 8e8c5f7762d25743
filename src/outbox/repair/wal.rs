//! Finds the committed pages of a write-ahead log.

use std::{
    collections::HashMap,
    fs::File,
    io::{self, BufReader, Read},
    os::unix::fs::FileExt,
    path::Path,
};

use super::row::u32_at;
use crate::outbox::database::PAGE_SIZE;

/// With its lowest bit set if the checksums read words as big-endian.
const MAGIC: u32 = 0x377f_0682;
const HEADER_LEN: usize = 32;
const FRAME_HEADER_LEN: usize = 24;
const FRAME_LEN: usize = FRAME_HEADER_LEN + PAGE_SIZE as usize;

pub struct Wal {
    file: File,
    /// Where the latest version of each page is.
    offsets: HashMap<u32, u64>,
    /// The size of the database after the last commit.
    pub num_pages: u32,
}

impl Wal {
    /// `None` if there is no log, or it holds no commit. Like SQLite, it stops at a bad frame.
    pub fn open(path: &Path) -> io::Result<Option<Self>> {
        let file = match File::open(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            opened => opened?,
        };
        let (mut input, mut header) = (BufReader::new(&file), [0; HEADER_LEN]);
        if input.read_exact(&mut header).is_err() || u32_at(&header, 0) & !1 != MAGIC {
            return Ok(None);
        }
        let mut checksum = Checksum { sums: [0; 2], is_big_endian: u32_at(&header, 0) & 1 == 1 };
        checksum.add(&header[..24]);
        let (mut offsets, mut uncommitted, mut num_pages) = (HashMap::new(), Vec::new(), None);
        let (mut frame, mut offset) = (vec![0; FRAME_LEN], HEADER_LEN as u64);
        while input.read_exact(&mut frame).is_ok() {
            checksum.add(&frame[..8]);
            checksum.add(&frame[FRAME_HEADER_LEN..]);
            let has_salt = frame[8..16] == header[16..24];
            if !has_salt || checksum.sums != [u32_at(&frame, 16), u32_at(&frame, 20)] {
                break;
            }
            uncommitted.push((u32_at(&frame, 0), offset + FRAME_HEADER_LEN as u64));
            // Only the last frame of a commit has a size.
            if let size @ 1.. = u32_at(&frame, 4) {
                offsets.extend(uncommitted.drain(..));
                num_pages = Some(size);
            }
            offset += FRAME_LEN as u64;
        }
        Ok(num_pages.map(|num_pages| Self { file, offsets, num_pages }))
    }

    /// `None` if the log has no version of the page.
    pub fn read(&self, number: u32, page: &mut [u8]) -> Option<io::Result<()>> {
        Some(self.file.read_exact_at(page, *self.offsets.get(&number)?))
    }
}

struct Checksum {
    sums: [u32; 2],
    is_big_endian: bool,
}

impl Checksum {
    fn add(&mut self, bytes: &[u8]) {
        let read = if self.is_big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
        let [first, second] = &mut self.sums;
        for [a, b] in bytes.as_chunks::<4>().0.as_chunks::<2>().0 {
            *first = first.wrapping_add(read(*a)).wrapping_add(*second);
            *second = second.wrapping_add(read(*b)).wrapping_add(*first);
        }
    }
}
