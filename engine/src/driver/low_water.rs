//! How many bytes a socket gathers before it reports them.

use std::os::fd::RawFd;

use super::sys::set_option;

/// A long reply is awaited in steps of this size, but for its end: dropping takes time, and the
/// reply is stamped only afterwards.
const STEP_BYTES: usize = 384 << 10;
const END_BYTES: usize = 64 << 10;

/// 0 is the kernel's default. Each method returns how many system calls it made.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct LowWater {
    /// What the shard has asked for, and what the socket has.
    asked_bytes: usize,
    bytes: usize,
}

impl LowWater {
    pub(super) fn ask(&mut self, fd: RawFd, bytes: usize) -> u64 {
        self.asked_bytes = bytes;
        self.await_step(fd, 0)
    }

    /// Call it before awaiting the connection, with how many bytes a shard that sleeps will drop.
    pub(super) fn await_step(&mut self, fd: RawFd, skippable: usize) -> u64 {
        let step_bytes = skippable.saturating_sub(END_BYTES).min(STEP_BYTES);
        let bytes = self.asked_bytes.max(if step_bytes > END_BYTES { step_bytes } else { 0 });
        if std::mem::replace(&mut self.bytes, bytes) == bytes {
            return 0;
        }
        // A socket that refuses has kept the default, and so reports every byte.
        let _ = set_option(fd, libc::SOL_SOCKET, libc::SO_RCVLOWAT, bytes.max(1) as i32);
        1
    }

    pub(super) fn is_raised(&self) -> bool {
        self.bytes > 0
    }
}
