//! Walks an event's JSON once, picking out the known keys without copying or typing their values.
//!
//! Nearly all of an event is objects and strings without escapes, on which `serde_json` would spend
//! more time than hashing takes. So only those are scanned here. `serde_json` validates every other
//! value, and produces the error message when a scan fails.

use std::borrow::Cow;

use serde::de::IgnoredAny;

use super::Json;

/// No platform accepts more, and a long list of `{}` would otherwise grow a hundredfold in memory.
const MAX_LIST_LENGTH: usize = 1000;

/// A position in a document. Each method returns `None` where the JSON is not valid.
pub struct Scanner<'a> {
    rest: &'a str,
}

impl<'a> Scanner<'a> {
    /// Reads a whole document that is one object.
    pub fn document(text: &'a str, fields: &mut impl ScanTarget<'a>) -> Option<()> {
        let mut scanner = Self { rest: text };
        scanner.object(fields)?;
        scanner.peek().is_none().then_some(())
    }

    /// Stores the next value in `field`, with null as `None`. Without a field it is skipped.
    #[inline(always)]
    pub fn value_into(&mut self, field: Option<&mut Option<Json<'a>>>) -> Option<()> {
        let value = self.value()?;
        if let Some(field) = field {
            *field = Some(value).filter(|value| !value.is_null());
        }
        Some(())
    }

    #[inline(always)]
    fn value(&mut self) -> Option<Json<'a>> {
        let plain_length = self.plain_string_length();
        let length =
            if let Some(length) = plain_length { length } else { checked_length(self.rest)? };
        Some(Json { written: self.advance(length), is_plain_string: plain_length.is_some() })
    }

    fn object(&mut self, fields: &mut impl ScanTarget<'a>) -> Option<()> {
        self.sequence(b'{', b'}', |scanner| {
            let key = scanner.value()?.string()?;
            scanner.take(b':')?;
            fields.read(key, scanner)
        })
    }

    #[inline(always)]
    fn sequence(
        &mut self,
        open: u8,
        close: u8,
        mut each: impl FnMut(&mut Self) -> Option<()>,
    ) -> Option<()> {
        self.take(open)?;
        if self.take(close).is_some() {
            return Some(());
        }
        loop {
            each(self)?;
            if self.take(b',').is_none() {
                return self.take(close);
            }
        }
    }

    /// The next byte that is not white space.
    #[inline(always)]
    fn peek(&mut self) -> Option<u8> {
        match *self.rest.as_bytes().first()? {
            ..=b' ' => {
                self.rest = without_blanks(self.rest);
                self.rest.bytes().next()
            }
            byte => Some(byte),
        }
    }

    #[inline(always)]
    fn take(&mut self, expected: u8) -> Option<()> {
        (self.peek()? == expected).then(|| _ = self.advance(1))
    }

    #[inline(always)]
    fn advance(&mut self, length: usize) -> &'a str {
        let (passed, rest) = self.rest.split_at(length);
        self.rest = rest;
        passed
    }

    /// The length of the next value with its quotes, if it is a string without escapes.
    #[inline(always)]
    fn plain_string_length(&mut self) -> Option<usize> {
        self.peek().filter(|&byte| byte == b'"')?;
        let inside = &self.rest.as_bytes()[1..];
        let end = find_special(inside)?;
        (inside[end] == b'"').then_some(end + 2)
    }
}

#[cold]
fn without_blanks(json: &str) -> &str {
    json.trim_start_matches([' ', '\n', '\r', '\t'])
}

fn checked_length(json: &str) -> Option<usize> {
    let mut values = serde_json::Deserializer::from_str(json).into_iter::<IgnoredAny>();
    values.next()?.ok().map(|_| values.byte_offset())
}

/// Whether a JSON string can hold `text` as it is.
#[inline]
pub fn needs_no_escape(text: &[u8]) -> bool {
    match text.last_chunk() {
        // The last block overlaps the one before it, which avoids a byte-by-byte loop over the
        // tail.
        Some(last) => text.as_chunks().0.iter().chain([last]).all(|block| special_mask(block) == 0),
        None => !text.iter().copied().any(is_special),
    }
}

#[inline(always)]
fn find_special(text: &[u8]) -> Option<usize> {
    let (blocks, tail) = text.as_chunks();
    for (index, block) in blocks.iter().enumerate() {
        if let mask @ 1.. = special_mask(block) {
            return Some(index * block.len() + mask.trailing_zeros() as usize / 8);
        }
    }
    tail.iter().copied().position(is_special).map(|index| text.len() - tail.len() + index)
}

/// With no branch for each byte, this compiles to a few vector instructions.
#[inline(always)]
fn special_mask(block: &[u8; 16]) -> u128 {
    let mut mask = *block;
    for byte in &mut mask {
        *byte = if is_special(*byte) { u8::MAX } else { 0 };
    }
    u128::from_le_bytes(mask)
}

#[inline(always)]
fn is_special(byte: u8) -> bool {
    (byte < b' ') | (byte == b'"') | (byte == b'\\')
}

/// Collects the members of an object. Of two equal keys the later wins, as in JavaScript.
pub trait ScanTarget<'a>: Default {
    /// Consumes the value of `key` from `scanner`.
    fn read(&mut self, key: Cow<'a, str>, scanner: &mut Scanner<'a>) -> Option<()>;
}

impl<'a> ScanTarget<'a> for Vec<(Cow<'a, str>, Json<'a>)> {
    fn read(&mut self, key: Cow<'a, str>, scanner: &mut Scanner<'a>) -> Option<()> {
        self.push((key, scanner.value()?));
        Some(())
    }
}

/// An object, or a list of objects, that tolerates a value of the wrong type.
#[derive(Default)]
pub struct Lenient<T> {
    pub content: T,
    /// Why some or all of the value was dropped.
    pub drop_reason: Option<&'static str>,
}

impl<'a, T: ScanTarget<'a>> Lenient<T> {
    pub fn scan_object(&mut self, scanner: &mut Scanner<'a>) -> Option<()> {
        *self = Self::default();
        if scanner.peek()? == b'{' {
            return scanner.object(&mut self.content);
        }
        self.drop_reason = (!scanner.value()?.is_null_or_empty_list()).then_some("not an object");
        Some(())
    }
}

impl<'a, T: ScanTarget<'a>> Lenient<Vec<T>> {
    /// Also accepts a single object.
    pub fn scan_list(&mut self, scanner: &mut Scanner<'a>) -> Option<()> {
        *self = Self::default();
        let list = &mut self.content;
        let mut element = |scanner: &mut Scanner<'a>| {
            if scanner.peek()? == b'{' && list.len() < MAX_LIST_LENGTH {
                list.push(T::default());
                return scanner.object(list.last_mut()?);
            }
            if !scanner.value()?.is_null_or_empty_list() {
                self.drop_reason =
                    Some(if list.len() < MAX_LIST_LENGTH { "not an object" } else { "too many" });
            }
            Some(())
        };
        if scanner.peek()? == b'[' {
            scanner.sequence(b'[', b']', element)
        } else {
            element(scanner)
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};
    use serde_json::{Map, Value};

    use super::*;

    #[derive(Default)]
    struct Inner<'a> {
        a: Option<Json<'a>>,
    }

    #[derive(Default)]
    struct Outer<'a> {
        a: Option<Json<'a>>,
        b: Lenient<Inner<'a>>,
        c: Lenient<Vec<Inner<'a>>>,
    }

    impl<'a> ScanTarget<'a> for Inner<'a> {
        fn read(&mut self, key: Cow<'a, str>, scanner: &mut Scanner<'a>) -> Option<()> {
            scanner.value_into((key == "a").then_some(&mut self.a))
        }
    }

    impl<'a> ScanTarget<'a> for Outer<'a> {
        fn read(&mut self, key: Cow<'a, str>, scanner: &mut Scanner<'a>) -> Option<()> {
            match &*key {
                "b" => self.b.scan_object(scanner),
                "c" => self.c.scan_list(scanner),
                key => scanner.value_into((key == "a").then_some(&mut self.a)),
            }
        }
    }

    #[test]
    fn finds_each_special_byte_at_each_place() {
        for (byte, at) in (0..=u8::MAX).flat_map(|byte| (0..20).map(move |at| (byte, at))) {
            for filler in [b' ', b'!', b'#', b']', 0xa2, 0xff] {
                let mut text = [filler; 20];
                text[at] = byte;
                let is_special = byte < 0x20 || byte == b'"' || byte == b'\\';
                assert_eq!(find_special(&text), is_special.then_some(at), "{text:?}");
                assert_eq!([&text[..], &text[..=at]].map(needs_no_escape), [!is_special; 2]);
            }
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::with_cases(4000) })]

        #[test]
        fn accepts_exactly_what_serde_accepts(
            edits in prop::collection::vec((0..200_usize, 0..3_usize, r#"([{}\[\]",:\\ \t\n\x0c\x01é0a.-]|null|"a":1)?"#), 0..3),
        ) {
            let valid = r#" {"a" : "plain and long é", "b":{"a":-1.5,"x":[{}]},"c":[{"\u0061":"\"\n"},7,{}],"x":true}"#;
            let mut letters: Vec<char> = valid.chars().collect();
            for (at, num_removed, inserted) in edits {
                let at = at % letters.len();
                letters.splice(at..letters.len().min(at + num_removed), inserted.chars());
            }
            let text = String::from_iter(letters);
            let mut outer = Outer::default();
            let expected = serde_json::from_str::<Map<String, Value>>(&text).ok();
            prop_assert_eq!(Scanner::document(&text, &mut outer).is_some(), expected.is_some(), "{}", text);
            if let Some(expected) = expected.map(Value::Object) {
                let read = |json: Option<Json<'_>>| json.map_or(Value::Null, |json| json.as_written().parse().unwrap());
                prop_assert_eq!(&read(outer.a), &expected["a"]);
                prop_assert_eq!(&read(outer.b.content.a), &expected["b"]["a"]);
                if expected["c"][0].is_object() {
                    prop_assert_eq!(&read(outer.c.content[0].a), &expected["c"][0]["a"]);
                }
            }
        }
    }
}
