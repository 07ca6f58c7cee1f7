//! TCP and RDMA side by side, for a metadata server on the one and data servers on either.
//!
//! No one wait covers both. So a turn sleeps on the side that has calls in flight, and polls if both do.

use std::io;

use nfsload_rpc::Netid;
use nfsload_rpc::xdr::Decoder;

use super::rdma::{CallQueue, Rdma};
use super::socket::FramedBatch;
use super::{ConnectionId, Events, Message, Rejection, SendQueue, Sizes, Sockets, Tcp, Transport};
use crate::driver::{SocketState, Telemetry, Wait};
use crate::socket::Endpoint;

/// How soon the side that is not slept on sees a callback, or a connection come up.
const LONGEST_SLEEP_NS: u64 = 1_000_000;

pub(crate) struct Mixed {
    tcp: Sockets<Tcp>,
    rdma: Rdma,
    /// Each connection's.
    netids: Vec<Netid>,
    idle_correction_ns: i64,
}

pub(crate) enum Queue {
    Tcp(FramedBatch<Tcp>),
    Rdma(CallQueue),
}

/// Does the same with whichever side a connection, or a queue, is on.
macro_rules! either {
    ($self:ident[$id:expr], $side:ident => $work:expr) => {
        match ($self.netids[$id], $self) {
            (Netid::Rdma, Self { rdma: $side, .. }) => $work,
            (_, Self { tcp: $side, .. }) => $work,
        }
    };
    ($queue:expr, $side:ident => $work:expr) => {
        match $queue {
            Queue::Tcp($side) => $work,
            Queue::Rdma($side) => $work,
        }
    };
}

impl Mixed {
    pub(crate) fn new(tcp: Sockets<Tcp>, rdma: Rdma) -> Self {
        Self { tcp, rdma, netids: Vec::new(), idle_correction_ns: 0 }
    }

    fn turn_side(&mut self, netid: Netid, wait: Wait, events: &mut impl Events) -> io::Result<()> {
        if netid == Netid::Rdma {
            self.rdma.turn(wait, events)
        } else {
            self.tcp.turn(wait, events)
        }
    }
}

impl Transport for Mixed {
    type Queue = Queue;

    const IS_RELIABLE: bool = true;
    const OLDEST_VERSION: u32 = 4;

    fn new_queue(&mut self, id: ConnectionId, netid: Netid, depth: usize) -> Queue {
        self.netids.push(netid);
        match netid {
            Netid::Rdma => Queue::Rdma(self.rdma.new_queue(id, netid, depth)),
            _ => Queue::Tcp(self.tcp.new_queue(id, netid, depth)),
        }
    }

    fn size_buffers(&mut self, sizes: &Sizes<'_>) {
        self.tcp.size_buffers(sizes);
        self.rdma.size_buffers(sizes);
    }

    fn may_connect(&self, endpoint: &Endpoint) -> bool {
        self.rdma.may_connect(endpoint)
    }

    fn connect(&mut self, id: ConnectionId, endpoint: &Endpoint) -> io::Result<()> {
        either!(self[id], side => side.connect(id, endpoint))
    }

    fn close(&mut self, id: ConnectionId) {
        either!(self[id], side => side.close(id))
    }

    #[inline]
    fn send(&mut self, id: ConnectionId, queue: &mut Queue) {
        match queue {
            Queue::Tcp(queue) => self.tcp.send(id, queue),
            Queue::Rdma(queue) => self.rdma.send(id, queue),
        }
    }

    fn turn(&mut self, wait: Wait, events: &mut impl Events) -> io::Result<()> {
        let netids = &self.netids;
        let ids = |netid| (0..netids.len()).filter(move |&id| netids[id] == netid);
        let [is_tcp_busy, is_rdma_busy] =
            [Netid::Tcp, Netid::Rdma].map(|netid| ids(netid).any(|id| events.has_calls(id)));
        let sleeps_on_rdma = is_rdma_busy || !is_tcp_busy && self.netids[0] == Netid::Rdma;
        let [polled, slept_on] =
            if sleeps_on_rdma { [Netid::Tcp, Netid::Rdma] } else { [Netid::Rdma, Netid::Tcp] };
        let (has_both, start_ns) = (ids(polled).next().is_some(), self.now_ns());
        let events = &mut Watched { events, has_any: false };
        if !has_both {
            return self.turn_side(slept_on, wait, events);
        }
        self.turn_side(polled, Wait::Poll, events)?;
        let limited = match wait {
            Wait::Until(until_ns) if !(events.has_any || is_tcp_busy && is_rdma_busy) => {
                Wait::Until(until_ns.min(start_ns + LONGEST_SLEEP_NS))
            }
            _ => Wait::Poll,
        };
        self.turn_side(slept_on, limited, events)?;
        if wait != Wait::Poll && limited == Wait::Poll && !events.has_any {
            self.idle_correction_ns += (self.now_ns() - start_ns) as i64;
        }
        Ok(())
    }

    fn is_within_reply(&self, id: ConnectionId) -> bool {
        either!(self[id], side => side.is_within_reply(id))
    }

    fn set_low_water(&mut self, id: ConnectionId, bytes: usize) -> bool {
        either!(self[id], side => side.set_low_water(id, bytes))
    }

    fn unanswered_calls(&self, id: ConnectionId) -> usize {
        either!(self[id], side => side.unanswered_calls(id))
    }

    /// Credits bound the whole load only if all of it is over RDMA.
    fn take_fewest_credits(&mut self) -> Option<usize> {
        self.rdma.take_fewest_credits().filter(|_| !self.netids.contains(&Netid::Tcp))
    }

    fn telemetry(&self) -> &dyn Telemetry {
        self
    }
}

impl Telemetry for Mixed {
    fn inner(&self) -> Option<&dyn Telemetry> {
        Some(self.tcp.telemetry())
    }

    fn idle_correction_ns(&self) -> i64 {
        let of_sides = self.tcp.telemetry().idle_correction_ns() + self.rdma.idle_correction_ns();
        self.idle_correction_ns + of_sides
    }

    fn socket_state(&self, id: ConnectionId) -> Option<SocketState> {
        self.tcp.telemetry().socket_state(id)
    }

    fn min_round_trip_ns(&self) -> Option<f64> {
        self.rdma.min_round_trip_ns().filter(|_| self.netids.last() == Some(&Netid::Rdma))
    }

    fn emulated_ns(&self) -> [f64; 3] {
        let (tcp, rdma) = (self.tcp.telemetry().emulated_ns(), self.rdma.emulated_ns());
        [0, 1, 2].map(|at| tcp[at] + rdma[at])
    }

    fn syscalls(&self) -> u64 {
        self.tcp.telemetry().syscalls() + self.rdma.syscalls()
    }
}

impl SendQueue for Queue {
    fn reserve(&mut self, bytes: usize) {
        either!(self, queue => queue.reserve(bytes))
    }

    #[inline(always)]
    fn has_room(&self, bytes: usize) -> bool {
        either!(self, queue => queue.has_room(bytes))
    }

    #[inline(always)]
    fn spare(&mut self) -> &mut [u8] {
        either!(self, queue => queue.spare())
    }

    #[inline(always)]
    fn push(&mut self, call: &Message) {
        either!(self, queue => queue.push(call))
    }

    fn push_answer(&mut self, answer: &[u8]) -> bool {
        either!(self, queue => queue.push_answer(answer))
    }

    #[inline(always)]
    fn is_empty(&self) -> bool {
        either!(self, queue => queue.is_empty())
    }

    fn clear(&mut self) {
        either!(self, queue => queue.clear())
    }
}

/// Notes whether anything happened that the shard has to act on.
struct Watched<'a, E> {
    events: &'a mut E,
    has_any: bool,
}

impl<E: Events> Events for Watched<'_, E> {
    fn connected(&mut self, id: ConnectionId, now_ns: u64) {
        self.has_any = true;
        self.events.connected(id, now_ns);
    }

    fn sent(&mut self, id: ConnectionId, now_ns: u64) {
        self.has_any |= self.events.awaits_sent(id);
        self.events.sent(id, now_ns);
    }

    fn awaits_sent(&self, id: ConnectionId) -> bool {
        self.events.awaits_sent(id)
    }

    #[inline]
    fn received(&mut self, bytes: usize, now_ns: u64) {
        self.has_any = true;
        self.events.received(bytes, now_ns);
    }

    #[inline(always)]
    fn reply(&mut self, id: ConnectionId, reply: Decoder<'_>, now_ns: u64) -> bool {
        self.events.reply(id, reply, now_ns)
    }

    fn call(&mut self, id: ConnectionId, call: Decoder<'_>, now_ns: u64) {
        self.events.call(id, call, now_ns);
    }

    fn rejected(&mut self, id: ConnectionId, xid: u32, why: Rejection, now_ns: u64) {
        self.events.rejected(id, xid, why, now_ns);
    }

    fn stray(&mut self) {
        self.events.stray();
    }

    #[inline]
    fn answered(&mut self, id: ConnectionId, now_ns: u64) {
        self.events.answered(id, now_ns);
    }

    fn broken(&mut self, id: ConnectionId) {
        self.events.broken(id);
    }

    fn closed(&mut self, id: ConnectionId, cause: io::Error, now_ns: u64) {
        self.has_any = true;
        self.events.closed(id, cause, now_ns);
    }
}
