//! Reads a small text file in UTF-8 or UTF-16.

use std::{io::Read, path::Path};

use bytesize::ByteSize;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::data_files;

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("cannot read the file: {0}")]
    Io(#[from] std::io::Error),
    #[error("the file is larger than the limit of {0}")]
    TooLarge(ByteSize),
    #[error("line {0} is neither UTF-8 nor UTF-16; save the file as UTF-8")]
    Encoding(usize),
}

pub fn read_text(path: &Path, limit: ByteSize) -> Result<String, ReadError> {
    let mut bytes = Vec::new();
    data_files::open(path)?.take(limit.as_u64().saturating_add(1)).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > limit.as_u64() {
        return Err(ReadError::TooLarge(limit));
    }
    decode(&bytes)
}

fn decode(bytes: &[u8]) -> Result<String, ReadError> {
    let (text, _, is_malformed) = unmarked_encoding(bytes).decode(bytes);
    if is_malformed {
        let readable = text.chars().take_while(|&c| c != char::REPLACEMENT_CHARACTER);
        return Err(ReadError::Encoding(readable.filter(|&c| c == '\n').count() + 1));
    }
    Ok(text.into_owned())
}

/// Detects the encoding of a file with no byte-order mark, by YAML's rule that it starts with ASCII.
fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [0, _, ..] => UTF_16BE,
        [_, 0, ..] => UTF_16LE,
        _ => UTF_8,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decodes_utf8_and_utf16_with_or_without_a_mark() {
        for text in ["a: é", "\u{feff}a: é"] {
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                assert_eq!(decode(bytes).unwrap(), "a: é");
            }
        }
    }

    #[test]
    fn names_the_line_of_a_legacy_code_page() {
        assert!(matches!(decode(b"a: 1\nb: caf\xe9\n"), Err(ReadError::Encoding(2))));
    }
}
