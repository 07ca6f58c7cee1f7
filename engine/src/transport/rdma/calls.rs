//! A connection's slots and credits, which its queue and its transport share.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use nfsload_rpc::rdma::{CallHeader, Chunks};
use nfsload_rpc::xdr::{Decoder, Encoder};

use super::buffers::{CALL_HEADROOM_BYTES, Region};
use crate::transport::{Bulk, Message, SendQueue};

/// A call, from when it is encoded until it is answered.
pub(super) struct Slot {
    pub(super) message: Message,
    /// The room that it offered its reply, and whether the server had to fetch part of it.
    pub(super) offered: Chunks,
    pub(super) has_read_chunk: bool,
}

#[derive(Default)]
pub(super) struct Calls {
    pub(super) region: Region,
    pub(super) slots: Vec<Slot>,
    /// The last was used last, and so is likely in the cache.
    pub(super) free: Vec<u32>,
    /// Those that are not yet posted, of which the transport has been given the first `handed`.
    pub(super) unposted: VecDeque<u32>,
    pub(super) handed: usize,
    /// How many calls the server allows in flight.
    pub(super) credits: usize,
    /// The length of the answer to a callback that is yet to be handed over, with its header.
    pub(super) answer_bytes: Option<usize>,
}

impl Calls {
    /// Forgets every call, and has `count` slots from now on.
    pub(super) fn reset(&mut self, count: usize) {
        self.slots.clear();
        self.slots.resize_with(count, || Slot {
            message: Message { len: 0, bulk: Bulk::None },
            offered: Chunks::default(),
            has_read_chunk: false,
        });
        self.free.clear();
        self.free.extend((0..count as u32).rev());
        self.unposted.clear();
        self.unposted.reserve(count);
        (self.handed, self.answer_bytes) = (0, None);
    }

    #[inline(always)]
    pub(super) fn taken(&self) -> usize {
        self.slots.len() - self.free.len()
    }
}

pub(crate) struct CallQueue(pub(super) Rc<RefCell<Calls>>);

impl SendQueue for CallQueue {
    fn reserve(&mut self, _bytes: usize) {}

    #[inline(always)]
    fn has_room(&self, _bytes: usize) -> bool {
        let calls = self.0.borrow();
        calls.taken() < calls.credits.min(calls.slots.len())
    }

    #[inline(always)]
    fn spare(&mut self) -> &mut [u8] {
        let Calls { region, free, .. } = &*self.0.borrow();
        let start = region.start_of(*free.last().expect("there is room") as usize);
        let len = region.layout.each_bytes - CALL_HEADROOM_BYTES;
        // SAFETY: the slot is free, and buffers are sized only between phases.
        unsafe { region.bytes(start + CALL_HEADROOM_BYTES, len) }
    }

    #[inline(always)]
    fn push(&mut self, call: &Message) {
        let calls = &mut *self.0.borrow_mut();
        let slot = calls.free.pop().expect("there is room");
        calls.slots[slot as usize].message = Message { len: call.len, bulk: call.bulk.clone() };
        calls.unposted.push_back(slot);
    }

    /// It takes no credit, and grants the back channel one (RFC 8167).
    fn push_answer(&mut self, answer: &[u8]) -> bool {
        let calls = &mut *self.0.borrow_mut();
        let xid = Decoder::new(answer).u32().unwrap_or(0);
        let header =
            CallHeader { xid, credits: 1, read: &[], position: 0, chunks: Chunks::default() };
        let len = header.encoded_bytes() + answer.len();
        // SAFETY: a server with one credit has had the last answer before it calls again.
        let mut out =
            Encoder::new(unsafe { calls.region.bytes(calls.region.start_of_last(), len) });
        header.encode(&mut out);
        out.fixed(answer);
        calls.answer_bytes = Some(len);
        true
    }

    #[inline(always)]
    fn is_empty(&self) -> bool {
        let calls = self.0.borrow();
        calls.unposted.len() == calls.handed && calls.answer_bytes.is_none()
    }

    /// Closing the connection has done that.
    fn clear(&mut self) {}
}
