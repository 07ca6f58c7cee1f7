//! The mio driver over TCP.

use std::io::{self, ErrorKind};
use std::os::fd::RawFd;
use std::ptr;

use super::{MioDriver, RECEIVES_PER_TURN};
use crate::clock::now_ns;
use crate::driver::ancillary::RecvHeader;
use crate::driver::outgoing::{Outgoing, SendArgs};
use crate::driver::receive_size::ReceiveMode;
use crate::driver::sys::check;
use crate::driver::{ConnectionId, Events};

impl MioDriver {
    pub(super) fn flush_stream(&mut self, id: ConnectionId, fd: RawFd, events: &mut dyn Events) {
        let connection = &mut self.connections[id];
        if !connection.sending {
            return;
        }
        loop {
            self.syscalls += 1;
            let handed_over_ns = now_ns();
            match send(fd, &mut connection.outgoing) {
                Ok(len) if connection.outgoing.advance(len) => {
                    connection.outgoing.clear();
                    connection.sending = false;
                    return events.sent(id, handed_over_ns);
                }
                Ok(_) => {}
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => return,
                Err(error) => return self.fail(id, error, events),
            }
        }
    }

    /// Returns whether more bytes may be waiting.
    pub(super) fn receive_stream(&mut self, id: ConnectionId, events: &mut dyn Events) -> bool {
        let connection = &mut self.connections[id];
        let Some(fd) = connection.fd() else { return false };
        let mut receives = 0..RECEIVES_PER_TURN;
        let cause = loop {
            if receives.next().is_none() {
                return true;
            }
            let mode = connection.sizer.next(id, events);
            self.syscalls += 1;
            let mut header = self.config.extras.stamps.then(RecvHeader::new);
            let len = match receive(fd, mode, &mut self.buffer, header.as_mut()) {
                Ok(0) => break Some(ErrorKind::UnexpectedEof.into()),
                Ok(len) => len,
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) if error.kind() == ErrorKind::WouldBlock => break None,
                Err(error) => break Some(error),
            };
            if let Some(header) = &header {
                events.arrived(id, header.arrival());
            }
            // The bytes may have come after epoll returned, so each receive has its own time.
            if let ReceiveMode::Skip(_) = mode {
                events.skipped(id, len, now_ns());
            } else {
                connection.sizer.copied(len);
                events.received(id, &self.buffer[..len], now_ns());
            }
            if len < mode.len() && !connection.ending {
                break None;
            }
        };
        match cause {
            Some(cause) => self.fail(id, cause, events),
            None => {
                let steps = self.sleeps && self.config.discard_reads;
                let skippable = if steps { events.skippable(id) } else { 0 };
                self.syscalls += connection.low_water.await_step(fd, skippable);
            }
        }
        false
    }
}

/// Not rustix's, which takes slices: these arguments are shared with io_uring, and so are pointers.
fn send(fd: RawFd, outgoing: &mut Outgoing) -> io::Result<usize> {
    let slot = outgoing.pinned.current();
    let flags = libc::MSG_NOSIGNAL | slot.map_or(0, |_| libc::MSG_ZEROCOPY);
    // SAFETY: the arguments point into `outgoing`, which is borrowed for the length of the call and
    // keeps a pinned batch until it is released.
    let outcome = check(unsafe {
        match outgoing.next_send() {
            SendArgs::Plain { start, len } => libc::send(fd, start.cast(), len as usize, flags),
            SendArgs::Vectored(message) => libc::sendmsg(fd, message, flags),
        }
    });
    match (slot, outcome.as_ref().map_err(io::Error::raw_os_error)) {
        (Some(slot), Ok(_)) => outgoing.pinned.count_send(slot),
        (Some(_), Err(Some(errno))) if outgoing.pinned.refused(errno) => return Ok(0),
        _ => {}
    }
    outcome
}

/// Not rustix's, which wants a buffer even for bytes to drop, and hides the stamps.
fn receive(
    fd: RawFd,
    mode: ReceiveMode,
    buffer: &mut [u8],
    header: Option<&mut RecvHeader>,
) -> io::Result<usize> {
    let (start, flags) = match mode {
        ReceiveMode::Copy(len) => (buffer[..len].as_mut_ptr(), 0),
        ReceiveMode::Skip(_) => (ptr::null_mut(), libc::MSG_TRUNC),
    };
    // SAFETY: a copy stays within `buffer`, and with `MSG_TRUNC` TCP writes nothing.
    check(unsafe {
        match header {
            Some(header) => libc::recvmsg(fd, header.prepare(start, mode.len()), flags),
            None => libc::recv(fd, start.cast(), mode.len(), flags),
        }
    })
}
