//! One client's TCP connection.

use std::io::{self, ErrorKind, Read};
use std::net::IpAddr;

use mio::event::Event;
use mio::net::TcpStream;
use nfsload_rpc::record::RecordReader;
use nfsload_rpc::xdr::Decoder;
use socket2::SockRef;

use super::delay::HeldReply;
use super::recipient::Recipient;
use super::send_buffer::SendBuffer;
use super::service::Service;
use crate::headroom::Use;
use crate::protocol::nfs4::Origin;
use crate::protocol::rpc::{MAX_CALL_BYTES, MAX_HEAD_BYTES};
use crate::responder::Responder;

pub(super) const RECEIVE_BYTES: usize = 256 << 10;
/// Replies leave in batches of this size, so that the client works on one while we make the next.
const FLUSH_BYTES: usize = 64 << 10;
/// Runs of zeros cost nothing to make, so a batch of them is larger: the send is the whole cost.
const FLUSH_WITH_ZEROS_BYTES: usize = 256 << 10;
/// With this much in the service-time queue, a connection's further calls wait in its socket.
const MAX_HELD_BYTES: usize = 16 << 20;
/// Less than this costs less to copy than to drop with a system call of its own.
const MIN_DISCARD_BYTES: usize = 16 << 10;
/// After taking in this much, a connection lets the others have a turn.
const TURN_BYTES: usize = 256 << 10;

pub(super) struct Connection {
    stream: TcpStream,
    origin: Origin,
    reader: RecordReader,
    replies: Replies,
    /// Input that was received but that there was no room to answer. It comes before any more.
    backlog: Vec<u8>,
    readable: bool,
    writable: bool,
    peer_closed: bool,
    input_ended: bool,
    just_discarded: bool,
    /// How much of the reader's buffer may have been touched, and so be resident.
    received_bytes: usize,
    /// The most memory that its buffers have been allowed.
    allowed_bytes: usize,
}

struct Replies {
    connection: usize,
    send_buffer: SendBuffer,
    held_bytes: usize,
    was_called_back: bool,
}

impl Replies {
    #[inline(always)]
    fn answer(&mut self, call: &mut Decoder<'_>, service: &mut Service) -> io::Result<()> {
        let (start, buffer) = self.send_buffer.begin();
        let message = call.rest();
        let Some(info) = service.responder.respond(call, buffer) else {
            if self.was_called_back {
                self.send_buffer.take_message(start);
                service.responder.take_reply(message);
                return Ok(());
            }
            // RPC has no reply to what is not a call, and silence would leave the peer waiting.
            return Err(ErrorKind::InvalidData.into());
        };
        let trailing_zeros = info.trailing_zeros;
        if info.is_nfs
            && let Some(delay) = service.queue_or_spin()
        {
            let (to, message) =
                (Recipient::Connection(self.connection), self.send_buffer.take_message(start));
            self.held_bytes += delay.hold(HeldReply { to, message, trailing_zeros });
        } else {
            self.send_buffer.finish(start, trailing_zeros);
        }
        Ok(())
    }

    #[inline]
    fn has_room(&self) -> bool {
        self.send_buffer.stored_bytes() < FLUSH_BYTES
            && self.send_buffer.unsent_bytes() < FLUSH_WITH_ZEROS_BYTES
            && self.held_bytes < MAX_HELD_BYTES
    }
}

impl Connection {
    pub(super) fn new(id: usize, stream: TcpStream, local: IpAddr, responder: &Responder) -> Self {
        Self {
            stream,
            origin: responder.origin_of(local, id as u64),
            reader: RecordReader::new(responder.keep_bytes(), MAX_CALL_BYTES),
            replies: Replies {
                connection: id,
                send_buffer: SendBuffer::default(),
                held_bytes: 0,
                was_called_back: false,
            },
            backlog: Vec::new(),
            readable: false,
            writable: true,
            peer_closed: false,
            input_ended: false,
            just_discarded: false,
            received_bytes: 0,
            allowed_bytes: 0,
        }
    }

    pub(super) fn on_event(&mut self, event: &Event) {
        self.peer_closed |= event.is_read_closed() || event.is_error();
        self.readable |= event.is_readable() || self.peer_closed;
        self.writable |= event.is_writable() || event.is_write_closed() || event.is_error();
    }

    pub(super) fn release(&mut self, reply: &HeldReply) {
        self.replies.held_bytes -= reply.memory_bytes();
        let (start, buffer) = self.replies.send_buffer.begin();
        buffer.extend_from_slice(&reply.message);
        self.replies.send_buffer.finish(start, reply.trailing_zeros);
    }

    pub(super) fn call_back(&mut self, call: &[u8]) {
        let (start, buffer) = self.replies.send_buffer.begin();
        buffer.extend_from_slice(call);
        self.replies.send_buffer.finish(start, 0);
        self.replies.was_called_back = true;
    }

    /// Whether another turn would get somewhere without a new event.
    pub(super) fn has_work(&self) -> bool {
        self.replies.has_room() && (!self.backlog.is_empty() || self.readable && !self.input_ended)
    }

    /// Whether the client has said all that it will, and has been answered.
    pub(super) fn is_finished(&self) -> bool {
        self.input_ended && self.replies.held_bytes + self.replies.send_buffer.unsent_bytes() == 0
    }

    /// Receives, answers and sends. After an error the connection must be closed.
    pub(super) fn serve(&mut self, service: &mut Service, buffer: &mut Vec<u8>) -> io::Result<()> {
        service.responder.origin = self.origin;
        self.flush()?;
        let mut taken_bytes = 0;
        while taken_bytes < TURN_BYTES && self.has_work() {
            let taken = if !self.backlog.is_empty() {
                self.answer_backlog(service)
            } else if self.reader.skippable() >= MIN_DISCARD_BYTES {
                self.discard(service, buffer)
            } else {
                self.receive(service, buffer)
            };
            match taken {
                Ok(len) => taken_bytes += len,
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.readable = false,
                Err(error) => return Err(error),
            }
        }
        self.flush()?;
        self.account(taken_bytes, &service.responder)
    }

    /// Fails if its buffers have grown and memory is short, so that closing it frees them.
    fn account(&mut self, taken_bytes: usize, responder: &Responder) -> io::Result<()> {
        self.received_bytes = (self.received_bytes + taken_bytes).min(responder.keep_bytes());
        let Replies { send_buffer, held_bytes, .. } = &self.replies;
        let bytes =
            self.received_bytes + self.backlog.capacity() + send_buffer.memory_bytes() + held_bytes;
        let growth = bytes.saturating_sub(self.allowed_bytes);
        self.allowed_bytes += growth;
        // One that only removes files must get through.
        let purpose = if bytes <= 4 * FLUSH_BYTES { Use::Connection } else { Use::Calls };
        match responder.headroom.take(growth as u64, purpose) {
            true => Ok(()),
            false => Err(ErrorKind::OutOfMemory.into()),
        }
    }

    fn answer_backlog(&mut self, service: &mut Service) -> io::Result<usize> {
        let mut backlog = std::mem::take(&mut self.backlog);
        let len = backlog.len() - self.answer_all(&backlog, service)?.len();
        backlog.drain(..len);
        self.backlog = backlog;
        Ok(len)
    }

    fn receive(&mut self, service: &mut Service, buffer: &mut [u8]) -> io::Result<usize> {
        // One large WRITE suggests another, so read little more than its head.
        let just_discarded = std::mem::take(&mut self.just_discarded);
        let wanted = if just_discarded { MAX_HEAD_BYTES + 4 } else { buffer.len() };
        let len = self.stream.read(&mut buffer[..wanted])?;
        self.note_received(len, wanted);
        let unanswered = self.answer_all(&buffer[..len], service)?;
        self.backlog.extend_from_slice(unanswered);
        Ok(len)
    }

    /// Has the kernel drop WRITE data that the back end doesn't want.
    fn discard(&mut self, service: &mut Service, buffer: &mut Vec<u8>) -> io::Result<usize> {
        let wanted = self.reader.skippable();
        // TCP writes nothing here, but the call takes its length from a buffer.
        buffer.reserve(wanted);
        let unused = &mut buffer.spare_capacity_mut()[..wanted];
        let len = SockRef::from(&self.stream).recv_with_flags(unused, libc::MSG_TRUNC)?;
        self.note_received(len, wanted);
        self.just_discarded = true;
        if let Some(call) = &mut self.reader.skip(len) {
            self.replies.answer(call, service)?;
        }
        Ok(len)
    }

    /// A short read has emptied the socket, but an end of input behind it brings no new event.
    fn note_received(&mut self, len: usize, wanted: usize) {
        self.input_ended = len == 0;
        self.readable = len == wanted || self.peer_closed;
    }

    /// Answers calls for as long as there is room for replies, and returns the input left over.
    fn answer_all<'i>(&mut self, mut input: &'i [u8], to: &mut Service) -> io::Result<&'i [u8]> {
        while let Some(call) = &mut self.reader.next(&mut input).map_err(io::Error::other)? {
            self.replies.answer(call, to)?;
            if !self.replies.has_room() {
                self.flush()?;
                if !self.replies.has_room() {
                    break;
                }
            }
        }
        Ok(input)
    }

    fn flush(&mut self) -> io::Result<()> {
        if !self.writable {
            return Ok(());
        }
        let socket = SockRef::from(&self.stream);
        let sent = self.replies.send_buffer.flush(|slices| match slices {
            [bytes] => socket.send_with_flags(bytes, libc::MSG_NOSIGNAL),
            _ => socket.send_vectored_with_flags(slices, libc::MSG_NOSIGNAL),
        });
        match sent {
            Err(error) if error.kind() == ErrorKind::WouldBlock => self.writable = false,
            other => other?,
        }
        Ok(())
    }
}
