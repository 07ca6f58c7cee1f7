//! A connection's slots and credits, which its queue and its transport share.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use nfsload_rpc::rdma::Chunks;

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
        self.handed = 0;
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

    #[inline(always)]
    fn is_empty(&self) -> bool {
        let calls = self.0.borrow();
        calls.unposted.len() == calls.handed
    }

    /// Closing the connection has done that.
    fn clear(&mut self) {}
}
