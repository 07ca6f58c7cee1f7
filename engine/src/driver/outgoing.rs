//! A batch on its way into the kernel, which may take it in pieces.

use std::rc::Rc;

use super::sys::{Plain, iovec};
use super::zero_copy::{PinnedBatches, ZeroCopy};
use crate::buffer::Batch;

const MAX_PARTS: usize = libc::UIO_MAXIOV as usize;
/// Under the size at which Linux cuts a send.
const MAX_SEND_BYTES: usize = 1 << 30;

pub(super) struct Outgoing {
    batch: Batch,
    /// Point into `batch`, whose bytes stay put when it moves.
    parts: Vec<libc::iovec>,
    parts_sent: usize,
    message: libc::msghdr,
    pub pinned: PinnedBatches,
}

/// The next send. Its pointers hold until the [`Outgoing`] is changed or moved.
pub(super) enum SendArgs {
    Plain { start: *const u8, len: u32 },
    Vectored(*const libc::msghdr),
}

impl Outgoing {
    pub(super) fn new(zero_copy: &Rc<ZeroCopy>) -> Self {
        let (message, pinned) = (Plain::zeroed(), PinnedBatches::new(zero_copy.clone()));
        Self { batch: Batch::default(), parts: Vec::new(), parts_sent: 0, message, pinned }
    }

    pub(super) fn load(&mut self, batch: &mut Batch) {
        self.clear();
        self.batch.take_from(batch);
        self.pinned.begin(&self.batch);
        self.parts.reserve_exact(self.batch.max_segments());
        self.parts.extend(self.batch.segments().map(iovec));
    }

    pub(super) fn clear(&mut self) {
        self.parts.clear();
        self.parts_sent = 0;
        self.pinned.end(&mut self.batch);
        self.batch.clear();
    }

    pub(super) fn next_send(&mut self) -> SendArgs {
        match &mut self.parts[self.parts_sent..] {
            [] => SendArgs::Plain { start: [].as_ptr(), len: 0 },
            &mut [libc::iovec { iov_base, iov_len }] => {
                SendArgs::Plain { start: iov_base.cast(), len: iov_len.min(MAX_SEND_BYTES) as u32 }
            }
            parts => {
                self.message.msg_iov = parts.as_mut_ptr();
                self.message.msg_iovlen = parts.len().min(MAX_PARTS) as _;
                SendArgs::Vectored(&self.message)
            }
        }
    }

    /// Whether the next send is all that is left.
    pub(super) fn fits_one_send(&self) -> bool {
        self.parts.len() - self.parts_sent <= MAX_PARTS && self.batch.total_bytes() < MAX_SEND_BYTES
    }

    /// Notes that the kernel took `len` bytes, and returns whether that was the last of them.
    pub(super) fn advance(&mut self, mut len: usize) -> bool {
        for part in &mut self.parts[self.parts_sent..] {
            if len < part.iov_len {
                part.iov_base = part.iov_base.wrapping_byte_add(len);
                part.iov_len -= len;
                return false;
            }
            len -= part.iov_len;
            self.parts_sent += 1;
        }
        true
    }
}
