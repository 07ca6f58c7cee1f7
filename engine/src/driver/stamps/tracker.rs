//! One connection's calls, joined by XID with their replies and by position with their stamps.
//!
//! TCP stamps only the last byte of a send, so a call takes the first stamp at or after its own
//! end. That is never too early, and so can only overstate our error. Of a receive too only the
//! last packet's stamp is left, which would understate it: see [`ReplyTimes::is_exact`].

use std::collections::{HashMap, VecDeque};
use std::mem;

use nfsload_rpc::Transport;
use nfsload_rpc::record::{MARK_BYTES, RecordReader};

use crate::buffer::Batch;
use crate::driver::{Arrival, KernelTime};

const XID_BYTES: usize = 4;

#[derive(Debug, Clone, Copy)]
pub(super) struct CallTimes {
    /// The kernel's number for its last byte, or over UDP for its datagram.
    number: u32,
    pub handed_over_ns: u64,
    pub departure: KernelTime,
    /// The reply may be to either copy.
    pub was_resent: bool,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct ReplyTimes {
    pub seen_ns: u64,
    pub arrival: KernelTime,
    /// Nothing had come in behind the reply, so `arrival` is its own.
    pub is_exact: bool,
    /// The stamp of the last receive that emptied the socket. The reply came later.
    pub after_ns: u64,
}

pub(super) struct CallTracker {
    pub is_listed: bool,
    /// Of the receive that is about to be reported.
    pub arrival: Arrival,
    is_stream: bool,
    depth: usize,
    reader: RecordReader,
    /// Bytes, or over UDP datagrams.
    sent: u32,
    emptied_ns: u64,
    /// Notes since the last join, by XID.
    new_calls: Vec<(u32, CallTimes)>,
    replies: Vec<(u32, ReplyTimes)>,
    departures: Vec<(u32, KernelTime)>,
    open: HashMap<u32, CallTimes>,
    /// The numbers and XIDs of calls that lack a stamp in software, and in hardware, in order.
    unstamped: [VecDeque<(u32, u32)>; 2],
}

impl CallTracker {
    pub(super) fn new(transport: Transport, depth: usize) -> Self {
        Self {
            is_listed: false,
            arrival: Arrival::default(),
            is_stream: transport == Transport::Tcp,
            depth,
            reader: RecordReader::new(XID_BYTES, usize::MAX),
            sent: 0,
            emptied_ns: 0,
            new_calls: Vec::with_capacity(depth),
            replies: Vec::with_capacity(depth),
            departures: Vec::with_capacity(depth),
            open: HashMap::with_capacity(2 * depth),
            unstamped: [(); 2].map(|()| VecDeque::with_capacity(2 * depth)),
        }
    }

    /// Forgets the connection, for a new one.
    pub(super) fn reset(&mut self) {
        self.closed();
        self.reader.reset();
        self.sent = 0;
        self.new_calls.clear();
        self.replies.clear();
        self.departures.clear();
        self.open.clear();
    }

    /// No more stamps will come.
    pub(super) fn closed(&mut self) {
        self.unstamped.iter_mut().for_each(VecDeque::clear);
    }

    pub(super) fn handed_over(&mut self, batch: &Batch, handed_over_ns: u64) {
        let xid_offset = if self.is_stream { MARK_BYTES } else { 0 };
        for (head, data, tail) in batch.messages(self.is_stream) {
            let len = head.len() + data.map_or(0, |data| data.len()) + tail.len();
            self.sent = self.sent.wrapping_add(if self.is_stream { len as u32 } else { 1 });
            let (number, departure) = (self.sent.wrapping_sub(1), KernelTime::default());
            let call = CallTimes { number, handed_over_ns, departure, was_resent: false };
            self.new_calls.extend(xid_of(&head[xid_offset..]).map(|xid| (xid, call)));
        }
    }

    pub(super) fn departed(&mut self, number: u32, time: KernelTime) {
        self.departures.push((number, time));
    }

    pub(super) fn received(&mut self, mut bytes: &[u8], now_ns: u64) {
        while let Ok(Some(mut head)) = self.reader.next(&mut bytes) {
            if let Ok(xid) = head.u32() {
                self.note_reply(xid, bytes.is_empty(), now_ns);
            }
        }
        self.end_receive();
    }

    pub(super) fn skipped(&mut self, len: usize, now_ns: u64) {
        let len = len.min(self.reader.skippable());
        if let Some(xid) = self.reader.skip(len).and_then(|mut head| head.u32().ok()) {
            self.note_reply(xid, true, now_ns);
        }
        self.end_receive();
    }

    pub(super) fn datagram(&mut self, bytes: &[u8], now_ns: u64) {
        xid_of(bytes).into_iter().for_each(|xid| self.note_reply(xid, true, now_ns));
        self.end_receive();
    }

    fn note_reply(&mut self, xid: u32, is_last: bool, seen_ns: u64) {
        let (arrival, is_exact) = (self.arrival.time, is_last && !self.arrival.has_more);
        self.replies
            .push((xid, ReplyTimes { seen_ns, arrival, is_exact, after_ns: self.emptied_ns }));
    }

    fn end_receive(&mut self) {
        let Arrival { time, has_more } = mem::take(&mut self.arrival);
        self.emptied_ns = time.software_ns.filter(|_| !has_more).unwrap_or(self.emptied_ns);
    }

    /// Whether the socket's error queue is worth a look.
    pub(super) fn awaits_departure(&self) -> bool {
        !self.new_calls.is_empty()
            || !self.unstamped[0].is_empty()
            || self.replies.iter().any(|(_, reply)| reply.arrival.hardware_ns.is_some())
    }

    /// Joins the notes, and passes on each call that has been answered.
    pub(super) fn join(&mut self, mut answered: impl FnMut(&CallTimes, &ReplyTimes)) {
        for (xid, call) in self.new_calls.drain(..) {
            self.unstamped.iter_mut().for_each(|queue| queue.push_back((call.number, xid)));
            self.open.entry(xid).and_modify(|first| first.was_resent = true).or_insert(call);
        }
        for (stamped, time) in self.departures.drain(..) {
            let times_ns = [time.software_ns, time.hardware_ns];
            for (kind, queue) in self.unstamped.iter_mut().enumerate() {
                while times_ns[kind].is_some()
                    && let Some(&(number, xid)) = queue.front()
                    && stamped.wrapping_sub(number) as i32 >= 0
                {
                    queue.pop_front();
                    if let Some(CallTimes { departure, .. }) = self.open.get_mut(&xid) {
                        *[&mut departure.software_ns, &mut departure.hardware_ns][kind] =
                            times_ns[kind];
                    }
                }
            }
        }
        for (xid, reply) in self.replies.drain(..) {
            if let Some(call) = self.open.remove(&xid) {
                answered(&call, &reply);
            }
        }
        self.evict_unanswered();
        for queue in &mut self.unstamped {
            while queue.front().is_some_and(|(_, xid)| !self.open.contains_key(xid)) {
                queue.pop_front();
            }
            queue.drain(..queue.len().saturating_sub(4 * self.depth));
        }
    }

    /// Calls that timed out would otherwise pile up.
    fn evict_unanswered(&mut self) {
        if self.open.len() > 4 * self.depth {
            let mut times_ns: Vec<_> = self.open.values().map(|it| it.handed_over_ns).collect();
            let median_ns = *times_ns.select_nth_unstable(self.open.len() / 2).1;
            self.open.retain(|_, call| call.handed_over_ns >= median_ns);
        }
    }
}

fn xid_of(message: &[u8]) -> Option<u32> {
    message.first_chunk().copied().map(u32::from_be_bytes)
}
