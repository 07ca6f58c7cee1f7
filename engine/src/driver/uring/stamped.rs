//! Receiving as usual, but with `recvmsg`, which alone brings the kernel's stamps.

use std::io::{self, ErrorKind};
use std::ptr;

use io_uring::opcode;
use io_uring::types::RecvMsgOut;

use super::UringDriver;
use super::inbox::BUFFER_GROUP;
use super::link::Op;
use crate::driver::intake::Intake;
use crate::driver::{Arrival, Events, LinkId};

impl UringDriver {
    pub(super) fn queue_stamped_receive(&mut self, id: LinkId, events: &dyn Events) {
        let fd = self.fd(id);
        let envelope = &mut self.envelopes[id];
        if self.ring.features.multishot {
            let message = envelope.prepare(ptr::null_mut(), 0);
            let receive = opcode::RecvMsgMulti::new(fd, message, BUFFER_GROUP);
            return self.push(id, Op::Receive, receive.build());
        }
        let intake = self.links[id].plan.next(id, events);
        let (op, start, flags) = match intake {
            Intake::Copy(_) => (Op::Receive, self.inbox.start_of(id), 0),
            Intake::Skip(_) => (Op::Skip, ptr::null_mut(), libc::MSG_TRUNC as u32),
        };
        let receive = opcode::RecvMsg::new(fd, envelope.prepare(start, intake.len()));
        self.push(id, op, receive.flags(flags).build());
    }

    /// A multishot `recvmsg` puts a header and the stamps in the buffer, before the data.
    pub(super) fn report_stamped_buffer(
        &self,
        id: LinkId,
        buffer: usize,
        len: usize,
        now_ns: u64,
        events: &mut dyn Events,
    ) -> io::Result<()> {
        // SAFETY: a completion has just reported the bytes, and the buffer goes back later.
        let bytes = unsafe { self.inbox.filled(buffer, len) };
        let message = RecvMsgOut::parse(bytes, self.envelopes[id].message())
            .map_err(|()| ErrorKind::InvalidData)?;
        events.arrived(id, Arrival::parse(message.control_data()));
        match message.payload_data() {
            bytes if self.is_udp() => events.datagram(id, bytes, now_ns),
            [] => return Err(ErrorKind::UnexpectedEof.into()),
            bytes => events.received(id, bytes, now_ns),
        }
        Ok(())
    }
}
