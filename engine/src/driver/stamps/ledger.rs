//! One connection's calls, joined by XID with their replies and by position with their stamps.
//!
//! TCP stamps only the last byte of a send, so a call takes the first stamp at or after its own
//! end. That is never too early, and so can only overstate our error. Of a receive too only the
//! last packet's stamp is left, which would understate it: see [`Answer::is_exact`].

use std::collections::{HashMap, VecDeque};
use std::mem;

use nfsload_rpc::Transport;
use nfsload_rpc::record::{MARK_BYTES, RecordReader};

use crate::buffer::Batch;
use crate::driver::{Arrival, KernelTime};

const XID_BYTES: usize = 4;

#[derive(Debug, Clone, Copy)]
pub(super) struct Sending {
    /// The kernel's number for its last byte, or over UDP for its datagram.
    number: u32,
    pub handed_over_ns: u64,
    pub departure: KernelTime,
    /// The reply may be to either copy.
    pub was_resent: bool,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Answer {
    pub seen_ns: u64,
    pub arrival: KernelTime,
    /// Nothing had come in behind the reply, so `arrival` is its own.
    pub is_exact: bool,
    /// The stamp of the last receive that emptied the socket. The reply came later.
    pub after_ns: u64,
}

pub(super) struct Ledger {
    pub is_listed: bool,
    /// Of the receive that is about to be reported.
    pub arrival: Arrival,
    is_stream: bool,
    depth: usize,
    replies_in: RecordReader,
    /// Bytes, or over UDP datagrams.
    sent: u32,
    emptied_ns: u64,
    /// Notes since the last settling, by XID.
    new_calls: Vec<(u32, Sending)>,
    answers: Vec<(u32, Answer)>,
    departures: Vec<(u32, KernelTime)>,
    open: HashMap<u32, Sending>,
    /// The numbers and XIDs of calls that lack a stamp in software, and in hardware, in order.
    unstamped: [VecDeque<(u32, u32)>; 2],
}

impl Ledger {
    pub(super) fn new(transport: Transport, depth: usize) -> Self {
        Self {
            is_listed: false,
            arrival: Arrival::default(),
            is_stream: transport == Transport::Tcp,
            depth,
            replies_in: RecordReader::new(XID_BYTES, usize::MAX),
            sent: 0,
            emptied_ns: 0,
            new_calls: Vec::with_capacity(depth),
            answers: Vec::with_capacity(depth),
            departures: Vec::with_capacity(depth),
            open: HashMap::with_capacity(2 * depth),
            unstamped: [(); 2].map(|()| VecDeque::with_capacity(2 * depth)),
        }
    }

    /// Forgets the connection, for a new one.
    pub(super) fn reset(&mut self) {
        self.closed();
        self.replies_in.reset();
        self.sent = 0;
        self.new_calls.clear();
        self.answers.clear();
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
            let sending = Sending { number, handed_over_ns, departure, was_resent: false };
            self.new_calls.extend(xid_of(&head[xid_offset..]).map(|xid| (xid, sending)));
        }
    }

    pub(super) fn departed(&mut self, number: u32, time: KernelTime) {
        self.departures.push((number, time));
    }

    pub(super) fn received(&mut self, mut bytes: &[u8], now_ns: u64) {
        while let Ok(Some(mut head)) = self.replies_in.next(&mut bytes) {
            if let Ok(xid) = head.u32() {
                self.answer(xid, bytes.is_empty(), now_ns);
            }
        }
        self.end_receive();
    }

    pub(super) fn skipped(&mut self, len: usize, now_ns: u64) {
        let len = len.min(self.replies_in.skippable());
        if let Some(xid) = self.replies_in.skip(len).and_then(|mut head| head.u32().ok()) {
            self.answer(xid, true, now_ns);
        }
        self.end_receive();
    }

    pub(super) fn datagram(&mut self, bytes: &[u8], now_ns: u64) {
        xid_of(bytes).into_iter().for_each(|xid| self.answer(xid, true, now_ns));
        self.end_receive();
    }

    fn answer(&mut self, xid: u32, is_last: bool, seen_ns: u64) {
        let (arrival, is_exact) = (self.arrival.time, is_last && !self.arrival.has_more);
        self.answers.push((xid, Answer { seen_ns, arrival, is_exact, after_ns: self.emptied_ns }));
    }

    fn end_receive(&mut self) {
        let Arrival { time, has_more } = mem::take(&mut self.arrival);
        self.emptied_ns = time.software_ns.filter(|_| !has_more).unwrap_or(self.emptied_ns);
    }

    /// Whether the socket's error queue is worth a look.
    pub(super) fn awaits_departure(&self) -> bool {
        !self.new_calls.is_empty()
            || !self.unstamped[0].is_empty()
            || self.answers.iter().any(|(_, answer)| answer.arrival.hardware_ns.is_some())
    }

    /// Joins the notes, and passes on each call that has been answered.
    pub(super) fn settle(&mut self, mut answered: impl FnMut(&Sending, &Answer)) {
        for (xid, sending) in self.new_calls.drain(..) {
            self.unstamped.iter_mut().for_each(|queue| queue.push_back((sending.number, xid)));
            self.open.entry(xid).and_modify(|first| first.was_resent = true).or_insert(sending);
        }
        for (stamped, time) in self.departures.drain(..) {
            let times_ns = [time.software_ns, time.hardware_ns];
            for (kind, queue) in self.unstamped.iter_mut().enumerate() {
                while times_ns[kind].is_some()
                    && let Some(&(number, xid)) = queue.front()
                    && stamped.wrapping_sub(number) as i32 >= 0
                {
                    queue.pop_front();
                    if let Some(Sending { departure, .. }) = self.open.get_mut(&xid) {
                        *[&mut departure.software_ns, &mut departure.hardware_ns][kind] =
                            times_ns[kind];
                    }
                }
            }
        }
        for (xid, answer) in self.answers.drain(..) {
            if let Some(sending) = self.open.remove(&xid) {
                answered(&sending, &answer);
            }
        }
        self.forget_the_lost();
        for queue in &mut self.unstamped {
            while queue.front().is_some_and(|(_, xid)| !self.open.contains_key(xid)) {
                queue.pop_front();
            }
            queue.drain(..queue.len().saturating_sub(4 * self.depth));
        }
    }

    /// Calls that timed out would otherwise pile up.
    fn forget_the_lost(&mut self) {
        if self.open.len() > 4 * self.depth {
            let mut times_ns: Vec<_> = self.open.values().map(|it| it.handed_over_ns).collect();
            let median_ns = *times_ns.select_nth_unstable(self.open.len() / 2).1;
            self.open.retain(|_, sending| sending.handed_over_ns >= median_ns);
        }
    }
}

fn xid_of(message: &[u8]) -> Option<u32> {
    message.first_chunk().copied().map(u32::from_be_bytes)
}
