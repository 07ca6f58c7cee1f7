//! Turning what the connections need into requests.

use std::io;
use std::os::fd::AsRawFd;

use io_uring::opcode::{self, Send, SendMsg, SendMsgZc, SendZc};
use io_uring::squeue::{Entry, Flags};
use io_uring::types::Fd;

use super::UringDriver;
use super::connection::{Op, State, Tag};
use crate::clock::now_ns;
use crate::driver::outgoing::SendArgs::{Plain, Vectored};
use crate::driver::{ConnectionId, Events};

impl UringDriver {
    /// Queues the listed connections' requests. Returns whether it reported an event.
    pub(super) fn queue_requests(
        &mut self,
        may_sleep: bool,
        events: &mut dyn Events,
    ) -> io::Result<bool> {
        // When buffers run short the first connection to receive gets them, so the first place rotates.
        self.rotation = self.rotation.wrapping_add(1);
        if self.listed.len() > 1 {
            let places = self.rotation % self.listed.len();
            self.listed.rotate_left(places);
        }
        let unsignaled =
            may_sleep && self.ring.features.unsignaled_sends && !self.listed.is_empty();
        let unsignaled_ns = unsignaled.then(now_ns);
        let mut reported = false;
        while let Some(&id) = self.listed.front() {
            if self.ring.free_entries() < Op::ALL.len() {
                self.ring.enter(0)?;
                if self.ring.free_entries() < Op::ALL.len() {
                    break;
                }
            }
            self.listed.pop_front();
            self.connections[id].listed = false;
            if let Err(cause) = self.queue_link_requests(id, unsignaled_ns, events) {
                self.fail(id, cause, now_ns(), events);
                reported = true;
            }
        }
        Ok(reported)
    }

    fn queue_link_requests(
        &mut self,
        id: ConnectionId,
        unsignaled_ns: Option<u64>,
        events: &dyn Events,
    ) -> io::Result<()> {
        if self.connections[id].closing.is_some() && !self.finish_closing(id) {
            return Ok(());
        }
        let connection = &mut self.connections[id];
        match (connection.state, &connection.socket) {
            (State::Opened, Some(socket)) => {
                self.ring.set_file(id, socket.as_raw_fd())?;
                connection.state = State::Connecting;
                self.queue_writable(id);
            }
            (State::Connected, _) => {
                let receiving = connection.in_kernel(Op::Receive) || connection.in_kernel(Op::Skip);
                if connection.sending
                    && !connection.in_kernel(Op::Send)
                    && !connection.in_kernel(Op::Writable)
                {
                    let unsignaled_ns = unsignaled_ns.filter(|_| !events.awaits_sent(id));
                    if self.config.is_udp() {
                        self.queue_datagrams(id, unsignaled_ns);
                    } else {
                        self.queue_send(id, unsignaled_ns);
                    }
                }
                if !receiving {
                    self.queue_receive(id, events);
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Lets go of a closed connection, or hurries its requests along and returns false.
    fn finish_closing(&mut self, id: ConnectionId) -> bool {
        let connection = &mut self.connections[id];
        if connection.is_idle() {
            // On failure the slot keeps a dead socket until the next one replaces it.
            let _ = self.ring.set_file(id, -1);
            connection.closing = None;
            connection.outgoing.clear();
            connection.datagrams.clear();
            return true;
        }
        if let Some(closing) = connection.closing.as_mut().filter(|closing| !closing.cancelled) {
            closing.cancelled = true;
            let generation = closing.generation;
            for op in Op::ALL.into_iter().filter(|&op| connection.in_kernel(op)) {
                let slot = connection.outgoing.pinned.current().filter(|_| op == Op::Send);
                let tag =
                    Tag { connection: id, generation, op, message: slot.map_or(0, |it| it + 1) };
                let cancel = opcode::AsyncCancel::new(tag.pack());
                // SAFETY: a cancellation refers to no memory.
                unsafe { self.ring.push(&cancel.build().user_data(Tag::NONE)) };
            }
        }
        false
    }

    pub(super) fn queue_writable(&mut self, id: ConnectionId) {
        let writable = opcode::PollAdd::new(self.fd(id), libc::POLLOUT as u32);
        self.push(id, Op::Writable, writable.build());
    }

    /// A send's completion would end the sleep that follows it. An unsignaled one posts none if the
    /// kernel takes it whole, and fails at once if not, so its fate is known after the enter.
    fn queue_send(&mut self, id: ConnectionId, unsignaled_ns: Option<u64>) {
        let fd = self.fd(id);
        let connection = &mut self.connections[id];
        let slot = connection.outgoing.pinned.current();
        connection.unsignaled_ns = unsignaled_ns.filter(|_| {
            slot.is_none() && !connection.congested && connection.outgoing.fits_one_send()
        });
        let (mut flags, mut entry_flags) = (libc::MSG_NOSIGNAL, Flags::empty());
        if connection.unsignaled_ns.is_some() {
            flags |= libc::MSG_DONTWAIT | libc::MSG_WAITALL;
            entry_flags = Flags::SKIP_SUCCESS;
            self.unsignaled.push(id);
        }
        if let Some(slot) = slot {
            connection.outgoing.pinned.count_send(slot);
        }
        let entry = match (connection.outgoing.next_send(), slot) {
            (Plain { start, len }, None) => Send::new(fd, start, len).flags(flags).build(),
            (Plain { start, len }, _) => SendZc::new(fd, start, len).flags(flags).build(),
            (Vectored(parts), None) => SendMsg::new(fd, parts).flags(flags as u32).build(),
            (Vectored(parts), _) => SendMsgZc::new(fd, parts).flags(flags as u32).build(),
        };
        self.push_message(id, Op::Send, slot.map_or(0, |it| it + 1), entry.flags(entry_flags));
    }

    /// The connection's slot in the file table, which `push` marks as such, or else its descriptor.
    pub(super) fn fd(&self, id: ConnectionId) -> Fd {
        if self.ring.features.registered_files {
            return Fd(id as i32);
        }
        Fd(self.connections[id].socket.as_ref().map_or(-1, AsRawFd::as_raw_fd))
    }

    pub(super) fn push(&mut self, id: ConnectionId, op: Op, entry: Entry) {
        self.push_message(id, op, 0, entry);
    }

    pub(super) fn push_message(
        &mut self,
        id: ConnectionId,
        op: Op,
        message: usize,
        mut entry: Entry,
    ) {
        if self.ring.features.registered_files {
            entry = entry.flags(Flags::FIXED_FILE);
        }
        let connection = &mut self.connections[id];
        connection.set_in_kernel(op, true);
        entry.set_user_data(
            Tag { connection: id, generation: connection.generation, op, message }.pack(),
        );
        // SAFETY: entries point into the connection's `outgoing`, `datagrams` or header, or `buffers`.
        // That is not moved, changed or freed, even by `Drop`, while marked as in the kernel.
        unsafe { self.ring.push(&entry) };
    }
}
