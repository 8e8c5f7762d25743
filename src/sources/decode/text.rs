//! Buffers input as text for the framers, and tracks its position in the raw input.
//!
//! UTF-16 is transcoded to UTF-8. Every other encoding passes through, because the characters that
//! frame JSON and CSV are ASCII in all of them.

use bytes::{Buf, Bytes, BytesMut};
use serde::{Deserialize, Serialize};

pub const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CodeUnits {
    Bytes,
    Utf16Le,
    Utf16Be,
}

impl CodeUnits {
    /// Without a byte-order mark, UTF-16 is detected by the zero byte in its first character, which
    /// is ASCII.
    pub fn detect(first: [u8; 2]) -> Self {
        match first {
            [0xff, 0xfe] | [1..=0xff, 0] => Self::Utf16Le,
            [0xfe, 0xff] | [0, 1..=0xff] => Self::Utf16Be,
            _ => Self::Bytes,
        }
    }

    fn transcoder(self) -> Option<encoding_rs::Decoder> {
        match self {
            Self::Bytes => None,
            Self::Utf16Le => Some(encoding_rs::UTF_16LE.new_decoder_without_bom_handling()),
            Self::Utf16Be => Some(encoding_rs::UTF_16BE.new_decoder_without_bom_handling()),
        }
    }
}

/// A position between two characters of the input.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct TextPosition {
    /// In raw bytes.
    pub offset: u64,
    /// How many line ends come before it.
    pub num_lines: u64,
    units: Option<CodeUnits>,
}

/// The text that has arrived and is not yet consumed.
pub struct TextBuffer {
    buffer: BytesMut,
    cursor: TextPosition,
    transcoder: Option<encoding_rs::Decoder>,
    /// Holds the first byte until a second one shows the encoding.
    undetected: BytesMut,
    has_ended: bool,
}

impl TextBuffer {
    pub fn new(cursor: TextPosition) -> Self {
        Self {
            buffer: BytesMut::new(),
            cursor,
            transcoder: cursor.units.and_then(CodeUnits::transcoder),
            undetected: BytesMut::new(),
            has_ended: false,
        }
    }

    pub fn push(&mut self, mut raw: BytesMut) {
        if self.cursor.units.is_none() {
            self.undetected.unsplit(raw);
            let Some(&first) = self.undetected.first_chunk() else { return };
            let units = CodeUnits::detect(first);
            self.cursor.units = Some(units);
            self.transcoder = units.transcoder();
            raw = std::mem::take(&mut self.undetected);
        }
        self.append(raw);
    }

    /// Marks the end of the input.
    pub fn end(&mut self) {
        if !std::mem::replace(&mut self.has_ended, true) {
            let rest = std::mem::take(&mut self.undetected);
            self.append(rest);
        }
    }

    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    pub fn is_transcoded(&self) -> bool {
        self.transcoder.is_some()
    }

    pub fn bytes(&self) -> &[u8] {
        &self.buffer
    }

    pub fn cursor(&self) -> TextPosition {
        self.cursor
    }

    /// The line of the first unconsumed character, counted from one.
    pub fn line(&self) -> u64 {
        self.cursor.num_lines + 1
    }

    pub fn take(&mut self, len: usize) -> Bytes {
        self.advance_cursor(len);
        self.buffer.split_to(len).freeze()
    }

    pub fn skip(&mut self, len: usize) {
        self.advance_cursor(len);
        self.buffer.advance(len);
    }

    fn advance_cursor(&mut self, len: usize) {
        let consumed = &self.buffer[..len];
        self.cursor.num_lines += bytecount::count(consumed, b'\n') as u64;
        self.cursor.offset += match self.transcoder {
            None => len as u64,
            Some(_) => consumed.iter().copied().map(utf16_len).sum(),
        };
    }

    fn append(&mut self, raw: BytesMut) {
        let Some(transcoder) = &mut self.transcoder else { return self.buffer.unsplit(raw) };
        let start = self.buffer.len();
        let max_len = transcoder.max_utf8_buffer_length(raw.len());
        self.buffer.resize(start + max_len.expect("a buffer is far shorter than usize::MAX"), 0);
        // A partial character at the end is never flushed, because the length of its replacement
        // would not match the raw input.
        let (_, _, written, _) = transcoder.decode_to_utf8(&raw, &mut self.buffer[start..], false);
        self.buffer.truncate(start + written);
    }
}

/// How many bytes of UTF-16 gave the character that this byte of UTF-8 begins.
fn utf16_len(byte: u8) -> u64 {
    match byte {
        0x80..0xc0 => 0,
        0xf0.. => 4,
        _ => 2,
    }
}
