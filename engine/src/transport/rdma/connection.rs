//! One queue pair: posting its calls, and putting their replies together.

use std::cell::RefCell;
use std::io;
use std::mem::take;
use std::ops::Range;
use std::rc::Rc;

use hashbrown::HashTable;
use nfsload_rpc::rdma::{Body, Chunks, Received, Thresholds};
use nfsload_rpc::xdr::Decoder;

use super::SIGNAL_EVERY;
use super::buffers::{CALL_HEADROOM_BYTES, Layout, REPLY_HEADROOM_BYTES, Region, addresses};
use super::calls::{CallQueue, Calls};
use super::chunks::{self, Outgoing};
use super::work_id::WorkId;
use crate::driver::verbs::{Access, Keys, QueuePairPlan, Receives, Sends, Verbs};
use crate::transport::{Bulk, ConnectionId, Events, Rejection, Sizes};

/// What follows the XID of an RPC call.
const CALL: [u8; 4] = [0; 4];

pub(super) struct Connection {
    pub(super) id: ConnectionId,
    pub(super) generation: u16,
    pub(super) is_up: bool,
    pub(super) is_to_post: bool,
    pub(super) heard_ns: u64,
    /// From posting a send until the peer's card has acknowledged it.
    pub(super) min_round_trip_ns: Option<u64>,
    depth: usize,
    inline: Thresholds,
    copied_bytes: usize,
    calls: Rc<RefCell<Calls>>,
    /// How many of the calls that were handed over may be posted.
    ready: usize,
    answer_bytes: Option<usize>,
    /// The XID and the slot of each call that is posted and unanswered.
    posted: HashTable<(u32, u32)>,
    last_grant: usize,
    fewest_credits: usize,
    replies: Region,
    receives: Region,
    /// Receive buffers to post again.
    consumed: Vec<u32>,
    pool_keys: Vec<(Range<u64>, Keys)>,
    send_queue: SendQueueUse,
}

#[derive(Debug, Clone, Copy, Default)]
struct SendQueueUse {
    capacity: usize,
    len: usize,
    /// Since the last signalled send.
    unsignaled: usize,
    /// When the oldest signalled send that has not completed was posted, if that is known.
    timed_ns: Option<u64>,
}

#[inline(always)]
fn hash(xid: u32) -> u64 {
    u64::from(xid).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

impl Connection {
    pub(super) fn new(
        id: ConnectionId,
        depth: usize,
        plan: &QueuePairPlan,
        inline_bytes: usize,
    ) -> Self {
        Self {
            id,
            generation: 0,
            is_up: false,
            is_to_post: false,
            heard_ns: 0,
            min_round_trip_ns: None,
            depth,
            inline: Thresholds { send_bytes: 0, receive_bytes: 0 },
            copied_bytes: 0,
            calls: Rc::default(),
            ready: 0,
            answer_bytes: None,
            // At most half full, so that it never grows.
            posted: HashTable::with_capacity(2 * depth + 2),
            last_grant: depth,
            fewest_credits: depth,
            replies: Region::default(),
            receives: Region::new(Layout::of_receives(plan.receives, inline_bytes)),
            consumed: (0..plan.receives as u32).collect(),
            pool_keys: Vec::new(),
            send_queue: SendQueueUse { capacity: plan.sends, ..SendQueueUse::default() },
        }
    }

    pub(super) fn queue(&self) -> CallQueue {
        CallQueue(self.calls.clone())
    }

    pub(super) fn taken_slots(&self) -> usize {
        self.calls.borrow().taken()
    }

    pub(super) fn has_calls(&self) -> bool {
        self.taken_slots() > 0
    }

    pub(super) fn take_fewest_credits(&mut self) -> usize {
        std::mem::replace(&mut self.fewest_credits, self.last_grant)
    }

    /// It must have no calls.
    pub(super) fn size_buffers(&mut self, sizes: &Sizes<'_>, verbs: &mut dyn Verbs) {
        if self.depth == 0 {
            return;
        }
        let calls = &mut *self.calls.borrow_mut();
        calls.region.lay_out(Layout::of_calls(sizes), verbs);
        self.replies.lay_out(Layout::of_replies(sizes), verbs);
        calls.reset(sizes.calls);
    }

    pub(super) fn establish(&mut self, inline: Thresholds, copied_bytes: usize) {
        (self.is_up, self.inline, self.copied_bytes) = (true, inline, copied_bytes);
        let buffers = self.receives.layout.count as u32;
        self.consumed.clear();
        self.consumed.extend(0..buffers);
        // Until a reply grants more (RFC 8166, section 3.3.3).
        self.calls.borrow_mut().credits = 1;
    }

    pub(super) fn register(
        &mut self,
        verbs: &mut dyn Verbs,
        pool_areas: &[Range<u64>],
    ) -> io::Result<()> {
        self.receives.register(verbs, self.id, Access::Receive)?;
        self.calls.borrow_mut().region.register(verbs, self.id, Access::RemoteRead)?;
        self.replies.register(verbs, self.id, Access::RemoteWrite)?;
        self.pool_keys.clear();
        let mut areas = pool_areas.iter().cloned();
        areas.try_for_each(|area| keys_of(area, &mut self.pool_keys, verbs, self.id).map(drop))
    }

    pub(super) fn close(&mut self) {
        (self.is_up, self.generation) = (false, self.generation.wrapping_add(1));
        let calls = &mut *self.calls.borrow_mut();
        calls.reset(calls.slots.len());
        (calls.credits, self.ready, self.answer_bytes) = (0, 0, None);
        self.posted.clear();
        self.send_queue = SendQueueUse { capacity: self.send_queue.capacity, ..Default::default() };
    }

    /// Takes the queued calls, to be posted at once.
    #[inline]
    pub(super) fn hand_over(&mut self) {
        let calls = &mut *self.calls.borrow_mut();
        (calls.handed, self.ready) = (calls.unposted.len(), calls.unposted.len());
        self.answer_bytes = calls.answer_bytes.take().or(self.answer_bytes);
    }

    /// Takes the queued calls, to be posted as each is released. `hold` gets the length of each.
    pub(super) fn hand_over_held(&mut self, mut hold: impl FnMut(usize)) {
        let calls = &mut *self.calls.borrow_mut();
        for &slot in calls.unposted.range(calls.handed..) {
            hold(calls.slots[slot as usize].message.whole_len());
        }
        calls.handed = calls.unposted.len();
        self.answer_bytes = calls.answer_bytes.take().or(self.answer_bytes);
    }

    pub(super) fn release(&mut self) {
        self.ready += 1;
    }

    /// Posts the receives first, so that every call has one for its reply.
    #[inline]
    pub(super) fn post(
        &mut self,
        verbs: &mut dyn Verbs,
        sends: &mut Sends,
        receives: &mut Receives,
        now_ns: u64,
    ) -> io::Result<()> {
        self.is_to_post = false;
        if !self.is_up {
            return Ok(());
        }
        if !self.consumed.is_empty() {
            for index in self.consumed.drain(..).map(|index| index as usize) {
                let (start, len) = (self.receives.start_of(index), self.receives.layout.each_bytes);
                let work = WorkId::receive(self.id, self.generation, index);
                receives.push(work.0, self.receives.element(start, len));
            }
            verbs.post_receives(self.id, receives)?;
        }
        let (calls, queue) = (&mut *self.calls.borrow_mut(), &mut self.send_queue);
        let answer = self.answer_bytes.take_if(|_| queue.len < queue.capacity);
        if let Some(len) = answer {
            sends.elements()[0] = calls.region.element(calls.region.start_of_last(), len);
            queue.len += 1;
            let work = WorkId::send(self.id, self.generation, 1 + take(&mut queue.unsignaled));
            sends.push(work.0, 1, true, false);
        }
        // A grant may have shrunk since these calls were queued.
        let allowed = calls.credits.saturating_sub(self.posted.len());
        let count = self.ready.min(allowed).min(queue.capacity - queue.len);
        if count == 0 && answer.is_none() {
            return Ok(());
        }
        (self.ready, calls.handed) = (self.ready - count, calls.handed - count);
        for index in calls.unposted.drain(..count) {
            let (slot, index) = (&mut calls.slots[index as usize], index as usize);
            let start = calls.region.start_of(index) + CALL_HEADROOM_BYTES;
            // SAFETY: the slot is taken and not yet posted.
            let xid = Decoder::new(unsafe { calls.region.bytes(start, 4) }).u32().unwrap_or(0);
            let pool_keys = match &slot.message.bulk {
                Bulk::Pooled { data, .. } => {
                    keys_of(addresses(data.area()), &mut self.pool_keys, verbs, self.id)
                        .inspect_err(|_| sends.clear())?
                }
                _ => Keys::default(),
            };
            slot.offered = chunks::offer(&slot.message.bulk, index, &self.replies, self.inline);
            let (credits, inline_bytes) = (self.depth as u32, self.inline.send_bytes);
            let call =
                Outgoing { calls: &calls.region, index, xid, credits, pool_keys, inline_bytes };
            let elements = call.frame(slot, sends.elements());
            let is_short =
                elements == 1 && sends.elements()[0].length as usize <= self.copied_bytes;
            (queue.len, queue.unsignaled) = (queue.len + 1, queue.unsignaled + 1);
            let work = WorkId::send(self.id, self.generation, queue.unsignaled);
            // The first is signalled too, so that a connection soon knows its round trip.
            let is_signaled = queue.unsignaled == SIGNAL_EVERY || calls.credits == 1;
            if is_signaled && queue.len == take(&mut queue.unsignaled) {
                queue.timed_ns = Some(now_ns);
            }
            sends.push(work.0, elements, is_signaled, is_short);
            self.posted.insert_unique(hash(xid), (xid, index as u32), |it| hash(it.0));
        }
        // SAFETY: each element lies in the calls' region or the pool, and those are registered.
        unsafe { verbs.post_sends(self.id, sends) }
    }

    #[inline]
    pub(super) fn sends_completed(&mut self, count: usize, now_ns: u64) {
        self.send_queue.len -= count;
        if let Some(round_trip_ns) = self.send_queue.timed_ns.take().map(|it| now_ns - it) {
            let least_ns = self.min_round_trip_ns.get_or_insert(round_trip_ns);
            *least_ns = round_trip_ns.min(*least_ns);
        }
    }

    #[inline(always)]
    fn message<'a>(&self, work: WorkId, len: u32) -> &'a [u8] {
        // SAFETY: the receive has completed, and is posted again only after its reply has been read.
        unsafe { self.receives.bytes(self.receives.start_of(work.index()), len as usize) }
    }

    /// The bytes that a message brought, with its chunks, and whether its call had a Read chunk.
    pub(super) fn weigh(&self, work: WorkId, len: u32) -> (usize, bool) {
        let Ok(Received { xid, body, .. }) = Received::decode(self.message(work, len)) else {
            return (len as usize, false);
        };
        let calls = self.calls.borrow();
        let slot =
            self.posted.find(hash(xid), |it| it.0 == xid).map(|it| &calls.slots[it.1 as usize]);
        match (body, slot) {
            (Body::Message { chunks, .. }, Some(slot)) if chunks.are_within(&slot.offered) => {
                (len as usize + written_bytes(chunks), slot.has_read_chunk)
            }
            _ => (len as usize, false),
        }
    }

    /// Reports a message that was received. Returns whether it has freed a slot.
    #[inline(always)]
    pub(super) fn receive(
        &mut self,
        work: WorkId,
        len: u32,
        events: &mut impl Events,
        now_ns: u64,
    ) -> bool {
        self.consumed.push(work.index() as u32);
        events.received(len as usize, now_ns);
        let received = Received::decode(self.message(work, len)).ok();
        // A call on the back channel has an XID of the server's choosing.
        if let Some(Received { body: Body::Message { inline, .. }, .. }) = received
            && inline.get(4..8) == Some(&CALL)
        {
            events.call(self.id, Decoder::new(inline), now_ns);
            return false;
        }
        let index = received.and_then(|Received { xid, .. }| {
            let ((_, index), _) =
                self.posted.find_entry(hash(xid), |it| it.0 == xid).ok()?.remove();
            Some(index)
        });
        let (Some(Received { xid, credits, body }), Some(index)) = (received, index) else {
            events.stray();
            return false;
        };
        // A grant of none would stop the connection for good, so Linux too takes it for one.
        self.last_grant = (credits as usize).clamp(1, self.depth);
        self.fewest_credits = self.fewest_credits.min(self.last_grant);
        let reply = {
            let calls = &mut *self.calls.borrow_mut();
            let slot = &mut calls.slots[index as usize];
            // It lets go of pooled data. The slot's next call is posted only after this reply is read.
            slot.message.bulk = Bulk::None;
            calls.free.push(index);
            calls.credits = self.last_grant;
            match body {
                Body::Message { inline, chunks: Chunks { write: None, reply: None } } => {
                    Ok(Decoder::new(inline))
                }
                Body::Message { inline, chunks } if chunks.are_within(&slot.offered) => {
                    self.join(inline, chunks, index as usize)
                }
                Body::ChunkError => Err(Rejection::Chunks),
                Body::VersionError { .. } => Err(Rejection::Version),
                _ => Err(Rejection::Malformed),
            }
        };
        match reply {
            Ok(reply) if reply.rest().starts_with(&xid.to_be_bytes()) => {
                events.reply(self.id, reply, now_ns);
            }
            other => {
                events.rejected(self.id, xid, other.err().unwrap_or(Rejection::Malformed), now_ns)
            }
        }
        true
    }

    /// The whole of a reply that used one of the chunks that it was offered.
    #[inline]
    fn join<'a>(
        &self,
        inline: &'a [u8],
        chunks: Chunks,
        index: usize,
    ) -> Result<Decoder<'a>, Rejection> {
        let (start, len) = (self.replies.start_of(index), written_bytes(chunks));
        let data_at = start + REPLY_HEADROOM_BYTES;
        let bytes = |at, len| {
            // SAFETY: the server has finished with the slot.
            unsafe { self.replies.bytes(at, len) }
        };
        match chunks.write {
            None => Ok(Decoder::new(bytes(start, len))),
            Some(data) if data.offset != self.replies.segment(data_at, 0).offset => {
                Ok(Decoder::with_skipped(inline, len))
            }
            // A READ's data ends its reply, so only the short head has to move.
            Some(_) if inline.len() <= REPLY_HEADROOM_BYTES => {
                let whole = bytes(data_at - inline.len(), inline.len() + len);
                whole[..inline.len()].copy_from_slice(inline);
                Ok(Decoder::new(whole))
            }
            Some(_) => Err(Rejection::Malformed),
        }
    }
}

#[inline(always)]
fn written_bytes(Chunks { write, reply }: Chunks) -> usize {
    write.or(reply).map_or(0, |segment| segment.length as usize)
}

/// Registers an area of the pool if it is new.
#[inline]
fn keys_of(
    area: Range<u64>,
    known: &mut Vec<(Range<u64>, Keys)>,
    verbs: &mut dyn Verbs,
    id: ConnectionId,
) -> io::Result<Keys> {
    if let Some((_, keys)) = known.iter().find(|it| it.0 == area) {
        return Ok(*keys);
    }
    // SAFETY: the pool frees no area and outlives the transport, and the server only reads.
    let keys = unsafe { verbs.register(id, area.clone(), Access::RemoteRead) }?;
    known.push((area, keys));
    Ok(keys)
}
