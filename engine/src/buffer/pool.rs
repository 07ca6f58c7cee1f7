//! WRITE data at almost no cost for each byte. No block of it repeats or compresses, but a server
//! that looks for similar blocks can shrink it.

use std::ops::{Deref, Range};
use std::rc::Rc;
use std::{fmt, iter};

use rand::{RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const MIN_LAP_BYTES: usize = 4 << 20;
const BLOCK_BYTES: usize = 4096;
const WORD_BYTES: usize = 8;
const SHIFTS: usize = 64;
/// Under `SHIFTS`, so the bytes change before a shift comes round again.
const LAPS_PER_REFRESH: usize = 31;
/// Half a block, so a block at any shift holds a whole fresh word.
const REFRESH_STRIDE_BYTES: usize = BLOCK_BYTES / 2;

/// Hands out random bytes in which no 4 KiB block repeats.
///
/// A cursor walks the pool, and each lap is shifted by one more word, so its blocks are new. Every
/// so often a fresh word goes into each block. Bytes never change under a [`PoolSlice`]: the
/// refresh is made in a second area, and the two take turns.
pub struct DataPool {
    areas: Vec<Rc<[u8]>>,
    current: usize,
    lap_bytes: usize,
    cursor: usize,
    lap: usize,
    random: Xoshiro256PlusPlus,
}

/// Bytes of a [`DataPool`], which it keeps alive and unchanged.
#[derive(Clone)]
pub struct PoolSlice {
    area: Rc<[u8]>,
    range: Range<usize>,
}

impl DataPool {
    /// Pools with the same `seed` give the same bytes.
    pub fn new(max_len: usize, seed: u64) -> Self {
        let lap_bytes = Self::lap_bytes(max_len);
        let random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut pool = Self { areas: Vec::new(), current: 0, lap_bytes, cursor: 0, lap: 0, random };
        pool.add_area();
        pool.add_area();
        pool
    }

    fn lap_bytes(max_len: usize) -> usize {
        MIN_LAP_BYTES.max(2 * max_len.next_multiple_of(BLOCK_BYTES))
    }

    /// How much memory a new pool takes.
    pub(crate) fn bytes(max_len: usize) -> usize {
        2 * (Self::lap_bytes(max_len) + 2 * BLOCK_BYTES)
    }

    /// The next `len` bytes, at most the `max_len` that the pool was made for.
    #[inline]
    pub fn take(&mut self, len: usize) -> PoolSlice {
        assert!(len <= self.lap_bytes, "{len} bytes is more than the data pool was made for");
        let step = len.next_multiple_of(BLOCK_BYTES);
        if self.cursor + step > self.lap_bytes {
            self.start_lap();
        }
        let start = self.cursor + self.lap % SHIFTS * WORD_BYTES;
        self.cursor += step;
        PoolSlice { area: Rc::clone(&self.areas[self.current]), range: start..start + len }
    }

    /// What its slices lie in. None of them is ever freed or moved.
    pub(crate) fn areas(&self) -> impl Iterator<Item = &[u8]> {
        self.areas.iter().map(|area| &**area)
    }

    #[cold]
    fn start_lap(&mut self) {
        self.cursor = 0;
        self.lap += 1;
        if self.lap.is_multiple_of(LAPS_PER_REFRESH) {
            self.refresh();
        }
    }

    fn refresh(&mut self) {
        for (index, area) in self.areas.iter_mut().enumerate() {
            if let Some(bytes) = Rc::get_mut(area) {
                for stretch in bytes.chunks_mut(REFRESH_STRIDE_BYTES) {
                    self.random.fill_bytes(&mut stretch[..WORD_BYTES]);
                }
                self.current = index;
                return;
            }
        }
        // Only when a slice is still unsent after over 100 MiB of later ones were taken.
        self.current = self.areas.len();
        self.add_area();
    }

    fn add_area(&mut self) {
        let mut area: Rc<[u8]> = iter::repeat_n(0, self.lap_bytes + SHIFTS * WORD_BYTES).collect();
        self.random.fill_bytes(Rc::make_mut(&mut area));
        self.areas.push(area);
    }
}

impl PoolSlice {
    #[inline]
    pub(crate) fn area(&self) -> &[u8] {
        &self.area
    }
}

impl Deref for PoolSlice {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.area[self.range.clone()]
    }
}

impl fmt::Debug for PoolSlice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PoolSlice({:?})", self.range)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    fn hash(block: &[u8]) -> u64 {
        block.as_chunks().0.iter().fold(0, |hash: u64, word| {
            (hash ^ u64::from_le_bytes(*word)).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29)
        })
    }

    #[test]
    fn no_block_repeats_over_two_rounds_of_shifts() {
        let mut pool = DataPool::new(1 << 20, 7);
        let mut seen = HashSet::new();
        let mut in_flight = pool.take(1);
        for len in [4096, 1 << 20, 5000, 65536, 100].into_iter().cycle() {
            for block in in_flight.chunks_exact(BLOCK_BYTES) {
                assert!(seen.insert(hash(block)), "a block repeats in lap {}", pool.lap);
            }
            in_flight = pool.take(len);
            if pool.lap > 2 * SHIFTS + 2 {
                break;
            }
        }
        assert!(seen.len() > 100_000);
        assert_eq!(pool.areas.len(), 2);
    }

    #[test]
    fn held_slices_never_change() {
        let mut pool = DataPool::new(3 << 20, 7);
        let mut held = Vec::new();
        for _ in 0..4 {
            let slice = pool.take(8192);
            held.push((slice.to_vec(), slice));
            for _ in 0..2 * LAPS_PER_REFRESH {
                pool.take(3 << 20);
            }
        }
        assert!(held.iter().all(|(copy, slice)| copy[..] == slice[..]));
    }

    #[test]
    fn byte_values_are_evenly_spread() {
        let mut counts = [0; 256];
        for &byte in DataPool::new(1 << 20, 3).take(1 << 20).iter() {
            counts[usize::from(byte)] += 1;
        }
        // Each count is 4,096 with a standard deviation of 64.
        assert!(counts.iter().all(|count| (3776..4416).contains(count)), "{counts:?}");
    }
}
