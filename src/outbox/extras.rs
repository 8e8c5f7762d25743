//! The optional fields of a record. Each is a tag byte, a little-endian `u32` length and its bytes.

use bytes::{Buf, BufMut};

/// An empty field is not stored.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Extras<'a> {
    /// The `dedupe` keys that the event has claimed.
    pub claims: &'a [u8],
    /// What [`super::Label::write`] wrote.
    pub label: &'a [u8],
    /// What [`super::OrderPosition::encode`] wrote, for an adjustment.
    pub position: &'a [u8],
}

impl<'a> Extras<'a> {
    pub fn of_claims(claims: &'a [u8]) -> Self {
        Self { claims, ..Self::default() }
    }

    /// A field's tag is its index here, so a new field goes at the end.
    fn fields(&mut self) -> [&mut &'a [u8]; 3] {
        [&mut self.claims, &mut self.label, &mut self.position]
    }

    pub(super) fn write(mut self, out: &mut Vec<u8>) {
        for (tag, field) in (0..).zip(self.fields()).filter(|(_, field)| !field.is_empty()) {
            out.put_u8(tag);
            out.put_u32_le(field.len() as u32);
            out.put_slice(field);
        }
    }

    pub(super) fn read(mut bytes: &'a [u8]) -> Self {
        let mut extras = Self::default();
        while let (Ok(tag), Ok(len)) = (bytes.try_get_u8(), bytes.try_get_u32_le())
            && let Some(value) = bytes.split_off(..len as usize)
        {
            if let Some(field) = extras.fields().get_mut(usize::from(tag)) {
                **field = value;
            }
        }
        extras
    }
}
