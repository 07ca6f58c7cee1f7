//! The mio driver over UDP: `sendmmsg` and `recvmmsg`.

use std::io;
use std::os::fd::RawFd;

use mio::unix::SourceFd;
use mio::{Interest, Token};

use super::{MioDriver, RECEIVES_PER_TURN};
use crate::clock::now_ns;
use crate::driver::udp::Retry;
use crate::driver::{ConnectionId, Events};

const MAX_MESSAGES: usize = libc::UIO_MAXIOV as usize;

impl MioDriver {
    pub(super) fn flush_datagrams(&mut self, id: ConnectionId, fd: RawFd, events: &mut dyn Events) {
        let outcome = if self.connections[id].sending {
            self.send_datagrams(id, fd, events)
        } else {
            self.watch_writable(id, fd, false)
        };
        if let Err(cause) = outcome {
            self.fail(id, cause, events);
        }
    }

    fn send_datagrams(
        &mut self,
        id: ConnectionId,
        fd: RawFd,
        events: &mut dyn Events,
    ) -> io::Result<()> {
        let connection = &mut self.connections[id];
        let mut handed_over_ns = now_ns();
        while !connection.datagrams.is_done() {
            let messages = connection.datagrams.next_round(MAX_MESSAGES);
            let count = messages.len();
            self.syscalls += 1;
            // SAFETY: the messages point into `connection.datagrams`, which is unchanged meanwhile.
            let result = unsafe { libc::sendmmsg(fd, messages.as_mut_ptr(), count as _, 0) };
            if let Ok(taken) = usize::try_from(result) {
                connection.datagrams.put_back(taken..count);
            } else {
                let retry = connection.datagrams.refused(0, io::Error::last_os_error())?;
                connection.datagrams.put_back(1..count);
                if retry == Retry::AfterBackoff {
                    self.backoff.add(id);
                }
                if retry != Retry::Now {
                    return self.watch_writable(id, fd, retry == Retry::WhenWritable);
                }
            }
            if !connection.datagrams.is_done() {
                handed_over_ns = now_ns();
            }
        }
        connection.datagrams.clear();
        connection.sending = false;
        events.sent(id, handed_over_ns);
        self.watch_writable(id, fd, false)
    }

    /// Every datagram that leaves is an edge, so a socket is watched for room only while it is full.
    fn watch_writable(&mut self, id: ConnectionId, fd: RawFd, watch: bool) -> io::Result<()> {
        if std::mem::replace(&mut self.connections[id].watching_writable, watch) == watch {
            return Ok(());
        }
        let interest =
            if watch { Interest::READABLE | Interest::WRITABLE } else { Interest::READABLE };
        self.syscalls += 1;
        self.poll.registry().reregister(&mut SourceFd(&fd), Token(id), interest)
    }

    /// Returns whether more may be waiting.
    pub(super) fn receive_datagrams(&mut self, id: ConnectionId, events: &mut dyn Events) -> bool {
        let (Some(fd), Some(receiver)) = (self.connections[id].fd(), &mut self.receiver) else {
            return false;
        };
        for _ in 0..RECEIVES_PER_TURN {
            self.syscalls += 1;
            match receiver.receive(fd, id, events) {
                Ok(true) => {}
                Ok(false) => return false,
                Err(cause) => {
                    self.fail(id, cause, events);
                    return false;
                }
            }
        }
        true
    }
}
