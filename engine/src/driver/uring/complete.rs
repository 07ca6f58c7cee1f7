//! Turning completions into events.

use std::io::{self, ErrorKind};
use std::mem;
use std::os::fd::AsRawFd;

use io_uring::cqueue;

use super::UringDriver;
use super::connection::{Op, State, Tag};
use super::ring::Completion;
use crate::clock;
use crate::driver::ancillary::enable_stamps;
use crate::driver::{ConnectionId, Events};

/// Parsing this much takes long enough to be worth a new reading of the clock.
const LARGE_CHUNK_BYTES: i32 = 16 << 10;

impl UringDriver {
    pub(super) fn report_completions(&mut self, events: &mut dyn Events) {
        // Asked first: it vouches only for what is reaped afterwards.
        let flushed = self.unsignaled.is_empty() || self.ring.is_flushed();
        let mut completions = mem::take(&mut self.completions);
        self.ring.reap(&mut completions);
        if self.config.zero_copy() {
            completions.retain_mut(|done| self.complete_zero_copy(done));
        }
        if self.config.is_udp() {
            self.report_datagram_sends(&mut completions, flushed, events);
        } else if !self.unsignaled.is_empty() {
            self.report_unsignaled_sends(&completions, flushed, events);
        }
        if !completions.is_empty() {
            let mut now_ns = clock::now_ns();
            for completion in completions.drain(..) {
                let Some(tag) = Tag::unpack(completion.user_data) else { continue };
                if tag.op == Op::Receive && completion.result >= LARGE_CHUNK_BYTES {
                    now_ns = clock::now_ns();
                }
                self.complete(tag, completion, now_ns, events);
            }
        }
        self.completions = completions;
    }

    /// A zero-copy send completes, and later releases its bytes. This makes the first look like any
    /// other send's completion, and returns false for the second.
    fn complete_zero_copy(&mut self, done: &mut Completion) -> bool {
        let tag = Tag::unpack(done.user_data).filter(|tag| tag.op == Op::Send && tag.message > 0);
        let Some(tag) = tag else { return true };
        let pinned = &mut self.connections[tag.connection].outgoing.pinned;
        let flags = mem::take(&mut done.flags);
        if !cqueue::more(flags) {
            pinned.release(tag.message - 1, 1);
        }
        if cqueue::notif(flags) {
            return false;
        }
        if done.result < 0 && pinned.refused(-done.result) {
            done.result = -libc::EINTR;
        }
        true
    }

    /// Once the ring is `flushed`, an unsignaled send with no completion has gone out whole.
    fn report_unsignaled_sends(
        &mut self,
        completions: &[Completion],
        flushed: bool,
        events: &mut dyn Events,
    ) {
        let tags = completions.iter().filter_map(|completion| Tag::unpack(completion.user_data));
        for tag in tags.filter(|tag| tag.op == Op::Send) {
            self.connections[tag.connection].unsignaled_ns = None;
        }
        if !flushed {
            return self.unsignaled.retain(|&id| self.connections[id].unsignaled_ns.is_some());
        }
        while let Some(id) = self.unsignaled.pop() {
            let connection = &mut self.connections[id];
            let Some(handed_over_ns) = connection.unsignaled_ns.take() else { continue };
            connection.set_in_kernel(Op::Send, false);
            if connection.closing.is_some() {
                self.list(id);
            } else {
                self.finish_batch(id, handed_over_ns, events);
            }
        }
    }

    fn complete(&mut self, tag: Tag, done: Completion, now_ns: u64, events: &mut dyn Events) {
        let (id, buffer) = (tag.connection, cqueue::buffer_select(done.flags));
        let connection = &mut self.connections[id];
        let current = tag.generation == connection.generation;
        if !cqueue::more(done.flags) {
            connection.set_in_kernel(tag.op, false);
            if tag.op != Op::Send || !current {
                self.list(id);
            }
        }
        if current {
            let stamps = self.config.extras.stamps;
            if stamps && matches!(tag.op, Op::Receive | Op::Skip) && !self.ring.features.multishot {
                events.arrived(id, self.headers[id].arrival());
            }
            let outcome = match (tag.op, usize::try_from(done.result)) {
                (Op::Writable, _) if self.connections[id].state == State::Connected => Ok(()),
                (Op::Writable, _) => self.finish_connect(id, done.result, now_ns, events),
                (_, Err(_)) => self.retry(id, tag.op, -done.result),
                (Op::Send, Ok(len)) => {
                    self.advance_send(id, len, now_ns, events);
                    Ok(())
                }
                (Op::Receive, Ok(_)) => self.report_received(id, done, now_ns, events),
                (Op::Skip, Ok(0)) => Err(ErrorKind::UnexpectedEof.into()),
                (Op::Skip, Ok(len)) => {
                    events.skipped(id, len, now_ns);
                    Ok(())
                }
            };
            if let Err(cause) = outcome {
                self.fail(id, cause, now_ns, events);
            }
        }
        if let Some(buffer) = buffer {
            self.buffers.recycle(buffer);
        }
    }

    fn finish_connect(
        &mut self,
        id: ConnectionId,
        result: i32,
        now_ns: u64,
        events: &mut dyn Events,
    ) -> io::Result<()> {
        if result < 0 {
            return Err(io::Error::from_raw_os_error(-result));
        }
        let connection = &mut self.connections[id];
        let socket = connection.socket.as_ref().ok_or(ErrorKind::NotConnected)?;
        socket.take_error()?.map_or(Ok(()), Err)?;
        // Older kernels fail a request on a non-blocking socket where they should wait.
        socket.set_nonblocking(false)?;
        if self.config.extras.stamps {
            enable_stamps(socket.as_raw_fd(), self.config.transport)?;
        }
        connection.state = State::Connected;
        events.connected(id, now_ns);
        Ok(())
    }

    /// Has the request made again, unless `errno` ends the connection.
    fn retry(&mut self, id: ConnectionId, op: Op, errno: i32) -> io::Result<()> {
        if !matches!(errno, libc::ENOBUFS | libc::EAGAIN | libc::EINTR) {
            return Err(io::Error::from_raw_os_error(errno));
        }
        self.connections[id].congested |= op == Op::Send;
        self.list(id);
        Ok(())
    }

    fn advance_send(&mut self, id: ConnectionId, len: usize, now_ns: u64, events: &mut dyn Events) {
        if self.connections[id].outgoing.advance(len) {
            self.finish_batch(id, now_ns, events);
        } else {
            self.connections[id].congested = true;
            self.list(id);
        }
    }

    fn finish_batch(&mut self, id: ConnectionId, now_ns: u64, events: &mut dyn Events) {
        let connection = &mut self.connections[id];
        connection.outgoing.clear();
        connection.sending = false;
        events.sent(id, now_ns);
    }
}
