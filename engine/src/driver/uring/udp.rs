//! The io_uring driver over UDP. A connection sends in rounds, with a request for each message.
//!
//! No send waits in the kernel, so a round is over as soon as it has been submitted.

use std::io;

use io_uring::opcode;
use io_uring::squeue::Flags;

use super::UringDriver;
use super::connection::{Op, Tag};
use super::ring::Completion;
use crate::clock::now_ns;
use crate::driver::udp::Retry;
use crate::driver::{ConnectionId, Events};

/// A socket that has just been full would refuse most of a longer round.
const CONGESTED_MESSAGES: usize = 16;

impl UringDriver {
    /// With `unsignaled_ns`, the sends may post a completion only if they fail.
    pub(super) fn queue_datagrams(&mut self, id: ConnectionId, unsignaled_ns: Option<u64>) {
        let fd = self.fd(id);
        let connection = &mut self.connections[id];
        if std::mem::replace(&mut connection.retry, Retry::Now) == Retry::WhenWritable {
            return self.queue_writable(id);
        }
        let most = if connection.congested { CONGESTED_MESSAGES } else { Tag::MAX_MESSAGES };
        // One entry is left for the connection's receive.
        let messages = connection.datagrams.next_round(most.min(self.ring.free_entries() - 1));
        let (first, count) = (messages.as_ptr(), messages.len());
        if count == 0 {
            // An empty batch needs a completion too, to be reported as sent.
            connection.unfinished_sends = 1;
            return self.push(id, Op::Send, opcode::Nop::new().build());
        }
        connection.unsignaled_ns = unsignaled_ns.filter(|_| connection.datagrams.is_done());
        connection.unfinished_sends = count;
        let mut flags = Flags::empty();
        if connection.unsignaled_ns.is_some() {
            flags = Flags::SKIP_SUCCESS;
            self.unsignaled.push(id);
        }
        for message in 0..count {
            // An `mmsghdr` starts with its `msghdr`.
            let send = opcode::SendMsg::new(fd, first.wrapping_add(message).cast());
            let entry = send.flags(libc::MSG_DONTWAIT as u32).build().flags(flags);
            self.push_message(id, Op::Send, message, entry);
        }
    }

    /// Deals with the sends among `completions`, and leaves the rest.
    /// Once the ring is `flushed`, an unsignaled send with no completion has gone out.
    pub(super) fn report_datagram_sends(
        &mut self,
        completions: &mut Vec<Completion>,
        flushed: bool,
        events: &mut dyn Events,
    ) {
        completions.retain(|done| {
            let send = Tag::unpack(done.user_data).filter(|tag| tag.op == Op::Send);
            send.map(|tag| self.complete_message(tag, done.result, events)).is_none()
        });
        while let Some(id) = self.unsignaled.pop_if(|_| flushed) {
            if let Some(handed_over_ns) = self.connections[id].unsignaled_ns.take() {
                self.end_round(id, handed_over_ns, events);
            }
        }
    }

    fn complete_message(&mut self, tag: Tag, result: i32, events: &mut dyn Events) {
        let id = tag.connection;
        let connection = &mut self.connections[id];
        if result < 0 && tag.generation == connection.generation {
            match connection.datagrams.refused(tag.message, io::Error::from_raw_os_error(-result)) {
                Ok(retry) => connection.retry = connection.retry.max(retry),
                Err(cause) => self.fail(id, cause, now_ns(), events),
            }
        }
        let connection = &mut self.connections[id];
        connection.unfinished_sends -= 1;
        if connection.unfinished_sends == 0 && connection.unsignaled_ns.is_none() {
            self.end_round(id, now_ns(), events);
        }
    }

    fn end_round(&mut self, id: ConnectionId, handed_over_ns: u64, events: &mut dyn Events) {
        let connection = &mut self.connections[id];
        connection.set_in_kernel(Op::Send, false);
        connection.congested = connection.retry != Retry::Now;
        if connection.closing.is_none() && connection.datagrams.is_done() {
            connection.datagrams.clear();
            connection.sending = false;
            events.sent(id, handed_over_ns);
        } else if connection.retry == Retry::AfterBackoff {
            self.backoff.add(id);
        } else {
            self.list(id);
        }
    }
}
