//! Which parts of a call and of its reply go inline, and which in chunks. As in Linux, nothing goes
//! in a chunk that is sure to fit inline.

use nfsload_rpc::rdma::{CallHeader, Chunks, MIN_HEADER_BYTES, Segment, Thresholds};
use nfsload_rpc::xdr::{Encoder, padded};

use super::buffers::{CALL_HEADROOM_BYTES, REPLY_HEADROOM_BYTES, Region};
use super::calls::Slot;
use crate::driver::verbs::{Keys, MAX_SGES, Sge};
use crate::transport::Bulk;

/// What a reply holds besides a READ's data, a listing's entries or a link's target, at most.
const REPLY_HEAD_BYTES: usize = 256;

/// The room for the reply to the call in this slot.
#[inline(always)]
pub(super) fn offer(bulk: &Bulk, index: usize, replies: &Region, inline: Thresholds) -> Chunks {
    let fits_inline = |len| MIN_HEADER_BYTES + REPLY_HEAD_BYTES + len <= inline.receive_bytes;
    let (start, layout) = (replies.start_of(index), replies.layout);
    match *bulk {
        Bulk::InReply { len } if !fits_inline(padded(len)) => {
            // Like Linux, it leaves room for the padding that older servers write.
            let write = Some(match padded(len) {
                len if REPLY_HEADROOM_BYTES + len <= layout.each_bytes => {
                    replies.segment(start + REPLY_HEADROOM_BYTES, len)
                }
                len => replies.segment(replies.start_of_last(), len.min(layout.last_bytes)),
            });
            Chunks { write, reply: None }
        }
        Bulk::LongReply { len } if !fits_inline(len) => {
            let len = layout.each_bytes.min(REPLY_HEADROOM_BYTES + padded(len));
            Chunks { write: None, reply: Some(replies.segment(start, len)) }
        }
        _ => Chunks::default(),
    }
}

/// A call on its way to a work request.
pub(super) struct Outgoing<'a> {
    pub(super) calls: &'a Region,
    pub(super) index: usize,
    pub(super) xid: u32,
    pub(super) credits: u32,
    /// Those of its pooled data, if it has any.
    pub(super) pool_keys: Keys,
    pub(super) inline_bytes: usize,
}

impl Outgoing<'_> {
    /// Writes the transport header in front of the call. Returns how many `elements` the send has.
    #[inline(always)]
    pub(super) fn frame(&self, slot: &mut Slot, elements: &mut [Sge; MAX_SGES]) -> usize {
        let (xid, credits, chunks) = (self.xid, self.credits, slot.offered);
        let header = CallHeader { xid, credits, read: &[], position: 0, chunks };
        let (len, is_pooled) = (slot.message.len, matches!(slot.message.bulk, Bulk::Pooled { .. }));
        if is_pooled || header.encoded_bytes() + len > self.inline_bytes {
            return self.frame_in_parts(header, slot, elements);
        }
        (elements[0], slot.has_read_chunk) = (self.head(&header, len), false);
        1
    }

    /// The header, and that much of the call behind it.
    #[inline(always)]
    fn head(&self, header: &CallHeader<'_>, len: usize) -> Sge {
        let header_bytes = header.encoded_bytes();
        let start = self.calls.start_of(self.index) + CALL_HEADROOM_BYTES - header_bytes;
        // SAFETY: the slot is taken and not yet posted.
        header.encode(&mut Encoder::new(unsafe { self.calls.bytes(start, header_bytes) }));
        self.calls.element(start, header_bytes + len)
    }

    #[inline(never)]
    fn frame_in_parts(
        &self,
        whole: CallHeader<'_>,
        slot: &mut Slot,
        elements: &mut [Sge; MAX_SGES],
    ) -> usize {
        let (calls, len) = (self.calls, slot.message.len);
        let start = calls.start_of(self.index) + CALL_HEADROOM_BYTES;
        // The data, where it belongs, and where its padding starts within the slot.
        let (data, at, padding_at) = match slot.message.bulk {
            Bulk::Inline { at, len } => (calls.segment(start + at, len), at, at + len),
            Bulk::Pooled { at, ref data } => {
                let (handle, offset) = (self.pool_keys.remote, data.as_ptr() as u64);
                (Segment { handle, length: data.len() as u32, offset }, at, at)
            }
            _ => (Segment::default(), len, len),
        };
        let data_bytes = data.length as usize;
        let tail_at = padding_at + padded(data_bytes) - data_bytes;
        let reduced = CallHeader { read: &[data], position: at as u32, ..whole };
        let rest = |from: usize| calls.element(start + from, len - from);
        let parts = if whole.encoded_bytes() + at + data_bytes + len - padding_at
            <= self.inline_bytes
        {
            let pooled = Sge { addr: data.offset, length: data.length, lkey: self.pool_keys.local };
            slot.has_read_chunk = false;
            [self.head(&whole, at), pooled, rest(padding_at)]
        } else if data_bytes > 0
            && reduced.encoded_bytes() + at + len - tail_at <= self.inline_bytes
        {
            // The server supplies a Read chunk's padding.
            slot.has_read_chunk = true;
            [self.head(&reduced, at), rest(tail_at), Sge::default()]
        } else {
            let mut read = [
                calls.segment(start, at),
                data,
                calls.segment(start + padding_at, len - padding_at),
            ];
            let count = keep(&mut read, |it| it.length > 0);
            slot.has_read_chunk = true;
            [
                self.head(&CallHeader { read: &read[..count], ..whole }, 0),
                Sge::default(),
                Sge::default(),
            ]
        };
        *elements = parts;
        // To some cards, a length of 0 means 2 GiB.
        keep(elements, |it| it.length > 0)
    }
}

/// Moves those that are wanted to the front, and returns their count.
fn keep<T: Copy>(items: &mut [T], is_wanted: impl Fn(&T) -> bool) -> usize {
    (0..items.len()).fold(0, |count, at| {
        items[count] = items[at];
        count + usize::from(is_wanted(&items[count]))
    })
}
