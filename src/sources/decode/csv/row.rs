//! Splits one row of CSV into cells.
//!
//! A parser that follows RFC 4180 lets one stray quote swallow all the rows after it. This one
//! distinguishes a stray quote from a quoted line break by how it is closed, so only one line is
//! lost.

use std::borrow::Cow;

pub struct RawRow<'a> {
    pub cells: Vec<Cow<'a, [u8]>>,
    /// Includes the line end. For a CRLF that is only the CR, and the LF is left for the next row.
    pub len: usize,
    pub has_line_end: bool,
    /// The row is its first line alone, because a quote that opens there is never closed.
    pub has_stray_quote: bool,
}

enum Quoting {
    /// The index of the closing quote.
    Closes(usize),
    /// The quotes are part of the text, as in `"Big" mug`.
    Literal,
    Stray,
}

/// Returns `None` if the row may continue after `text`, which never happens if `is_final`.
pub fn parse(text: &[u8], delimiter: u8, is_final: bool) -> Option<RawRow<'_>> {
    let cell_end = |from: usize| {
        let found = memchr::memchr3(delimiter, b'\n', b'\r', &text[from..]);
        found.map(|len| from + len).or(is_final.then_some(text.len()))
    };
    let mut cells = Vec::new();
    let mut start = 0;
    loop {
        let first = start + text[start..].iter().take_while(|&&byte| byte == b' ').count();
        let quoted = match text.get(first) {
            Some(b'"') => find_closing(text, first, delimiter, is_final)?,
            _ => Quoting::Literal,
        };
        let end = match quoted {
            Quoting::Closes(closing) => {
                cells.push(unescape(&text[first + 1..closing]));
                cell_end(closing)?
            }
            Quoting::Literal => {
                let end = cell_end(first)?;
                cells.push(Cow::Borrowed(&text[first..end]));
                end
            }
            Quoting::Stray => {
                let len = line_len(text).or(is_final.then_some(text.len()))?;
                return Some(RawRow { cells, len, has_line_end: true, has_stray_quote: true });
            }
        };
        if text.get(end) != Some(&delimiter) {
            let has_line_end = end < text.len();
            let len = end + usize::from(has_line_end);
            return Some(RawRow { cells, len, has_line_end, has_stray_quote: false });
        }
        start = end + 1;
    }
}

/// The length of the first line with its end, if that is in `text`.
pub fn line_len(text: &[u8]) -> Option<usize> {
    memchr::memchr2(b'\n', b'\r', text).map(|at| at + 1)
}

fn find_closing(text: &[u8], opening: usize, delimiter: u8, is_final: bool) -> Option<Quoting> {
    let mut from = opening + 1;
    loop {
        let Some(quote) = memchr::memchr(b'"', &text[from..]).map(|len| from + len) else {
            return is_final.then_some(Quoting::Stray);
        };
        if text.get(quote + 1) == Some(&b'"') {
            from = quote + 2;
            continue;
        }
        return match text[quote + 1..].iter().find(|&&byte| byte != b' ') {
            None => is_final.then_some(Quoting::Closes(quote)),
            Some(next) if [delimiter, b'\n', b'\r'].contains(next) => Some(Quoting::Closes(quote)),
            Some(_) if line_len(&text[opening..quote]).is_some() => Some(Quoting::Stray),
            Some(_) => Some(Quoting::Literal),
        };
    }
}

fn unescape(quoted: &[u8]) -> Cow<'_, [u8]> {
    if !quoted.contains(&b'"') {
        return Cow::Borrowed(quoted);
    }
    let mut is_second = true;
    let is_kept = |byte: &u8| {
        is_second ^= *byte == b'"';
        *byte != b'"' || is_second
    };
    Cow::Owned(quoted.iter().copied().filter(is_kept).collect())
}
