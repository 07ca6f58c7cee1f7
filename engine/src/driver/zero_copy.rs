//! Batches that the kernel goes on reading after it has taken them.

use std::cell::Cell;
use std::ops::RangeInclusive;
use std::rc::Rc;
use std::{io, mem};

use crate::buffer::Batch;

/// Under this, pinning the pages and hearing back costs more than the copy.
const MIN_BATCH_BYTES: usize = 32 << 10;
/// A link with this many batches unacknowledged copies the next, and so never waits.
const MAX_LOANS: usize = 8;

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

    /// A want of memory passes. Anything else is for good.
    pub(super) fn refused(&self, errno: i32) {
        self.refusal.set(Some(errno));
        self.is_on.set(self.is_on.get() && is_want_of_memory(errno));
    }

    /// What to tell the user, if a send was refused since the last call.
    pub(crate) fn take_note(&self) -> Option<String> {
        let errno = self.refusal.take()?;
        Some(if is_want_of_memory(errno) {
            "Some sends were copied despite --zero-copy, for want of locked memory. Raise ulimit -l."
                .into()
        } else {
            let error = io::Error::from_raw_os_error(errno);
            format!("Sends are copied, because the kernel refuses --zero-copy: {error}.")
        })
    }
}

fn is_want_of_memory(errno: i32) -> bool {
    matches!(errno, libc::ENOMEM | libc::ENOBUFS)
}

#[derive(Default)]
struct Loan {
    /// The batch once it has been sent, or else an empty one to swap for it.
    batch: Batch,
    unreleased: u32,
    /// Its sends, as the socket numbers them.
    first_send: u32,
    sends: u32,
}

/// One link's batches on loan to the kernel.
pub(super) struct Loans {
    shared: Rc<ZeroCopy>,
    loans: Vec<Loan>,
    /// The loan of the batch being sent.
    current: Option<usize>,
    is_refused: bool,
    next_send: u32,
}

impl Loans {
    pub(super) fn new(shared: Rc<ZeroCopy>) -> Self {
        let count = if shared.is_on.get() { MAX_LOANS } else { 0 };
        let loans = (0..count).map(|_| Loan::default()).collect();
        Self { shared, loans, current: None, is_refused: false, next_send: 0 }
    }

    /// Decides whether to lend a batch that is about to be sent.
    pub(super) fn begin(&mut self, batch: &Batch) {
        if batch.total_bytes() >= MIN_BATCH_BYTES && self.shared.is_on.get() {
            self.current = self.loans.iter().position(|loan| loan.unreleased == 0);
            self.is_refused = false;
            if let Some(index) = self.current {
                (self.loans[index].first_send, self.loans[index].sends) = (self.next_send, 0);
            }
        }
    }

    /// The loan under which the next send goes, unless it is to copy.
    pub(super) fn current(&self) -> Option<usize> {
        self.current.filter(|_| !self.is_refused)
    }

    /// Counts a send that the kernel will release.
    pub(super) fn lent(&mut self, index: usize) {
        self.loans[index].unreleased += 1;
        self.loans[index].sends += 1;
        self.next_send = self.next_send.wrapping_add(1);
    }

    /// Returns whether `errno` is an objection to zero copy. If so, the batch's rest is copied.
    pub(super) fn refused(&mut self, errno: i32) -> bool {
        let objects = is_want_of_memory(errno)
            || matches!(errno, libc::EOPNOTSUPP | libc::EINVAL | libc::EMSGSIZE);
        if objects {
            self.is_refused = true;
            self.shared.refused(errno);
        }
        objects
    }

    /// Swaps `batch` for an empty one if the kernel still reads it.
    pub(super) fn end(&mut self, batch: &mut Batch) {
        if let Some(index) = self.current.take()
            && self.loans[index].unreleased > 0
        {
            mem::swap(&mut self.loans[index].batch, batch);
        }
    }

    pub(super) fn release(&mut self, index: usize, sends: u32) {
        let loan = &mut self.loans[index];
        loan.unreleased -= sends;
        self.shared.releases.update(|count| count + u64::from(sends));
        if loan.unreleased == 0 {
            loan.batch.clear();
        }
    }

    /// Releases sends by the socket's numbers, which wrap.
    pub(super) fn release_numbered(&mut self, numbers: RangeInclusive<u32>) {
        let span = numbers.end().wrapping_sub(*numbers.start());
        for index in 0..self.loans.len() {
            let Loan { first_send, sends, unreleased, .. } = self.loans[index];
            let offset = first_send.wrapping_sub(*numbers.start());
            let count = (0..sends).filter(|&send| offset.wrapping_add(send) <= span).count();
            self.release(index, unreleased.min(count as u32));
        }
    }

    /// For a closed socket, which tells no more. Unmapped pages stay as they are while the kernel
    /// holds them, whereas reused ones could put new calls into the old stream.
    pub(super) fn write_off(&mut self) {
        for loan in self.loans.iter_mut().filter(|loan| loan.unreleased > 0) {
            *loan = Loan::default();
        }
        self.next_send = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sends a large batch in two pieces, and returns whether it was kept from reuse.
    fn send(loans: &mut Loans) -> bool {
        let mut batch = Batch::new(MIN_BATCH_BYTES, 0);
        batch.advance(MIN_BATCH_BYTES);
        loans.begin(&batch);
        if let Some(index) = loans.current() {
            (0..2).for_each(|_| loans.lent(index));
        }
        loans.end(&mut batch);
        batch.is_empty()
    }

    #[test]
    fn a_batch_is_held_until_its_last_send_is_released() {
        let mut loans = Loans::new(ZeroCopy::new(true));
        loans.next_send = u32::MAX;
        assert!((0..MAX_LOANS).all(|_| send(&mut loans)));
        loans.release_numbered(0..=1);
        assert!(!send(&mut loans), "each of two batches has a send left");
        loans.release_numbered(u32::MAX..=u32::MAX);
        assert!(send(&mut loans) && !send(&mut loans));
    }

    #[test]
    fn a_want_of_memory_passes_and_a_lack_of_support_does_not() {
        let shared = ZeroCopy::new(true);
        let mut loans = Loans::new(shared.clone());
        assert!(!loans.refused(libc::EPIPE) && shared.take_note().is_none());
        assert!(loans.refused(libc::ENOBUFS) && send(&mut loans));
        assert!(shared.take_note().unwrap().contains("ulimit -l"));
        assert!(loans.refused(libc::EOPNOTSUPP) && !send(&mut loans));
    }
}
