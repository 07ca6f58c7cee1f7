//! The memory that the kernel receives into.

use std::{io, slice};

use io_uring::types::BufRingEntry;

use super::ring::Ring;
use crate::buffer::Pages;
use crate::driver::udp::MAX_DATAGRAM_BYTES;

pub(super) const BUFFER_GROUP: u16 = 0;
const PER_LINK_BUDGET_BYTES: usize = 16 << 20;

/// Equal buffers: a pool that the kernel picks from, or else one for each connection.
pub(super) struct ReceiveBuffers {
    memory: Pages,
    pub buffer_bytes: usize,
    provided: Option<Provided>,
}

struct Provided {
    entries: Pages,
    mask: u16,
    tail: u16,
}

impl ReceiveBuffers {
    pub(super) fn per_connection(connections: usize, is_udp: bool) -> Self {
        let share_bytes = (PER_LINK_BUDGET_BYTES / connections.max(1)).clamp(4 << 10, 256 << 10);
        let buffer_bytes = if is_udp { MAX_DATAGRAM_BYTES } else { 1 << share_bytes.ilog2() };
        Self { memory: Pages::new(connections * buffer_bytes), buffer_bytes, provided: None }
    }

    /// # Safety
    /// The buffers must outlive every receive submitted to `ring`.
    pub(super) unsafe fn shared(ring: &Ring, wanted: usize) -> io::Result<Self> {
        // The kernel goes through the buffers in turn, so fewer of them stay warmer in the cache.
        let count = wanted.next_power_of_two().clamp(16, 256);
        let entries = Pages::new(count * size_of::<BufRingEntry>());
        let address = entries.start() as u64;
        // SAFETY: `entries` is page-aligned and large enough, and only receives use it.
        unsafe {
            ring.submitter().register_buf_ring_with_flags(address, count as u16, BUFFER_GROUP, 0)
        }?;
        let mut buffers = Self {
            memory: Pages::new(count * MAX_DATAGRAM_BYTES),
            buffer_bytes: MAX_DATAGRAM_BYTES,
            provided: Some(Provided { entries, mask: count as u16 - 1, tail: 0 }),
        };
        (0..count as u16).for_each(|buffer| buffers.recycle(buffer));
        Ok(buffers)
    }

    pub(super) fn start_of(&self, buffer: usize) -> *mut u8 {
        self.memory.start().wrapping_add(buffer * self.buffer_bytes)
    }

    /// # Safety
    /// A completion must have reported `len` bytes in `buffer`, and the kernel not have it again.
    pub(super) unsafe fn filled(&self, buffer: usize, len: usize) -> &[u8] {
        // SAFETY: the caller's promise: the bytes are in bounds and nobody is writing them.
        unsafe { slice::from_raw_parts(self.start_of(buffer), len) }
    }

    /// Lets the kernel pick `buffer` again.
    pub(super) fn recycle(&mut self, buffer: u16) {
        let address = self.start_of(buffer.into()) as u64;
        let Some(provided) = &mut self.provided else { return };
        let first = provided.entries.start().cast::<BufRingEntry>();
        // SAFETY: the mask keeps the index in bounds. There are as many entries as buffers, so
        // while we hold a buffer the kernel is done with the entry at the tail.
        let entry = unsafe { &mut *first.add((provided.tail & provided.mask).into()) };
        entry.set_addr(address);
        entry.set_len(self.buffer_bytes as u32);
        entry.set_bid(buffer);
        provided.tail = provided.tail.wrapping_add(1);
        // SAFETY: `first` is the registered ring, and the entry was just filled.
        unsafe { BufRingEntry::publish_tail(first, provided.tail) };
    }
}
