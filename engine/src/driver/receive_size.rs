//! How much to ask for in a connection's next receive, and whether to look at it.

use super::{ConnectionId, Events};

/// Enough for the head of a reply, yet little to copy.
const HEAD_BYTES: usize = 4096;
/// Copying less than this is cheaper than a further receive.
const MIN_SKIP_BYTES: usize = 4096;
const MAX_SKIP_BYTES: usize = 1 << 30;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum ReceiveMode {
    Copy(usize),
    /// Have the kernel drop the bytes, with `MSG_TRUNC`.
    Skip(usize),
}

impl ReceiveMode {
    pub(super) fn len(self) -> usize {
        let (Self::Copy(len) | Self::Skip(len)) = self;
        len
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct ReceiveSizer {
    discard: bool,
    buffer_bytes: usize,
    copy_bytes: usize,
}

impl ReceiveSizer {
    pub(super) fn new(discard: bool, buffer_bytes: usize) -> Self {
        let copy_bytes = if discard { HEAD_BYTES.min(buffer_bytes) } else { buffer_bytes };
        Self { discard, buffer_bytes, copy_bytes }
    }

    pub(super) fn next(&mut self, connection: ConnectionId, events: &dyn Events) -> ReceiveMode {
        let skippable = if self.discard { events.skippable(connection) } else { 0 };
        if skippable < MIN_SKIP_BYTES {
            return ReceiveMode::Copy(self.copy_bytes);
        }
        self.copy_bytes = HEAD_BYTES.min(self.buffer_bytes);
        ReceiveMode::Skip(skippable.min(MAX_SKIP_BYTES))
    }

    /// Full pieces with nothing to skip are a run of small replies, best taken in larger pieces.
    pub(super) fn copied(&mut self, len: usize) {
        if len == self.copy_bytes {
            self.copy_bytes = (2 * len).min(self.buffer_bytes);
        }
    }
}
