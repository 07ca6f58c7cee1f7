//! Chains of work requests, each of which is posted with one ring of the doorbell.

use std::ptr::null_mut;

use super::ffi::{IBV_SEND_INLINE, IBV_SEND_SIGNALED, IBV_WR_SEND, RecvWr, SendWr, Sge};

/// A call's head, its data and its tail.
pub(crate) const MAX_SGES: usize = 3;

#[derive(Default)]
pub struct Sends {
    requests: Box<[(SendWr, [Sge; MAX_SGES])]>,
    len: usize,
}

impl Sends {
    pub(crate) fn with_capacity(capacity: usize) -> Self {
        let mut request = SendWr::default();
        request.opcode = IBV_WR_SEND;
        Self { requests: vec![(request, Default::default()); capacity].into(), len: 0 }
    }

    /// For the next request.
    #[inline(always)]
    pub(crate) fn elements(&mut self) -> &mut [Sge; MAX_SGES] {
        &mut self.requests[self.len].1
    }

    /// Adds a send of the first `elements`.
    #[inline(always)]
    pub(crate) fn push(&mut self, id: u64, elements: usize, is_signaled: bool, is_copied: bool) {
        let flag = |is_set, flag| if is_set { flag } else { 0 };
        let request = &mut self.requests[self.len].0;
        (request.wr_id, request.num_sge) = (id, elements as i32);
        request.send_flags =
            flag(is_signaled, IBV_SEND_SIGNALED) | flag(is_copied, IBV_SEND_INLINE);
        self.len += 1;
    }

    pub(crate) fn clear(&mut self) {
        self.len = 0;
    }

    /// Empties the chain, and returns its first request.
    #[inline]
    pub(super) fn link(&mut self) -> *mut SendWr {
        let requests = self.requests[..std::mem::take(&mut self.len)].iter_mut();
        requests.rfold(null_mut(), |next, (request, elements)| {
            (request.next, request.sg_list) = (next, elements.as_mut_ptr());
            request
        })
    }

    /// For a driver without a card: each request's ID, whether it is signalled, and its elements.
    pub fn drain(&mut self) -> impl Iterator<Item = (u64, bool, &[Sge])> {
        let len = self.len;
        self.link();
        self.requests[..len].iter().map(|(it, elements)| {
            (it.wr_id, it.send_flags & IBV_SEND_SIGNALED != 0, &elements[..it.num_sge as usize])
        })
    }
}

#[derive(Default)]
pub struct Receives(Vec<(RecvWr, Sge)>, usize);

impl Receives {
    pub(crate) fn with_capacity(capacity: usize) -> Self {
        Self(vec![(RecvWr { num_sge: 1, ..RecvWr::default() }, Sge::default()); capacity], 0)
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, id: u64, buffer: Sge) {
        let (request, element) = &mut self.0[self.1];
        (request.wr_id, *element) = (id, buffer);
        self.1 += 1;
    }

    /// Empties the chain, and returns its first request.
    #[inline]
    pub(super) fn link(&mut self) -> *mut RecvWr {
        let requests = self.0[..std::mem::take(&mut self.1)].iter_mut();
        requests.rfold(null_mut(), |next, (request, element)| {
            (request.next, request.sg_list) = (next, element);
            request
        })
    }

    /// For a driver without a card: each request's ID and its buffer.
    pub fn drain(&mut self) -> impl Iterator<Item = (u64, Sge)> {
        let len = self.1;
        self.link();
        self.0[..len].iter().map(|(request, buffer)| (request.wr_id, *buffer))
    }
}
