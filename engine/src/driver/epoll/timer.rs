//! Deadlines for epoll, whose own timeouts are whole milliseconds.

use std::io;
use std::os::fd::OwnedFd;
use std::time::Duration;

use rustix::time::{self, Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec};

/// A timerfd to watch edge-triggered: each expiry is an edge, so it is never read.
pub(super) struct Timer {
    pub fd: OwnedFd,
    set_for_ns: u64,
}

impl Timer {
    pub(super) fn new() -> io::Result<Self> {
        let flags = TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC;
        Ok(Self { fd: time::timerfd_create(TimerfdClockId::Monotonic, flags)?, set_for_ns: 0 })
    }

    /// Makes the timer expire at `deadline_ns` or sooner. Returns whether that took a system call.
    pub(super) fn expire_by(&mut self, deadline_ns: u64, now_ns: u64) -> io::Result<bool> {
        // A timeout recedes with each reply. One early wake-up is cheaper than following it.
        if now_ns < self.set_for_ns && self.set_for_ns <= deadline_ns {
            return Ok(false);
        }
        let it_value = Duration::from_nanos(deadline_ns).try_into().map_err(io::Error::other)?;
        let setting = Itimerspec { it_interval: Timespec::default(), it_value };
        time::timerfd_settime(&self.fd, TimerfdTimerFlags::ABSTIME, &setting)?;
        self.set_for_ns = deadline_ns;
        Ok(true)
    }
}
