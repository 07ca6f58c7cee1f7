//! RPC-over-RDMA (RFC 8166), with the bindings of NFS (RFC 8267).
//!
//! Each call in flight has a slot of registered memory, in which it is encoded. The server reads a
//! WRITE's data from there, and writes a READ's data there, so neither is copied.

mod buffers;
mod calls;
mod chunks;
mod connection;
mod emulation;
mod work_id;

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::ops::Range;

use nfsload_rpc::Netid;
use nfsload_rpc::rdma::Thresholds;

pub(crate) use self::buffers::locked_bytes;
pub(crate) use self::calls::CallQueue;
use self::connection::Connection;
pub use self::emulation::Emulation;
use self::work_id::WorkId;
use super::{ConnectionId, Events, Sizes, Transport};
use crate::driver::verbs::{
    CmEvent, Completion, QueuePairPlan, Receives, Sends, Verbs, failed_work,
};
use crate::driver::{Telemetry, Wait};
use crate::socket::Endpoint;

/// Only a signalled send frees the send queue, so that is longer than the window by twice this.
const SIGNAL_EVERY: usize = 32;
/// For callbacks, and whatever else a server sends unasked.
const SPARE_RECEIVES: usize = 4;
const COMPLETIONS_AT_ONCE: usize = 64;
/// Only the connection manager knows that a server has hung up, and asking takes a system call. So
/// a polling shard asks once a connection has been silent for this long, or while one is connecting.
const SILENCE_NS: u64 = 10_000_000;
const CONNECTING_NS: u64 = 200_000;
/// Both ends pin memory for a connection, so very many at once would miss their deadlines.
const CONNECTING_AT_ONCE: usize = 2;

pub(crate) struct Rdma {
    verbs: Box<dyn Verbs>,
    emulation: Option<Box<Emulation>>,
    offered: Thresholds,
    plan: QueuePairPlan,
    /// The last, for a connection that is added later.
    sizes: Option<Sizes<'static>>,
    connections: Vec<Connection>,
    connecting: Vec<(ConnectionId, SocketAddr)>,
    /// Those that have work requests to post, and those whose queue is yet to be reported as sent.
    to_post: Vec<ConnectionId>,
    unreported: Vec<ConnectionId>,
    /// Those that were closed between turns.
    abandoned: Vec<ConnectionId>,
    /// The pool's, to register before they are needed.
    pool_areas: Vec<Range<u64>>,
    sends: Sends,
    receives: Receives,
    completions: Box<[Completion]>,
    /// When to see whether the connection manager needs asking.
    review_ns: u64,
    /// What went wrong between turns.
    failure: Option<io::Error>,
}

impl Rdma {
    pub(crate) fn new(
        verbs: Box<dyn Verbs>,
        inline_bytes: usize,
        most_connections: usize,
        emulation: Option<Emulation>,
    ) -> Self {
        let offered = Thresholds { send_bytes: inline_bytes, receive_bytes: inline_bytes };
        Self {
            verbs,
            emulation: emulation.map(Box::new),
            offered,
            plan: QueuePairPlan {
                private_data: offered.private_data(),
                connections: most_connections,
                ..Default::default()
            },
            sizes: None,
            connections: Vec::new(),
            connecting: Vec::new(),
            to_post: Vec::new(),
            unreported: Vec::new(),
            abandoned: Vec::new(),
            pool_areas: Vec::new(),
            sends: Sends::default(),
            receives: Receives::default(),
            completions: vec![Completion::default(); COMPLETIONS_AT_ONCE].into(),
            review_ns: 0,
            failure: None,
        }
    }

    #[inline]
    fn will_post(&mut self, id: ConnectionId) {
        if !std::mem::replace(&mut self.connections[id].is_to_post, true) {
            self.to_post.push(id);
        }
    }

    #[inline]
    fn post(&mut self, events: &mut impl Events, now_ns: u64) {
        while let Some(id) = self.to_post.pop() {
            let Self { verbs, sends, receives, connections, .. } = self;
            if let Err(cause) = connections[id].post(&mut **verbs, sends, receives, now_ns) {
                self.fail(id, cause, events);
            }
        }
        self.unreported.drain(..).for_each(|id| events.sent(id, now_ns));
    }

    #[cold]
    fn fail(&mut self, id: ConnectionId, cause: io::Error, events: &mut impl Events) {
        self.close(id);
        events.closed(id, cause, self.verbs.now_ns());
    }

    /// Empties the completion queue, and returns whether it had anything.
    #[inline]
    fn poll(&mut self, events: &mut impl Events) -> io::Result<bool> {
        let mut has_worked = false;
        loop {
            let count = self.verbs.poll(&mut self.completions)?;
            if count > 0 {
                self.complete(count, events);
                has_worked = true;
            }
            if count < COMPLETIONS_AT_ONCE {
                return Ok(has_worked);
            }
        }
    }

    /// Not inlined, so that there is one copy of the code for a reply.
    #[inline(never)]
    fn complete(&mut self, count: usize, events: &mut impl Events) {
        let now_ns = self.verbs.now_ns();
        // The connection whose replies have yet to be followed by `answered`.
        let mut answered = None;
        for index in 0..count {
            let Completion { wr_id, status, byte_len, .. } = self.completions[index];
            let work = WorkId(wr_id);
            let id = work.connection();
            if let Some(earlier) = answered.take_if(|&mut other| other != id || status != 0) {
                events.answered(earlier, now_ns);
            }
            let connection = &mut self.connections[id];
            if !connection.is_up || work.generation() != connection.generation {
                continue;
            }
            connection.heard_ns = now_ns;
            if status != 0 {
                self.fail(id, failed_work(status), events);
                continue;
            }
            if work.is_send() {
                connection.sends_completed(work.index(), now_ns);
            } else if let Some(emulation) = &mut self.emulation {
                emulation.hold_reply(work, byte_len, connection.weigh(work, byte_len), now_ns);
            } else if connection.receive(work, byte_len, events, now_ns) {
                answered = Some(id);
            }
            self.will_post(id);
        }
        answered.inspect(|&id| events.answered(id, now_ns));
    }

    /// Returns whether anything happened to a connection.
    #[cold]
    fn review(&mut self, events: &mut impl Events, now_ns: u64) -> io::Result<bool> {
        let is_connecting = !self.connecting.is_empty();
        let is_silent = |it: &Connection| it.is_up && now_ns > it.heard_ns + SILENCE_NS;
        self.review_ns = now_ns + if is_connecting { CONNECTING_NS } else { SILENCE_NS };
        match is_connecting || self.connections.iter().any(is_silent) {
            true => self.take_events(events),
            false => Ok(false),
        }
    }

    #[cold]
    fn take_events(&mut self, events: &mut impl Events) -> io::Result<bool> {
        // Replies that came before a hang-up still count.
        let mut has_worked = self.poll(events)?;
        while let Some((id, event)) = self.verbs.next_event() {
            has_worked = true;
            match event {
                CmEvent::Established { private_data, copied_bytes } => {
                    self.connecting.retain(|it| it.0 != id);
                    let connection = &mut self.connections[id];
                    connection.establish(self.offered.agreed_with(&private_data), copied_bytes);
                    connection.register(&mut *self.verbs, &self.pool_areas)?;
                    events.connected(id, self.verbs.now_ns());
                    // Pinning memory is slow, and this one's first call has a deadline.
                    self.review_ns = 0;
                    break;
                }
                CmEvent::Closed(cause) => self.fail(id, cause, events),
            }
        }
        Ok(has_worked)
    }

    #[inline]
    fn await_completions(&mut self, wait: Wait, events: &mut impl Events) -> io::Result<bool> {
        let may_sleep = wait != Wait::Poll;
        if may_sleep && self.verbs.request_notification()? && self.poll(events)? {
            return Ok(true);
        }
        match self.verbs.wait(wait)? {
            true => self.take_events(events),
            false => Ok(may_sleep && self.poll(events)?),
        }
    }

    /// Returns whether anything came.
    #[inline]
    fn exchange(&mut self, wait: Wait, events: &mut impl Events, now_ns: u64) -> io::Result<bool> {
        self.post(events, now_ns);
        let mut has_worked = !self.abandoned.is_empty();
        while let Some(id) = self.abandoned.pop() {
            events.closed(id, ErrorKind::TimedOut.into(), now_ns);
        }
        has_worked |= self.poll(events)?;
        has_worked |= now_ns >= self.review_ns && self.review(events, now_ns)?;
        Ok(has_worked || self.await_completions(wait, events)?)
    }
}

impl Transport for Rdma {
    type Queue = CallQueue;

    const IS_RELIABLE: bool = true;

    const OLDEST_VERSION: u32 = 3;

    fn new_queue(&mut self, id: ConnectionId, _: Netid, depth: usize) -> CallQueue {
        let (plan, inline_bytes) = (&mut self.plan, self.offered.receive_bytes);
        (plan.sends, plan.receives) = (depth + 2 * SIGNAL_EVERY, depth + SPARE_RECEIVES);
        plan.first_connections += 1;
        (self.sends, self.receives) =
            (Sends::with_capacity(depth + 1), Receives::with_capacity(plan.receives));
        // Those in between are another transport's.
        let unused = |id| Connection::new(id, 0, &QueuePairPlan::default(), 0);
        self.connections.extend((self.connections.len()..id).map(unused));
        self.connections.push(Connection::new(id, depth, plan, inline_bytes));
        self.sizes.inspect(|sizes| self.connections[id].size_buffers(sizes, &mut *self.verbs));
        self.to_post.reserve(id + 1);
        self.unreported.reserve(id + 1);
        self.emulation.iter_mut().for_each(|it| it.reserve((id + 1) * plan.receives));
        self.connections[id].queue()
    }

    fn size_buffers(&mut self, sizes: &Sizes<'_>) {
        let Sizes { calls, call_bytes, kept_bytes, max_reply_bytes, read_bytes, .. } = *sizes;
        self.sizes =
            Some(Sizes { calls, call_bytes, kept_bytes, max_reply_bytes, read_bytes, pool: None });
        let areas = sizes.pool.iter().flat_map(|pool| pool.areas());
        self.pool_areas = areas.map(buffers::addresses).collect();
        for id in 0..self.connections.len() {
            // The server may yet write to the slot of a call that was given up.
            if self.connections[id].has_calls() {
                self.close(id);
                self.abandoned.push(id);
            }
            let connection = &mut self.connections[id];
            connection.size_buffers(sizes, &mut *self.verbs);
            if connection.is_up && self.failure.is_none() {
                self.failure = connection.register(&mut *self.verbs, &self.pool_areas).err();
            }
        }
    }

    fn may_connect(&self, endpoint: &Endpoint) -> bool {
        self.connecting.iter().filter(|it| it.1 == endpoint.address).count() < CONNECTING_AT_ONCE
    }

    fn connect(&mut self, id: ConnectionId, endpoint: &Endpoint) -> io::Result<()> {
        self.verbs.connect(id, endpoint, &self.plan)?;
        self.connecting.push((id, endpoint.address));
        self.review_ns = 0;
        Ok(())
    }

    fn close(&mut self, id: ConnectionId) {
        self.verbs.close(id);
        self.connections[id].close();
        self.connecting.retain(|it| it.0 != id);
        self.unreported.retain(|&other| other != id);
    }

    #[inline]
    fn send(&mut self, id: ConnectionId, _: &mut CallQueue) {
        let connection = &mut self.connections[id];
        match &mut self.emulation {
            None => connection.hand_over(),
            Some(emulation) => emulation.hold_calls(connection, self.verbs.now_ns()),
        }
        self.unreported.push(id);
        self.will_post(id);
    }

    #[inline]
    fn turn(&mut self, wait: Wait, events: &mut impl Events) -> io::Result<()> {
        if let Some(failure) = self.failure.take() {
            return Err(failure);
        }
        match self.emulation.is_some() {
            false => self.exchange(wait, events, self.verbs.now_ns()).map(drop),
            true => self.emulated_turn(wait, events),
        }
    }

    fn unanswered_calls(&self, id: ConnectionId) -> usize {
        self.connections[id].taken_slots()
    }

    fn take_fewest_credits(&mut self) -> Option<usize> {
        Some(self.connections.iter_mut().map(Connection::take_fewest_credits).sum())
    }

    #[inline]
    fn telemetry(&self) -> &dyn Telemetry {
        self
    }
}

impl Telemetry for Rdma {
    fn inner(&self) -> Option<&dyn Telemetry> {
        Some(&*self.verbs)
    }

    #[inline]
    fn now_ns(&self) -> u64 {
        self.verbs.now_ns()
    }

    fn idle_correction_ns(&self) -> i64 {
        self.emulation.as_ref().map_or(0, |it| it.idle_correction_ns)
    }

    fn emulated_ns(&self) -> [f64; 3] {
        self.emulation.as_ref().map_or([0.0; 3], |it| [it.held_ns, it.waited_ns, it.fetch_ns])
    }

    fn min_round_trip_ns(&self) -> Option<f64> {
        let each = || self.connections.iter().filter_map(|it| it.min_round_trip_ns);
        Some(each().sum::<u64>() as f64 / each().count().max(1) as f64)
    }
}
