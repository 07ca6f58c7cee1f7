//! File contents that can be checked: each byte is a function of the file and the offset.

const WORD_BYTES: usize = 8;

/// SplitMix64's finaliser: a bijection, so distinct inputs never give a repeated word.
#[inline]
pub(crate) fn scramble(value: u64) -> u64 {
    let value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

/// Writes what the file with this `key` holds from `offset` on.
pub(crate) fn fill(key: u64, offset: u64, data: &mut [u8]) {
    let word = |index: u64| scramble(key.wrapping_add(index)).to_le_bytes();
    let skipped = offset as usize % WORD_BYTES;
    let (head, body) = data.split_at_mut(((WORD_BYTES - skipped) % WORD_BYTES).min(data.len()));
    head.copy_from_slice(&word(offset / WORD_BYTES as u64)[skipped..][..head.len()]);

    let first = offset.div_ceil(WORD_BYTES as u64);
    let (words, tail) = body.as_chunks_mut::<WORD_BYTES>();
    for (index, slot) in words.iter_mut().enumerate() {
        *slot = word(first + index as u64);
    }
    tail.copy_from_slice(&word(first + words.len() as u64)[..tail.len()]);
}

pub(crate) fn matches(key: u64, offset: u64, data: &[u8]) -> bool {
    let mut expected = [0; 1024];
    data.chunks(1024).zip((offset..).step_by(1024)).all(|(piece, offset)| {
        fill(key, offset, &mut expected[..piece.len()]);
        *piece == expected[..piece.len()]
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_slice_agrees_with_the_whole_and_one_wrong_bit_shows() {
        let mut whole = vec![0; 3000];
        fill(9, 0, &mut whole);
        for start in 0..20 {
            for len in [0, 1, 3, 8, 13, 2500] {
                assert!(matches(9, start as u64, &whole[start..][..len]));
            }
        }
        assert!(!matches(10, 0, &whole));
        whole[2999] ^= 1;
        assert!(!matches(9, 0, &whole));
    }
}
