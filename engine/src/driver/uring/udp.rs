//! The io_uring driver over UDP. A link sends in rounds, with a request for each message.
//!
//! No send waits in the kernel, so a round is over as soon as it has been submitted.

use std::io;

use io_uring::opcode;
use io_uring::squeue::Flags;

use super::UringDriver;
use super::link::{Op, Tag};
use super::ring::Completion;
use crate::clock::now_ns;
use crate::driver::udp::Retry;
use crate::driver::{Events, LinkId};

/// A socket that has just been full would refuse most of a longer round.
const CONGESTED_MESSAGES: usize = 16;

impl UringDriver {
    /// With `unsignaled_ns`, the sends may post a completion only if they fail.
    pub(super) fn queue_datagrams(&mut self, id: LinkId, unsignaled_ns: Option<u64>) {
        let fd = self.fd(id);
        let link = &mut self.links[id];
        if std::mem::replace(&mut link.retry, Retry::Now) == Retry::WhenWritable {
            return self.queue_writable(id);
        }
        let most = if link.congested { CONGESTED_MESSAGES } else { Tag::MAX_MESSAGES };
        // One entry is left for the link's receive.
        let messages = link.datagrams.next_round(most.min(self.ring.free_entries() - 1));
        let (first, count) = (messages.as_ptr(), messages.len());
        if count == 0 {
            // An empty batch needs a completion too, to be reported as sent.
            link.unfinished_sends = 1;
            return self.push(id, Op::Send, opcode::Nop::new().build());
        }
        link.unsignaled_ns = unsignaled_ns.filter(|_| link.datagrams.is_done());
        link.unfinished_sends = count;
        let mut flags = Flags::empty();
        if link.unsignaled_ns.is_some() {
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
            if let Some(handed_over_ns) = self.links[id].unsignaled_ns.take() {
                self.end_round(id, handed_over_ns, events);
            }
        }
    }

    fn complete_message(&mut self, tag: Tag, result: i32, events: &mut dyn Events) {
        let id = tag.link;
        let link = &mut self.links[id];
        if result < 0 && tag.generation == link.generation {
            match link.datagrams.refused(tag.message, io::Error::from_raw_os_error(-result)) {
                Ok(retry) => link.retry = link.retry.max(retry),
                Err(cause) => self.fail(id, cause, now_ns(), events),
            }
        }
        let link = &mut self.links[id];
        link.unfinished_sends -= 1;
        if link.unfinished_sends == 0 && link.unsignaled_ns.is_none() {
            self.end_round(id, now_ns(), events);
        }
    }

    fn end_round(&mut self, id: LinkId, handed_over_ns: u64, events: &mut dyn Events) {
        let link = &mut self.links[id];
        link.set_in_kernel(Op::Send, false);
        link.congested = link.retry != Retry::Now;
        if link.closing.is_none() && link.datagrams.is_done() {
            link.datagrams.clear();
            link.sending = false;
            events.sent(id, handed_over_ns);
        } else if link.retry == Retry::AfterBackoff {
            self.backoff.add(id);
        } else {
            self.list(id);
        }
    }
}
