//! Deadlines for epoll, whose own timeouts are whole milliseconds.

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::{io, ptr};

use crate::clock::timespec;

/// A timerfd to watch edge-triggered: each expiry is an edge, so it is never read.
pub(super) struct Timer {
    fd: OwnedFd,
    set_for_ns: u64,
}

impl Timer {
    pub(super) fn new() -> io::Result<Self> {
        let flags = libc::TFD_NONBLOCK | libc::TFD_CLOEXEC;
        // SAFETY: the call takes no pointer.
        let fd = unsafe { libc::timerfd_create(libc::CLOCK_MONOTONIC, flags) };
        if fd < 0 {
            return Err(io::Error::last_os_error());
        }
        // SAFETY: the descriptor is new, so nothing else owns it.
        Ok(Self { fd: unsafe { OwnedFd::from_raw_fd(fd) }, set_for_ns: 0 })
    }

    /// Makes the timer ring at `deadline_ns` or sooner. Returns whether that took a system call.
    pub(super) fn ring_by(&mut self, deadline_ns: u64, now_ns: u64) -> io::Result<bool> {
        // A timeout recedes with each reply. One early wake-up is cheaper than following it.
        if now_ns < self.set_for_ns && self.set_for_ns <= deadline_ns {
            return Ok(false);
        }
        let setting =
            libc::itimerspec { it_interval: timespec(0), it_value: timespec(deadline_ns) };
        let (fd, flags) = (self.as_raw_fd(), libc::TFD_TIMER_ABSTIME);
        // SAFETY: `setting` is valid to read, and the old setting is not asked for.
        if unsafe { libc::timerfd_settime(fd, flags, &setting, ptr::null_mut()) } != 0 {
            return Err(io::Error::last_os_error());
        }
        self.set_for_ns = deadline_ns;
        Ok(true)
    }
}

impl AsRawFd for Timer {
    fn as_raw_fd(&self) -> RawFd {
        self.fd.as_raw_fd()
    }
}
