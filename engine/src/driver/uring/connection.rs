//! One connection's state, and the tags that tie completions to it.

use std::mem;
use std::rc::Rc;

use socket2::Socket;

use crate::driver::low_water::LowWater;
use crate::driver::outgoing::Outgoing;
use crate::driver::receive_size::ReceiveSizer;
use crate::driver::udp::{Datagrams, Retry};
use crate::driver::{ConnectionId, ZeroCopy};

/// A connection has at most one request of each kind in the kernel, or one round of UDP sends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Op {
    /// Waits for the socket to connect, or over UDP to have room again.
    Writable,
    Send,
    Receive,
    Skip,
}

impl Op {
    pub(super) const ALL: [Op; 4] = [Op::Writable, Op::Send, Op::Receive, Op::Skip];
}

/// A request's `user_data`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Tag {
    pub connection: ConnectionId,
    pub generation: u16,
    pub op: Op,
    /// Its place in a round of UDP sends. Over TCP, one more than its zero-copy slot, or 0.
    pub message: usize,
}

impl Tag {
    /// For requests whose outcome does not matter.
    pub(super) const NONE: u64 = u64::MAX;
    pub(super) const MAX_MESSAGES: usize = 1 << 12;

    pub(super) fn pack(self) -> u64 {
        (self.connection as u64) << 36
            | (self.message as u64) << 24
            | u64::from(self.generation) << 8
            | self.op as u64
    }

    pub(super) fn unpack(bits: u64) -> Option<Self> {
        let op = *Op::ALL.get(usize::from(bits as u8))?;
        let message = (bits >> 24) as usize % Self::MAX_MESSAGES;
        Some(Self {
            connection: (bits >> 36) as ConnectionId,
            message,
            generation: (bits >> 8) as u16,
            op,
        })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Closed,
    /// The socket is connecting, and the ring does not know of it yet.
    Opened,
    Connecting,
    Connected,
}

/// A closed connection whose requests may still be in the kernel.
///
/// The connection submits nothing new until they have all ended, so its buffers are never shared.
pub(super) struct Closing {
    /// Held so that its descriptor is not reused under a request.
    pub _socket: Socket,
    pub generation: u16,
    pub cancelled: bool,
}

pub(super) struct Connection {
    pub state: State,
    pub socket: Option<Socket>,
    pub closing: Option<Closing>,
    pub generation: u16,
    pub outgoing: Outgoing,
    pub datagrams: Datagrams,
    /// How many sends of the UDP round have posted no completion.
    pub unfinished_sends: usize,
    /// What the round's refused sends call for.
    pub retry: Retry,
    /// A batch has been taken, and not yet reported as sent.
    pub sending: bool,
    /// When the send in the kernel was handed over, if it posts no completion on success.
    pub unsignaled_ns: Option<u64>,
    /// The socket's buffer filled during this batch.
    pub congested: bool,
    pub sizer: ReceiveSizer,
    pub low_water: LowWater,
    pub listed: bool,
    in_kernel: [bool; Op::ALL.len()],
}

impl Connection {
    pub(super) fn new(sizer: ReceiveSizer, zero_copy: &Rc<ZeroCopy>) -> Self {
        Self {
            state: State::Closed,
            socket: None,
            closing: None,
            generation: 0,
            outgoing: Outgoing::new(zero_copy),
            datagrams: Datagrams::default(),
            unfinished_sends: 0,
            retry: Retry::Now,
            sending: false,
            unsignaled_ns: None,
            congested: false,
            sizer,
            low_water: LowWater::default(),
            listed: false,
            in_kernel: [false; _],
        }
    }

    pub(super) fn in_kernel(&self, op: Op) -> bool {
        self.in_kernel[op as usize]
    }

    pub(super) fn set_in_kernel(&mut self, op: Op, in_kernel: bool) {
        self.in_kernel[op as usize] = in_kernel;
    }

    pub(super) fn is_idle(&self) -> bool {
        !self.in_kernel.contains(&true)
    }

    pub(super) fn close(&mut self) {
        let state = mem::replace(&mut self.state, State::Closed);
        (self.sending, self.retry) = (false, Retry::Now);
        if let Some(socket) = self.socket.take()
            && state != State::Opened
        {
            // Ends the connection now, although the ring still holds the socket open. If this
            // fails, the last close of the socket resets it a turn later.
            let _ = rustix::net::connect_unspec(&socket);
            let generation = self.generation;
            self.closing = Some(Closing { _socket: socket, generation, cancelled: false });
            self.generation = generation.wrapping_add(1);
        }
    }
}
