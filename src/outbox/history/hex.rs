//! Stores the digests in a body as bytes. That halves them, and lets compression find that the
//! hashed event beside the body has the same ones.

const DIGEST_LEN: usize = 32;
const HEX_LEN: usize = 2 * DIGEST_LEN;
/// Neither occurs in UTF-8. One is followed by a digest, and the other by a byte as it is.
const DIGEST: u8 = 0xff;
const ESCAPE: u8 = 0xfe;

pub fn pack(body: &[u8]) -> Vec<u8> {
    let (mut packed, mut num_digits) = (Vec::with_capacity(body.len()), 0);
    for &byte in body {
        if byte >= ESCAPE {
            packed.push(ESCAPE);
        }
        packed.push(byte);
        num_digits = if matches!(byte, b'0'..=b'9' | b'a'..=b'f') { num_digits + 1 } else { 0 };
        if num_digits == HEX_LEN {
            let start = packed.len() - HEX_LEN;
            let digest: [u8; DIGEST_LEN] =
                const_hex::decode_to_array(&packed[start..]).expect("they are hex digits");
            packed.truncate(start);
            packed.push(DIGEST);
            packed.extend(digest);
            num_digits = 0;
        }
    }
    packed
}

pub fn unpack(mut packed: &[u8]) -> Vec<u8> {
    let mut body = Vec::with_capacity(2 * packed.len());
    while let Some(&byte) = packed.split_off_first() {
        match byte {
            DIGEST => body.extend(
                packed.split_off(..DIGEST_LEN).map(const_hex::encode).unwrap_or_default().bytes(),
            ),
            ESCAPE => body.extend(packed.split_off_first()),
            _ => body.push(byte),
        }
    }
    body
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn a_digest_takes_33_bytes() {
        assert_eq!(pack(format!("\"{}\"", "0f".repeat(32)).as_bytes()).len(), 35);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_body_comes_back_exactly(parts in prop::collection::vec((any::<Vec<u8>>(), "[0-9a-f]{0,140}"), 0..4)) {
            let body: Vec<u8> = parts.into_iter().flat_map(|(noise, hex)| [noise, hex.into()].concat()).collect();
            prop_assert_eq!(unpack(&pack(&body)), body);
        }
    }
}
