//! An emulated network around the queue pairs. Messages stay in their buffers, and only posting a
//! call and reporting a reply are put off.

use std::cell::Cell;
use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::io;
use std::rc::Rc;

use nfsload_pacing::Network;

use super::Rdma;
use super::connection::Connection;
use super::work_id::WorkId;
use crate::driver::{HostNic, OVERHEAD_SLICE_NS, WAKE_EARLY_NS, Wait, spin_for_overhead};
use crate::transport::Events;

struct HeldCall {
    work: WorkId,
    bytes: usize,
    /// Until it is transmitted, when it was taken.
    due_ns: u64,
}

pub struct Emulation {
    network: Rc<Cell<Network>>,
    host_nic: HostNic,
    calls: VecDeque<HeldCall>,
    /// How many of `calls`, from the front, have had their overhead and have a due time.
    transmitted: usize,
    /// Each with its due time and its length.
    replies: BinaryHeap<Reverse<(u64, WorkId, u32)>>,
    pub(super) held_ns: f64,
    pub(super) waited_ns: f64,
    pub(super) fetch_ns: f64,
    pub(super) idle_correction_ns: i64,
}

impl Emulation {
    pub fn new(network: Rc<Cell<Network>>, host_nic: HostNic) -> Self {
        let (calls, transmitted, replies, held_ns, waited_ns, fetch_ns, idle_correction_ns) =
            Default::default();
        Self {
            network,
            host_nic,
            calls,
            transmitted,
            replies,
            held_ns,
            waited_ns,
            fetch_ns,
            idle_correction_ns,
        }
    }

    pub(super) fn reserve(&mut self, messages: usize) {
        self.calls.reserve(messages);
        self.replies.reserve(messages);
    }

    pub(super) fn hold_calls(&mut self, connection: &mut Connection, due_ns: u64) {
        let work = WorkId::send(connection.id, connection.generation, 0);
        connection.hand_over_held(|bytes| self.calls.push_back(HeldCall { work, bytes, due_ns }));
    }

    pub(super) fn hold_reply(
        &mut self,
        work: WorkId,
        len: u32,
        (bytes, had_read_chunk): (usize, bool),
        now_ns: u64,
    ) {
        let network = self.network.get();
        // The server's RDMA Read would have crossed the network both ways.
        let fetch_ns = if had_read_chunk { 2 * network.latency.as_nanos() as u64 } else { 0 };
        let due_ns = network.arrival_ns(&self.host_nic[1], now_ns, bytes, true) + fetch_ns;
        self.held_ns += (due_ns - now_ns) as f64;
        self.fetch_ns += fetch_ns as f64;
        self.replies.push(Reverse((due_ns, work, len)));
    }

    /// When there is next something to do.
    fn due_ns(&self) -> u64 {
        let call_ns = match self.calls.front() {
            Some(_) if self.transmitted < self.calls.len() => 0,
            front => front.map_or(u64::MAX, |call| call.due_ns),
        };
        self.replies.peek().map_or(call_ns, |Reverse((due_ns, ..))| call_ns.min(*due_ns))
    }
}

impl Rdma {
    fn emulation(&mut self) -> &mut Emulation {
        self.emulation.as_mut().expect("a network is emulated")
    }

    /// Unless it has been closed since.
    fn connection_of(&mut self, work: WorkId) -> Option<&mut Connection> {
        Some(&mut self.connections[work.connection()])
            .filter(|it| it.is_up && it.generation == work.generation())
    }

    #[inline(never)]
    pub(super) fn emulated_turn(&mut self, wait: Wait, events: &mut impl Events) -> io::Result<()> {
        let start_ns = self.verbs.now_ns();
        let had_calls = self.emulation().transmitted < self.emulation().calls.len();
        let now_ns = self.transmit_calls(start_ns);
        let has_released = self.release_calls(now_ns);
        let wake_ns = self.emulation().due_ns().saturating_sub(WAKE_EARLY_NS);
        let inner_wait = match wait {
            Wait::Until(limit_ns) if wake_ns > now_ns => Wait::Until(limit_ns.min(wake_ns)),
            _ => Wait::Poll,
        };
        let has_worked = self.exchange(inner_wait, events, now_ns)? | has_released;
        let is_seen = self.deliver_replies(events) | had_calls;
        let sign = match (wait, has_worked) {
            _ if is_seen || inner_wait != Wait::Poll => 0,
            (Wait::Until(_), false) => 1,
            (Wait::Poll, true) => -1,
            _ => 0,
        };
        self.emulation().idle_correction_ns += sign * (self.verbs.now_ns() - start_ns) as i64;
        Ok(())
    }

    /// Returns the time after that.
    fn transmit_calls(&mut self, start_ns: u64) -> u64 {
        let (Self { emulation: Some(it), verbs, .. }, mut now_ns) = (self, start_ns) else {
            return start_ns;
        };
        let network = it.network.get();
        while now_ns - start_ns < OVERHEAD_SLICE_NS
            && let Some(call) = it.calls.get_mut(it.transmitted)
        {
            now_ns = spin_for_overhead(network, &**verbs, now_ns);
            it.waited_ns += (now_ns - call.due_ns) as f64;
            call.due_ns = network.arrival_ns(&it.host_nic[0], now_ns, call.bytes, true);
            it.held_ns += (call.due_ns - now_ns) as f64;
            it.transmitted += 1;
        }
        now_ns
    }

    /// Returns whether any had come through.
    fn release_calls(&mut self, now_ns: u64) -> bool {
        let before = self.emulation().transmitted;
        loop {
            let it = self.emulation();
            if it.transmitted == 0 || it.calls[0].due_ns > now_ns {
                return it.transmitted < before;
            }
            let work = it.calls[0].work;
            (_, it.transmitted) = (it.calls.pop_front(), it.transmitted - 1);
            if self.connection_of(work).map(Connection::release).is_some() {
                self.will_post(work.connection());
            }
        }
    }

    /// Returns whether any had arrived.
    fn deliver_replies(&mut self, events: &mut impl Events) -> bool {
        let start_ns = self.verbs.now_ns();
        let (mut now_ns, mut has_delivered) = (start_ns, false);
        while now_ns - start_ns < OVERHEAD_SLICE_NS
            && let Some(&Reverse((due_ns, work, len))) = self.emulation().replies.peek()
            && due_ns <= now_ns
        {
            now_ns = spin_for_overhead(self.emulation().network.get(), &*self.verbs, now_ns);
            self.emulation().replies.pop();
            self.emulation().waited_ns += (now_ns - due_ns) as f64;
            if self.connection_of(work).is_some_and(|it| it.receive(work, len, events, now_ns)) {
                events.answered(work.connection(), now_ns);
            }
            self.will_post(work.connection());
            has_delivered = true;
        }
        has_delivered
    }
}
