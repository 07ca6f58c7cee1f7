//! Receiving many datagrams in one system call.

use std::os::fd::RawFd;
use std::{array, io, ptr};

use crate::buffer::Pages;
use crate::clock::now_ns;
use crate::driver::ancillary::ControlBuffer;
use crate::driver::sys::{Plain, check};
use crate::driver::{Arrival, ConnectionId, Events};

/// UDP carries nothing larger, so no datagram is ever cut short.
pub(in crate::driver) const MAX_DATAGRAM_BYTES: usize = 64 << 10;
const SLOTS: usize = 32;

pub(in crate::driver) struct UdpReceiver {
    memory: Pages,
    parts: [libc::iovec; SLOTS],
    messages: [libc::mmsghdr; SLOTS],
    /// Empty unless stamps are wanted.
    controls: Vec<ControlBuffer>,
}

impl UdpReceiver {
    pub(in crate::driver) fn new(stamps: bool) -> Box<Self> {
        let controls = vec![ControlBuffer::EMPTY; if stamps { SLOTS } else { 0 }];
        let memory = Pages::new(SLOTS * MAX_DATAGRAM_BYTES);
        let parts = array::from_fn(|slot| libc::iovec {
            iov_base: memory.start().wrapping_add(slot * MAX_DATAGRAM_BYTES).cast(),
            iov_len: MAX_DATAGRAM_BYTES,
        });
        Box::new(Self { memory, parts, controls, messages: [Plain::zeroed(); SLOTS] })
    }

    /// Reports datagrams that are waiting, without blocking. Returns whether more may be.
    pub(in crate::driver) fn receive(
        &mut self,
        fd: RawFd,
        connection: ConnectionId,
        events: &mut dyn Events,
    ) -> io::Result<bool> {
        for (message, part) in self.messages.iter_mut().zip(&mut self.parts) {
            (message.msg_hdr.msg_iov, message.msg_hdr.msg_iovlen) = (part, 1);
        }
        for (message, control) in self.messages.iter_mut().zip(&mut self.controls) {
            control.attach(&mut message.msg_hdr);
        }
        let (messages, flags) = (self.messages.as_mut_ptr(), libc::MSG_DONTWAIT as _);
        // SAFETY: each message points to its own slot of `memory`, which nothing else borrows.
        let result = unsafe { libc::recvmmsg(fd, messages, SLOTS as _, flags, ptr::null_mut()) };
        let count = match check(result) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(false),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(true),
            count => count?,
        };
        let now_ns = now_ns();
        let slots = self.memory.chunks(MAX_DATAGRAM_BYTES);
        for (index, (message, slot)) in self.messages[..count].iter().zip(slots).enumerate() {
            if let Some(ControlBuffer(control)) = self.controls.get(index) {
                events.arrived(connection, Arrival::parse(control));
            }
            events.datagram(connection, &slot[..message.msg_len as usize], now_ns);
        }
        Ok(count == SLOTS)
    }
}
