//! Batches that the kernel goes on reading after it has taken them.

use std::cell::Cell;
use std::ops::RangeInclusive;
use std::rc::Rc;
use std::{io, mem};

use crate::buffer::Batch;

/// Under this, pinning the pages and the notification costs more than the copy.
const MIN_BATCH_BYTES: usize = 32 << 10;
/// A connection with this many batches unacknowledged copies the next, and so never waits.
const MAX_PINNED: usize = 8;

/// How a driver's zero-copy sends have fared.
#[derive(Debug, Default)]
pub(crate) struct ZeroCopy {
    is_on: Cell<bool>,
    refusal: Cell<Option<i32>>,
    pub(super) releases: Cell<u64>,
}

impl ZeroCopy {
    pub(super) fn new(is_on: bool) -> Rc<Self> {
        Rc::new(Self { is_on: is_on.into(), ..Self::default() })
    }

    /// A lack of memory is temporary. Any other refusal turns zero copy off.
    pub(super) fn refused(&self, errno: i32) {
        self.refusal.set(Some(errno));
        self.is_on.set(self.is_on.get() && is_out_of_memory(errno));
    }

    /// What to tell the user, if a send was refused since the last call.
    pub(crate) fn take_note(&self) -> Option<String> {
        let errno = self.refusal.take()?;
        Some(if is_out_of_memory(errno) {
            "Some sends were copied despite --zero-copy, for want of locked memory. Raise ulimit -l."
                .into()
        } else {
            let error = io::Error::from_raw_os_error(errno);
            format!("Sends are copied, because the kernel refuses --zero-copy: {error}.")
        })
    }
}

fn is_out_of_memory(errno: i32) -> bool {
    matches!(errno, libc::ENOMEM | libc::ENOBUFS)
}

#[derive(Default)]
struct PinnedBatch {
    /// The batch once it has been sent, or else an empty one to swap for it.
    batch: Batch,
    unreleased: u32,
    /// Its sends, as the socket numbers them.
    first_send: u32,
    sends: u32,
}

/// One connection's batches whose pages the kernel has pinned.
pub(super) struct PinnedBatches {
    shared: Rc<ZeroCopy>,
    slots: Vec<PinnedBatch>,
    /// The slot of the batch being sent.
    current: Option<usize>,
    is_refused: bool,
    next_send: u32,
}

impl PinnedBatches {
    pub(super) fn new(shared: Rc<ZeroCopy>) -> Self {
        let count = if shared.is_on.get() { MAX_PINNED } else { 0 };
        let slots = (0..count).map(|_| PinnedBatch::default()).collect();
        Self { shared, slots, current: None, is_refused: false, next_send: 0 }
    }

    /// Decides whether a batch that is about to be sent goes without a copy.
    pub(super) fn begin(&mut self, batch: &Batch) {
        if batch.total_bytes() >= MIN_BATCH_BYTES && self.shared.is_on.get() {
            self.current = self.slots.iter().position(|slot| slot.unreleased == 0);
            self.is_refused = false;
            if let Some(index) = self.current {
                (self.slots[index].first_send, self.slots[index].sends) = (self.next_send, 0);
            }
        }
    }

    /// The slot under which the next send goes, unless it is to copy.
    pub(super) fn current(&self) -> Option<usize> {
        self.current.filter(|_| !self.is_refused)
    }

    /// Counts a send that the kernel will release.
    pub(super) fn count_send(&mut self, index: usize) {
        self.slots[index].unreleased += 1;
        self.slots[index].sends += 1;
        self.next_send = self.next_send.wrapping_add(1);
    }

    /// Returns whether `errno` is a refusal of zero copy. If so, the batch's rest is copied.
    pub(super) fn refused(&mut self, errno: i32) -> bool {
        let is_refusal = is_out_of_memory(errno)
            || matches!(errno, libc::EOPNOTSUPP | libc::EINVAL | libc::EMSGSIZE);
        if is_refusal {
            self.is_refused = true;
            self.shared.refused(errno);
        }
        is_refusal
    }

    /// Swaps `batch` for an empty one if the kernel still reads it.
    pub(super) fn end(&mut self, batch: &mut Batch) {
        if let Some(index) = self.current.take()
            && self.slots[index].unreleased > 0
        {
            mem::swap(&mut self.slots[index].batch, batch);
        }
    }

    pub(super) fn release(&mut self, index: usize, sends: u32) {
        let slot = &mut self.slots[index];
        slot.unreleased -= sends;
        self.shared.releases.update(|count| count + u64::from(sends));
        if slot.unreleased == 0 {
            slot.batch.clear();
        }
    }

    /// Releases sends by the socket's numbers, which wrap.
    pub(super) fn release_numbered(&mut self, numbers: RangeInclusive<u32>) {
        let span = numbers.end().wrapping_sub(*numbers.start());
        for index in 0..self.slots.len() {
            let PinnedBatch { first_send, sends, unreleased, .. } = self.slots[index];
            let offset = first_send.wrapping_sub(*numbers.start());
            let count = (0..sends).filter(|&send| offset.wrapping_add(send) <= span).count();
            self.release(index, unreleased.min(count as u32));
        }
    }

    /// For a closed socket, which tells no more. Unmapped pages stay as they are while the kernel
    /// holds them, whereas reused ones could put new calls into the old stream.
    pub(super) fn abandon(&mut self) {
        for slot in self.slots.iter_mut().filter(|slot| slot.unreleased > 0) {
            *slot = PinnedBatch::default();
        }
        self.next_send = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sends a large batch in two pieces, and returns whether it was kept from reuse.
    fn send(pinned: &mut PinnedBatches) -> bool {
        let mut batch = Batch::new(MIN_BATCH_BYTES, 0);
        batch.advance(MIN_BATCH_BYTES);
        pinned.begin(&batch);
        if let Some(index) = pinned.current() {
            (0..2).for_each(|_| pinned.count_send(index));
        }
        pinned.end(&mut batch);
        batch.is_empty()
    }

    #[test]
    fn a_batch_is_held_until_its_last_send_is_released() {
        let mut pinned = PinnedBatches::new(ZeroCopy::new(true));
        pinned.next_send = u32::MAX;
        assert!((0..MAX_PINNED).all(|_| send(&mut pinned)));
        pinned.release_numbered(0..=1);
        assert!(!send(&mut pinned), "each of two batches has a send left");
        pinned.release_numbered(u32::MAX..=u32::MAX);
        assert!(send(&mut pinned) && !send(&mut pinned));
    }

    #[test]
    fn a_lack_of_memory_is_temporary_and_a_lack_of_support_is_not() {
        let shared = ZeroCopy::new(true);
        let mut pinned = PinnedBatches::new(shared.clone());
        assert!(!pinned.refused(libc::EPIPE) && shared.take_note().is_none());
        assert!(pinned.refused(libc::ENOBUFS) && send(&mut pinned));
        assert!(shared.take_note().unwrap().contains("ulimit -l"));
        assert!(pinned.refused(libc::EOPNOTSUPP) && !send(&mut pinned));
    }
}
