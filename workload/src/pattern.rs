//! Data that can be checked: each byte is a function of a key and the offset.
//! Kept sets depend on every formula here.

use fearless_simd::{Level, dispatch};

use crate::definition::Data;

/// 2^64 over the golden ratio. Its multiples fill the unit interval evenly at every count.
pub(crate) const GOLDEN_STEP: u64 = 0x9e37_79b9_7f4a_7c15;
const WORD_BYTES: usize = 8;
/// The unit of deduplication.
const BLOCK_BYTES: usize = 4096;
/// Each is noise and then zeros. It is short so that small files and fragments have the ratio too.
const SEGMENT_BYTES: usize = 1024;
/// What a run of zeros costs, midway between zstd on a stream and deflate on single blocks.
const RUN_COST_BYTES: usize = 9;
/// A duplicate is a copy of one of so many blocks. They are few, so that the ratio holds in a
/// small set, and in any part of a large one.
const COMMON_BLOCKS: u64 = 64;

/// SplitMix64's finaliser: a bijection, so distinct inputs never give a repeated word.
#[inline(always)]
pub(crate) fn hash64(value: u64) -> u64 {
    let value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

/// The data of one file set.
#[doc(hidden)]
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Pattern {
    /// Of each segment.
    noise_bytes: usize,
    /// The share of the blocks that is unique, in 2^64ths.
    unique: u64,
    common_key: u64,
    /// The best vector instructions that this CPU has. All give the same bytes.
    level: Level,
}

impl Pattern {
    pub fn new(data: &Data, salt: u64) -> Self {
        let noise_bytes = match data.compress {
            ..=1.0 => SEGMENT_BYTES,
            ratio => (SEGMENT_BYTES as f64 / ratio).round() as usize - RUN_COST_BYTES,
        };
        let unique = (2f64.powi(64) / data.dedupe) as u64;
        Self { noise_bytes, unique, common_key: hash64(!salt), level: Level::new() }
    }

    /// What makes the data differ from plain noise, if anything does.
    pub(crate) fn ratios(&self) -> Option<[u64; 2]> {
        (self.noise_bytes < SEGMENT_BYTES || self.unique < u64::MAX)
            .then_some([self.noise_bytes as u64, self.unique])
    }

    /// Writes data for `offset` on. `file_key` decides which blocks are duplicates, so that they
    /// stay so through WRITEs of parts of them. `key` decides the others' bytes.
    pub fn fill(&self, file_key: u64, key: u64, offset: u64, data: &mut [u8]) {
        dispatch!(self.level, _vectors => self.fill_inline(file_key, key, offset, data));
    }

    /// It must be inlined to be compiled for each set of instructions.
    #[inline(always)]
    fn fill_inline(&self, file_key: u64, key: u64, mut offset: u64, mut data: &mut [u8]) {
        let unit_bytes = match self.ratios() {
            None => return noise(key, offset, data),
            Some(_) if self.noise_bytes < SEGMENT_BYTES => SEGMENT_BYTES,
            Some(_) => BLOCK_BYTES,
        };
        let zero_bytes = SEGMENT_BYTES - self.noise_bytes;
        while !data.is_empty() {
            let left = unit_bytes - offset as usize % unit_bytes;
            let (unit, rest) = data.split_at_mut(left.min(data.len()));
            let (head, zeros) = unit.split_at_mut(left.saturating_sub(zero_bytes).min(unit.len()));
            let (block, within) = (offset / BLOCK_BYTES as u64, offset % BLOCK_BYTES as u64);
            let position = file_key.wrapping_add(block.wrapping_mul(GOLDEN_STEP));
            let (key, from) = match position <= self.unique {
                true => (key, offset),
                false => {
                    let original = hash64(position) % COMMON_BLOCKS;
                    (self.common_key, original * BLOCK_BYTES as u64 + within)
                }
            };
            noise(key, from, head);
            zeros.fill(0);
            (offset, data) = (offset + left as u64, rest);
        }
    }

    /// Whether this is what the file with this key was filled with.
    pub(crate) fn matches(&self, file_key: u64, offset: u64, data: &[u8]) -> bool {
        let mut expected = [0; BLOCK_BYTES];
        data.chunks(BLOCK_BYTES).zip((offset..).step_by(BLOCK_BYTES)).all(|(piece, offset)| {
            self.fill(file_key, file_key, offset, &mut expected[..piece.len()]);
            *piece == expected[..piece.len()]
        })
    }
}

#[inline(always)]
fn noise(key: u64, offset: u64, data: &mut [u8]) {
    let word = |index: u64| hash64(key.wrapping_add(index)).to_le_bytes();
    let skipped = offset as usize % WORD_BYTES;
    let (head, body) = data.split_at_mut(((WORD_BYTES - skipped) % WORD_BYTES).min(data.len()));
    if !head.is_empty() {
        head.copy_from_slice(&word(offset / WORD_BYTES as u64)[skipped..][..head.len()]);
    }
    let first = offset.div_ceil(WORD_BYTES as u64);
    let (words, tail) = body.as_chunks_mut::<WORD_BYTES>();
    let mut counter = key.wrapping_add(first);
    for slot in words.iter_mut() {
        *slot = hash64(counter).to_le_bytes();
        counter = counter.wrapping_add(1);
    }
    if !tail.is_empty() {
        tail.copy_from_slice(&word(first + words.len() as u64)[..tail.len()]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn patterns() -> [Pattern; 4] {
        [(1.0, 1.0), (2.5, 1.0), (1.0, 3.0), (10.0, 2.0)]
            .map(|(compress, dedupe)| Pattern::new(&Data { kind: None, compress, dedupe }, 5))
    }

    #[test]
    fn any_slice_agrees_with_the_whole_and_one_wrong_bit_shows() {
        for pattern in patterns() {
            let mut whole = vec![0xff; 30_000];
            pattern.fill(9, 9, 0, &mut whole);
            for start in (0..20).chain(400..420).chain(4090..4100) {
                for len in [0, 1, 3, 8, 13, 2500, 20_001] {
                    assert!(pattern.matches(9, start as u64, &whole[start..][..len]));
                }
            }
            assert!(!pattern.matches(10, 0, &whole));
            whole[29_999] ^= 1;
            assert!(!pattern.matches(9, 0, &whole));
        }
    }

    #[test]
    fn the_portable_code_gives_the_same_bytes() {
        for pattern in patterns() {
            let (mut detected, mut portable) = (vec![1; 70_001], vec![2; 70_001]);
            pattern.fill(3, u64::MAX - 99, 13, &mut detected);
            pattern.fill_inline(3, u64::MAX - 99, 13, &mut portable);
            assert!(detected == portable);
        }
    }

    /// The first output of SplitMix64 from a seed of 0, which kept sets hold at such a place.
    #[test]
    fn plain_data_is_splitmix64() {
        let mut data = [0; 4096];
        patterns()[0].fill(0, GOLDEN_STEP - 300, 0, &mut data);
        assert_eq!(data[2400..2408], 0xe220_a839_7b1d_cdaf_u64.to_le_bytes());
    }
}
