//! One thread's UDP socket.

mod reply_cache;
mod socket;

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::time::Instant;

use mio::unix::SourceFd;
use mio::{Interest, Registry};
use reply_cache::{Key, ReplyCache};
pub(super) use socket::bind;
use socket::{BATCH, ReceiveBuffer};
use socket2::Socket;

use super::DATAGRAMS;
use super::delay::HeldReply;
use super::recipient::{AddressPair, Recipient};
use super::service::Service;
use crate::headroom::Use;
use crate::responder::Responder;

/// With this much in the service-time queue, further calls wait in the socket or overflow it.
const MAX_HELD_BYTES: usize = 64 << 20;
/// After this many batches, the thread's connections have a turn.
const TURN_BATCHES: usize = 4;

pub(super) struct Endpoint {
    socket: Socket,
    buffer: ReceiveBuffer,
    replies: Replies,
    readable: bool,
    /// Whether the socket was full, and is being watched for room.
    awaits_room: bool,
}

struct Replies {
    responder: Responder,
    reply_cache: ReplyCache,
    bytes: Vec<u8>,
    unsent: Vec<(AddressPair, Range<usize>)>,
    held_bytes: usize,
}

impl Replies {
    fn answer(&mut self, addresses: AddressPair, call: &[u8], service: &mut Service) {
        let start = self.bytes.len();
        // What is not a call gets no reply.
        let Some(is_nfs) = self.run_once(addresses, call) else { return };
        if is_nfs && let Some(delay) = service.queue_or_spin() {
            let bytes = size_of::<HeldReply>() + self.bytes.len() - start;
            if !self.responder.headroom.take(bytes as u64, Use::Calls) {
                // As if the network had lost it.
                return self.bytes.truncate(start);
            }
            let (to, message) =
                (Recipient::Datagram(addresses), self.bytes.drain(start..).collect());
            self.held_bytes += delay.hold(HeldReply { to, message, trailing_zeros: 0 });
        } else {
            self.unsent.push((addresses, start..self.bytes.len()));
        }
    }

    /// Appends the reply, and returns whether it is of NFS. A retry gets the first call's reply.
    fn run_once(&mut self, addresses: AddressPair, call: &[u8]) -> Option<bool> {
        if !self.responder.would_change_files(call) {
            return self.responder.respond_in_full(call, &mut self.bytes);
        }
        let (key, now, start) = (Key::new(addresses.peer, call), Instant::now(), self.bytes.len());
        if let Some(reply) = self.reply_cache.find(&key, now) {
            self.bytes.extend_from_slice(reply);
            return Some(true);
        }
        let is_nfs = self.responder.respond_in_full(call, &mut self.bytes)?;
        if is_nfs {
            if !self.responder.headroom.take(reply_cache::ENTRY_BYTES, Use::Files) {
                self.reply_cache.evict_oldest();
            }
            self.reply_cache.insert(key, &self.bytes[start..], now);
        }
        Some(is_nfs)
    }
}

impl Endpoint {
    pub(super) fn new(socket: Socket, responder: &Responder, poll: &Registry) -> io::Result<Self> {
        poll.register(&mut SourceFd(&socket.as_raw_fd()), DATAGRAMS, Interest::READABLE)?;
        let replies = Replies {
            responder: responder.for_datagrams(),
            reply_cache: ReplyCache::new(reply_cache::CAPACITY),
            bytes: Vec::new(),
            unsent: Vec::new(),
            held_bytes: 0,
        };
        Ok(Self {
            socket,
            buffer: ReceiveBuffer::new(),
            replies,
            readable: false,
            awaits_room: false,
        })
    }

    /// Any event is worth an attempt to receive.
    pub(super) fn on_event(&mut self) {
        self.readable = true;
    }

    pub(super) fn release(&mut self, addresses: AddressPair, reply: &HeldReply) {
        let (start, replies) = (self.replies.bytes.len(), &mut self.replies);
        replies.held_bytes -= reply.memory_bytes();
        replies.bytes.extend_from_slice(&reply.message);
        replies.unsent.push((addresses, start..replies.bytes.len()));
    }

    /// Whether another turn would get somewhere without a new event.
    pub(super) fn has_work(&self) -> bool {
        self.readable && !self.awaits_room && self.replies.held_bytes < MAX_HELD_BYTES
    }

    /// Receives, answers and sends. Returns whether any call or reply was there.
    pub(super) fn serve(&mut self, service: &mut Service, poll: &Registry) -> io::Result<bool> {
        let mut was_busy = !self.replies.unsent.is_empty();
        self.flush(poll)?;
        for _ in 0..TURN_BATCHES {
            if !self.has_work() {
                break;
            }
            self.readable = match self.buffer.receive(&self.socket) {
                Ok(count) => count == BATCH,
                Err(error) if error.kind() == ErrorKind::WouldBlock => false,
                Err(error) if error.kind() == ErrorKind::Interrupted => true,
                Err(error) => return Err(error),
            };
            for (addresses, call) in self.buffer.datagrams() {
                self.replies.answer(addresses, call, service);
                was_busy = true;
            }
            self.flush(poll)?;
        }
        Ok(was_busy)
    }

    fn flush(&mut self, poll: &Registry) -> io::Result<()> {
        let Replies { bytes, unsent, .. } = &mut self.replies;
        let mut sent = 0;
        while sent < unsent.len() {
            match socket::send(&self.socket, bytes, &unsent[sent..]) {
                Ok(count) => sent += count,
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                // One peer that can't be reached loses its reply, and holds up no other.
                Err(_) => sent += 1,
            }
        }
        unsent.drain(..sent);
        let is_full = !unsent.is_empty();
        if !is_full {
            bytes.clear();
        }
        // Watching for room all the time would wake the thread after every send.
        if std::mem::replace(&mut self.awaits_room, is_full) != is_full {
            let interest = if is_full { Interest::WRITABLE } else { Interest::READABLE };
            poll.reregister(&mut SourceFd(&self.socket.as_raw_fd()), DATAGRAMS, interest)?;
        }
        Ok(())
    }
}
