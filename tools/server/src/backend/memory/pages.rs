//! The data of a sparse file.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::output::Output;

pub(super) const PAGE_BYTES: u64 = 4096;

/// Pages by number. One that is missing reads as zeros.
#[derive(Clone, Default)]
pub(super) struct Pages(BTreeMap<u64, Box<[u8]>>);

/// The pages that `len` bytes at `offset` touch, each with the part that they touch.
fn pieces(offset: u64, len: usize) -> impl Iterator<Item = (u64, Range<usize>)> {
    let end = offset + len as u64;
    let numbers = if len == 0 { 0..0 } else { offset / PAGE_BYTES..end.div_ceil(PAGE_BYTES) };
    numbers.map(move |number| {
        let start = number * PAGE_BYTES;
        (number, offset.saturating_sub(start) as usize..(end - start).min(PAGE_BYTES) as usize)
    })
}

impl Pages {
    pub(super) fn used_bytes(&self) -> u64 {
        self.0.len() as u64 * PAGE_BYTES
    }

    /// How much a write would add to [`Self::used_bytes`].
    pub(super) fn growth_bytes(&self, offset: u64, len: usize) -> u64 {
        let missing = pieces(offset, len).filter(|(number, _)| !self.0.contains_key(number));
        missing.count() as u64 * PAGE_BYTES
    }

    pub(super) fn read(&self, offset: u64, len: usize, out: &mut Output<'_>) {
        for (number, part) in pieces(offset, len) {
            match self.0.get(&number) {
                Some(page) => out.bytes(&page[part]),
                None => out.zeros(part.len()),
            };
        }
    }

    pub(super) fn write(&mut self, offset: u64, mut data: &[u8]) {
        for (number, part) in pieces(offset, data.len()) {
            let page = self.page(number);
            let (piece, rest) = data.split_at(part.len());
            page[part].copy_from_slice(piece);
            data = rest;
        }
    }

    fn page(&mut self, number: u64) -> &mut [u8] {
        self.0.entry(number).or_insert_with(|| vec![0; PAGE_BYTES as usize].into())
    }

    pub(super) fn allocate(&mut self, offset: u64, len: usize) {
        pieces(offset, len).for_each(|(number, _)| _ = self.page(number));
    }

    /// The parts of `range` that are no holes, a page at a time.
    pub(super) fn stored(&self, range: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        let starts =
            self.0.range(range.start / PAGE_BYTES..).map(|(number, _)| number * PAGE_BYTES);
        let parts =
            starts.map(move |start| start.max(range.start)..(start + PAGE_BYTES).min(range.end));
        parts.take_while(|part| !part.is_empty())
    }

    /// Makes `range` read as zeros, and frees the pages that lie wholly in it.
    pub(super) fn punch(&mut self, range: &Range<u64>) {
        for part in self.stored(range.clone()).collect::<Vec<_>>() {
            let (number, len) = (part.start / PAGE_BYTES, part.end - part.start);
            match len {
                PAGE_BYTES => _ = self.0.remove(&number),
                _ => {
                    self.page(number)[(part.start % PAGE_BYTES) as usize..][..len as usize].fill(0)
                }
            }
        }
    }

    pub(super) fn truncate(&mut self, size: u64) {
        self.0.split_off(&size.div_ceil(PAGE_BYTES));
        // The cut-off part of the last page must not come back if the file grows again.
        if let Some(page) = self.0.get_mut(&(size / PAGE_BYTES)) {
            page[(size % PAGE_BYTES) as usize..].fill(0);
        }
    }
}
