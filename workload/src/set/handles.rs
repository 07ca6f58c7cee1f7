//! File handles, which every shard may read and which change only after a fault.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, fence};

use nfsload_rpc::fs::MAX_HANDLE_BYTES;

const WORDS: usize = MAX_HANDLE_BYTES / 8;
const INLINE_WORDS: usize = 7;
const LEN_MASK: u64 = 0xff;
const BEING_WRITTEN: u64 = 0x100;

#[derive(Clone)]
pub(crate) struct Handle {
    words: [[u8; 8]; WORDS],
    len: usize,
}

impl Handle {
    pub(crate) const EMPTY: Self = Self { words: [[0; 8]; WORDS], len: 0 };

    pub(crate) fn new(bytes: &[u8]) -> Self {
        let mut handle = Self { len: bytes.len(), ..Self::EMPTY };
        handle.words.as_flattened_mut()[..bytes.len()].copy_from_slice(bytes);
        handle
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.words.as_flattened()[..self.len]
    }
}

/// One cache line: a sequence lock with the length in its low byte, and the handle's start.
#[derive(Default)]
#[repr(align(64))]
struct Slot {
    sequence: AtomicU64,
    inline: [AtomicU64; INLINE_WORDS],
}

#[derive(Default)]
pub(crate) struct HandleTable {
    slots: Vec<Slot>,
    /// A column for each word past 56 bytes, made when a handle first needs it.
    overflow: [OnceLock<Vec<AtomicU64>>; WORDS - INLINE_WORDS],
}

impl HandleTable {
    pub(crate) const BYTES_PER_HANDLE: u64 = size_of::<Slot>() as u64;

    pub(crate) fn new(len: usize) -> Self {
        Self { slots: (0..len).map(|_| Slot::default()).collect(), overflow: Default::default() }
    }

    pub(crate) fn push(&mut self, bytes: &[u8]) {
        self.slots.push(Slot::default());
        self.overflow.iter_mut().map_while(OnceLock::get_mut).for_each(|it| it.push(0.into()));
        self.store(self.slots.len() - 1, bytes);
    }

    pub(crate) fn swap(&mut self, a: usize, b: usize) {
        self.slots.swap(a, b);
        self.overflow.iter_mut().map_while(OnceLock::get_mut).for_each(|it| it.swap(a, b));
    }

    #[inline(always)]
    pub(crate) fn load(&self, index: usize, handle: &mut Handle) {
        let slot = &self.slots[index];
        loop {
            let sequence = slot.sequence.load(Acquire);
            handle.len = (sequence & LEN_MASK) as usize;
            let (inline, overflow) = handle.words.split_at_mut(INLINE_WORDS);
            copy_out(slot.inline.iter(), inline);
            if handle.len > INLINE_WORDS * 8 {
                self.load_overflow(index, overflow);
            }
            fence(Acquire);
            if sequence & BEING_WRITTEN == 0 && slot.sequence.load(Relaxed) == sequence {
                return;
            }
        }
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, index: usize) {
        prefetch_index::prefetch_index(&self.slots, index);
    }

    #[inline(never)]
    fn load_overflow(&self, index: usize, to: &mut [[u8; 8]]) {
        copy_out(self.overflow.iter().map_while(|column| Some(&column.get()?[index])), to);
    }

    /// If another shard is storing the same file's handle just then, that one stands.
    pub(crate) fn store(&self, index: usize, bytes: &[u8]) {
        let handle = Handle::new(bytes);
        let new_column = || self.slots.iter().map(|_| AtomicU64::new(0)).collect();
        let columns = &self.overflow[..bytes.len().div_ceil(8).saturating_sub(INLINE_WORDS)];
        // Made before the lock is taken, which readers spin on.
        columns.iter().for_each(|column| _ = column.get_or_init(new_column));
        let overflow = columns.iter().map(|column| &column.get_or_init(new_column)[index]);
        let slot = &self.slots[index];
        let sequence = slot.sequence.fetch_or(BEING_WRITTEN, Acquire);
        if sequence & BEING_WRITTEN != 0 {
            return;
        }
        fence(Release);
        for (word, bytes) in slot.inline.iter().chain(overflow).zip(handle.words) {
            word.store(u64::from_ne_bytes(bytes), Relaxed);
        }
        slot.sequence
            .store(((sequence & !LEN_MASK) + 2 * BEING_WRITTEN) | bytes.len() as u64, Release);
    }
}

#[inline]
fn copy_out<'a>(words: impl Iterator<Item = &'a AtomicU64>, to: &mut [[u8; 8]]) {
    for (word, to) in words.zip(to) {
        *to = word.load(Relaxed).to_ne_bytes();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn handles_of_every_length_come_back_whole() {
        let table = HandleTable::new(2);
        let bytes: Vec<u8> = (1..=MAX_HANDLE_BYTES as u8).collect();
        let mut handle = Handle::EMPTY;
        for len in (1..=MAX_HANDLE_BYTES).chain([3]) {
            table.store(1, &bytes[..len]);
            table.load(1, &mut handle);
            assert_eq!(handle.bytes(), &bytes[..len]);
        }
    }

    #[test]
    fn a_reader_never_sees_half_of_a_store() {
        let table = HandleTable::new(1);
        table.store(0, &[100; 100]);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                (0..200_000).for_each(|turn| table.store(0, &vec![turn as u8 % 128; turn % 128]))
            });
            let mut handle = Handle::EMPTY;
            for _ in 0..200_000 {
                table.load(0, &mut handle);
                assert!(handle.bytes().iter().all(|&byte| usize::from(byte) == handle.len));
            }
        });
    }
}
