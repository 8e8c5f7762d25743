//! Decodes SQLite's integers and rows, from bytes that may be anything.

use rusqlite::types::ValueRef;

/// `bytes` must reach that far.
pub fn u32_at(bytes: &[u8], at: usize) -> u32 {
    u32::from_be_bytes(std::array::from_fn(|offset| bytes[at + offset]))
}

/// Takes an integer of up to nine bytes off the front.
pub fn take_varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut value = 0;
    for _ in 0..8 {
        let byte = *bytes.split_off_first()?;
        value = value << 7 | u64::from(byte & 0x7f);
        if byte < 0x80 {
            return Some(value);
        }
    }
    Some(value << 8 | u64::from(*bytes.split_off_first()?))
}

/// `None` unless the header accounts for every byte.
pub fn decode(row: &[u8]) -> Option<Vec<ValueRef<'_>>> {
    let header_len = take_varint(&mut &*row)?.try_into().ok()?;
    let (mut header, mut body) = row.split_at_checked(header_len)?;
    take_varint(&mut header)?;
    let mut values = Vec::new();
    while !header.is_empty() {
        values.push(take_value(take_varint(&mut header)?.try_into().ok()?, &mut body)?);
    }
    (body.is_empty() && !values.is_empty()).then_some(values)
}

fn take_value<'a>(serial_type: usize, body: &mut &'a [u8]) -> Option<ValueRef<'a>> {
    let mut take = |len: usize| body.split_off(..len);
    Some(match serial_type {
        0 => ValueRef::Null,
        1..=4 => ValueRef::Integer(signed(take(serial_type)?)),
        5 => ValueRef::Integer(signed(take(6)?)),
        6 => ValueRef::Integer(signed(take(8)?)),
        7 => ValueRef::Real(f64::from_be_bytes(take(8)?.try_into().ok()?)),
        8 => ValueRef::Integer(0),
        9 => ValueRef::Integer(1),
        10 | 11 => return None,
        _ if serial_type.is_multiple_of(2) => ValueRef::Blob(take((serial_type - 12) / 2)?),
        _ => ValueRef::Text(str::from_utf8(take((serial_type - 13) / 2)?).ok()?.as_bytes()),
    })
}

fn signed(big_endian: &[u8]) -> i64 {
    let sign = if big_endian[0] < 0x80 { 0 } else { -1 };
    big_endian.iter().fold(sign, |value, &byte| value << 8 | i64::from(byte))
}
