//! How much to ask for in a connection's next receive, whether to look at it, and how much of
//! it to await.

use std::os::fd::RawFd;

use super::sys::set_option;
use super::{ConnectionId, Events};

/// Enough for the head of a reply, yet little to copy.
const HEAD_BYTES: usize = 4096;
/// Copying less than this is cheaper than a further receive.
const MIN_SKIP_BYTES: usize = 4096;
const MAX_SKIP_BYTES: usize = 1 << 30;
/// A long reply is awaited in steps of this size, but for its end: dropping takes time, and the
/// reply is stamped only afterwards.
const STEP_BYTES: usize = 384 << 10;
const END_BYTES: usize = 64 << 10;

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
    /// What the shard has asked for, and what the socket has. 0 is the kernel's default.
    pub(super) asked_low_water: usize,
    low_water: usize,
}

impl ReceiveSizer {
    pub(super) fn new(discard: bool, buffer_bytes: usize) -> Self {
        let copy_bytes = if discard { HEAD_BYTES.min(buffer_bytes) } else { buffer_bytes };
        Self { discard, buffer_bytes, copy_bytes, asked_low_water: 0, low_water: 0 }
    }

    pub(super) fn next(&mut self, connection: ConnectionId, events: &dyn Events) -> ReceiveMode {
        let skippable = if self.discard { events.skippable(connection) } else { 0 };
        if skippable < MIN_SKIP_BYTES {
            return ReceiveMode::Copy(self.copy_bytes);
        }
        self.copy_bytes = HEAD_BYTES.min(self.buffer_bytes);
        ReceiveMode::Skip(skippable.min(MAX_SKIP_BYTES))
    }

    /// Call it before awaiting the connection. Steps save wake-ups, so they are for a shard that
    /// `sleeps`. Returns how many system calls it made.
    pub(super) fn update_low_water(
        &mut self,
        fd: RawFd,
        connection: ConnectionId,
        events: &dyn Events,
        sleeps: bool,
    ) -> u64 {
        let skippable = if self.discard && sleeps { events.skippable(connection) } else { 0 };
        let step_bytes = skippable.saturating_sub(END_BYTES).min(STEP_BYTES);
        self.set_low_water(fd, if step_bytes > END_BYTES { step_bytes } else { 0 })
    }

    pub(super) fn set_low_water(&mut self, fd: RawFd, step_bytes: usize) -> u64 {
        let bytes = step_bytes.max(self.asked_low_water);
        if std::mem::replace(&mut self.low_water, bytes) == bytes {
            return 0;
        }
        // A socket that refuses has kept the default, and so reports every byte.
        let _ = set_option(fd, libc::SOL_SOCKET, libc::SO_RCVLOWAT, bytes.max(1) as i32);
        1
    }

    pub(super) fn has_low_water(&self) -> bool {
        self.low_water > 0
    }

    /// For a new socket.
    pub(super) fn reset(&mut self) {
        (self.asked_low_water, self.low_water) = (0, 0);
    }

    /// Full pieces with nothing to skip are a run of small replies, best taken in larger pieces.
    pub(super) fn copied(&mut self, len: usize) {
        if len == self.copy_bytes {
            self.copy_bytes = (2 * len).min(self.buffer_bytes);
        }
    }
}
