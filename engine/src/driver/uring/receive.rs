//! Asking for a connection's next bytes, and reporting them. Only `recvmsg` brings the kernel's stamps.

use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::ptr;

use io_uring::types::RecvMsgOut;
use io_uring::{cqueue, opcode};

use super::UringDriver;
use super::buffers::BUFFER_GROUP;
use super::connection::{Connection, Op};
use super::ring::Completion;
use crate::driver::receive_size::ReceiveMode;
use crate::driver::{Arrival, ConnectionId, Events};

const RECVSEND_POLL_FIRST: u16 = 1;

impl UringDriver {
    pub(super) fn queue_receive(&mut self, id: ConnectionId, events: &dyn Events) {
        let (fd, header) = (self.fd(id), self.headers.get_mut(id));
        if self.ring.features.multishot {
            let entry = match header.map(|header| header.prepare(ptr::null_mut(), 0)) {
                Some(message) => opcode::RecvMsgMulti::new(fd, message, BUFFER_GROUP).build(),
                None => opcode::RecvMulti::new(fd, BUFFER_GROUP).build(),
            };
            return self.push(id, Op::Receive, entry);
        }
        let Connection { socket, low_water, .. } = &mut self.connections[id];
        let steps = self.sleeps && self.config.discard_reads;
        let skippable = if steps { events.skippable(id) } else { 0 };
        self.ring.syscalls +=
            socket.as_ref().map_or(0, |it| low_water.await_step(it.as_raw_fd(), skippable));
        // Only a poll heeds the mark. The flag is older than deferred task work.
        let polls_first = low_water.is_raised() && self.ring.features.defer_taskrun;
        let priority = if polls_first { RECVSEND_POLL_FIRST } else { 0 };
        let (op, start, len, flags) = match self.connections[id].sizer.next(id, events) {
            ReceiveMode::Copy(len) => (Op::Receive, self.buffers.start_of(id), len, 0),
            ReceiveMode::Skip(len) => (Op::Skip, ptr::null_mut(), len, libc::MSG_TRUNC),
        };
        let entry = match header.map(|header| header.prepare(start, len)) {
            Some(message) => opcode::RecvMsg::new(fd, message).flags(flags as u32).build(),
            None => opcode::Recv::new(fd, start, len as u32).flags(flags).ioprio(priority).build(),
        };
        self.push(id, op, entry);
    }

    /// Reports the bytes of a receive that succeeded.
    pub(super) fn report_received(
        &mut self,
        id: ConnectionId,
        done: Completion,
        now_ns: u64,
        events: &mut dyn Events,
    ) -> io::Result<()> {
        let (buffer, len) = (cqueue::buffer_select(done.flags), done.result as usize);
        let index = buffer.map_or(id, usize::from);
        // An empty datagram may come with no buffer.
        // SAFETY: the completion reports the bytes, and the buffer is recycled only afterwards.
        let mut bytes = if len == 0 { &[] } else { unsafe { self.buffers.filled(index, len) } };
        // A multishot `recvmsg` puts a header and the stamps in the buffer, before the data.
        let message;
        if let (Some(header), Some(_)) = (self.headers.get(id), buffer) {
            message = RecvMsgOut::parse(bytes, header.message()).or(Err(ErrorKind::InvalidData))?;
            events.arrived(id, Arrival::parse(message.control_data()));
            bytes = message.payload_data();
        }
        if self.config.is_udp() {
            events.datagram(id, bytes, now_ns);
            if let (Some(receiver), Some(socket)) =
                (&mut self.receiver, &self.connections[id].socket)
            {
                self.ring.syscalls += 1;
                receiver.receive(socket.as_raw_fd(), id, events)?;
            }
        } else if bytes.is_empty() {
            return Err(ErrorKind::UnexpectedEof.into());
        } else {
            self.connections[id].sizer.copied(len);
            events.received(id, bytes, now_ns);
        }
        Ok(())
    }
}
