//! A connection's registered memory. It has a region for each kind of access, so that a server can
//! read only its calls, and write only where its replies go.

use std::io;
use std::ops::Range;

use nfsload_rpc::rdma::{MIN_INLINE_BYTES, Segment};

use super::SPARE_RECEIVES;
use crate::buffer::Pages;
use crate::driver::verbs::{Access, Keys, Sge, Verbs};
use crate::transport::{ConnectionId, Sizes};

/// Before each call, for its transport header.
pub(super) const CALL_HEADROOM_BYTES: usize = 192;
/// Before a READ's data, for the part of its reply that came inline.
pub(super) const REPLY_HEADROOM_BYTES: usize = 1024;
/// Holds a load's listing or a link's target, even if nobody is to read it.
const LEAST_REPLY_BYTES: usize = 10 << 10;
const CACHE_LINE_BYTES: usize = 64;

/// Equal buffers, and perhaps one more of another size behind them.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Layout {
    pub(super) count: usize,
    pub(super) each_bytes: usize,
    pub(super) last_bytes: usize,
}

impl Layout {
    pub(super) fn of_receives(count: usize, inline_bytes: usize) -> Self {
        Self { count, each_bytes: inline_bytes, last_bytes: 0 }
    }

    /// The last buffer is for the answer to a callback, of which there is one at a time.
    pub(super) fn of_calls(sizes: &Sizes<'_>) -> Self {
        let each_bytes =
            (CALL_HEADROOM_BYTES + sizes.call_bytes).next_multiple_of(CACHE_LINE_BYTES);
        Self { count: sizes.calls, each_bytes, last_bytes: MIN_INLINE_BYTES }
    }

    /// All READs whose data is not kept share the last buffer.
    pub(super) fn of_replies(sizes: &Sizes<'_>) -> Self {
        let kept_bytes = sizes.kept_bytes.max(LEAST_REPLY_BYTES).next_multiple_of(CACHE_LINE_BYTES);
        let last_bytes = if sizes.read_bytes > kept_bytes { sizes.read_bytes + 3 } else { 0 };
        Self { count: sizes.calls, each_bytes: REPLY_HEADROOM_BYTES + kept_bytes, last_bytes }
    }

    fn bytes(self) -> usize {
        self.count * self.each_bytes + self.last_bytes
    }
}

/// What one connection registers, if it goes through phases of these sizes.
pub(crate) fn locked_bytes(depth: usize, inline_bytes: usize, phases: &[Sizes<'_>]) -> usize {
    let most = |of: fn(&Sizes<'_>) -> Layout| phases.iter().map(|it| of(it).bytes()).max();
    let regions = [most(Layout::of_calls), most(Layout::of_replies)];
    Layout::of_receives(depth + SPARE_RECEIVES, inline_bytes).bytes()
        + regions.into_iter().flatten().sum::<usize>()
}

pub(super) fn addresses(bytes: &[u8]) -> Range<u64> {
    bytes.as_ptr() as u64..bytes.as_ptr() as u64 + bytes.len() as u64
}

/// It only grows, so a later phase that fits needs no new registration.
#[derive(Default)]
pub(super) struct Region {
    pages: Pages,
    len: usize,
    pub(super) layout: Layout,
    pub(super) keys: Keys,
}

impl Region {
    pub(super) fn new(layout: Layout) -> Self {
        let len = layout.bytes();
        Self { pages: Pages::for_a_card(len), len, layout, keys: Keys::default() }
    }

    /// No buffer may be in use.
    pub(super) fn lay_out(&mut self, layout: Layout, verbs: &mut dyn Verbs) {
        if layout.bytes() > self.len {
            verbs.deregister(self.addresses());
            *self = Self::new(layout);
        }
        self.layout = layout;
    }

    fn addresses(&self) -> Range<u64> {
        self.pages.start() as u64..self.pages.start() as u64 + self.len as u64
    }

    /// On the shard's thread, this also puts the pages on its NUMA node.
    pub(super) fn register(
        &mut self,
        verbs: &mut dyn Verbs,
        id: ConnectionId,
        access: Access,
    ) -> io::Result<()> {
        // SAFETY: `lay_out` deregisters it, and the transport drops its verbs before its regions.
        // Its bytes are borrowed only through `bytes`.
        self.keys = unsafe { verbs.register(id, self.addresses(), access) }?;
        Ok(())
    }

    #[inline(always)]
    pub(super) fn start_of(&self, buffer: usize) -> usize {
        buffer * self.layout.each_bytes
    }

    pub(super) fn start_of_last(&self) -> usize {
        self.start_of(self.layout.count)
    }

    #[inline(always)]
    pub(super) fn element(&self, at: usize, len: usize) -> Sge {
        let addr = self.pages.start() as u64 + at as u64;
        Sge { addr, length: len as u32, lkey: self.keys.local }
    }

    #[inline(always)]
    pub(super) fn segment(&self, at: usize, len: usize) -> Segment {
        let Sge { addr, length, .. } = self.element(at, len);
        Segment { handle: self.keys.remote, length, offset: addr }
    }

    /// # Safety
    /// These bytes must be neither the card's nor borrowed, and `lay_out` must wait for the borrow.
    #[inline(always)]
    pub(super) unsafe fn bytes<'a>(&self, at: usize, len: usize) -> &'a mut [u8] {
        assert!(at + len <= self.len);
        // SAFETY: they lie within the mapping, and the caller vouches for the rest.
        unsafe { std::slice::from_raw_parts_mut(self.pages.start().add(at), len) }
    }
}
