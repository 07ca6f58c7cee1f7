//! One connection's bytes to send.

use nfsload_rpc::record::{MARK_BYTES, mark};

use super::{Pages, PoolSlice};

/// Encoded bytes, with references into the data pool between them.
#[derive(Debug, Default)]
pub struct Batch {
    inline: Pages,
    inline_bytes: usize,
    references: Vec<Reference>,
    max_references: usize,
    pooled_bytes: usize,
    /// Where each datagram ends, counting inline and pooled bytes. Empty over TCP.
    datagram_ends: Vec<usize>,
}

#[derive(Debug)]
struct Reference {
    /// How many inline bytes go before it.
    position: usize,
    data: PoolSlice,
}

impl Batch {
    /// Has room for at least one reference, whatever `max_references` is.
    pub fn new(capacity_bytes: usize, max_references: usize) -> Self {
        let max_references = max_references.max(1);
        Self {
            inline: Pages::new(capacity_bytes),
            inline_bytes: 0,
            references: Vec::with_capacity(max_references),
            max_references,
            pooled_bytes: 0,
            datagram_ends: Vec::with_capacity(max_references + 1),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.total_bytes() == 0
    }

    #[inline]
    pub fn total_bytes(&self) -> usize {
        self.inline_bytes + self.pooled_bytes
    }

    /// Whether that many inline bytes and one more reference and datagram fit.
    #[inline]
    pub fn has_room(&self, inline_bytes: usize) -> bool {
        inline_bytes <= self.inline.len() - self.inline_bytes
            && self.references.len() < self.max_references
            && self.datagram_ends.len() < self.max_datagrams()
    }

    /// The unused inline space, which may hold old bytes. Write to it, then [`Self::advance`].
    #[inline]
    pub fn spare(&mut self) -> &mut [u8] {
        &mut self.inline[self.inline_bytes..]
    }

    /// Appends the first `len` bytes of [`Self::spare`].
    #[inline]
    pub fn advance(&mut self, len: usize) {
        assert!(len <= self.inline.len() - self.inline_bytes, "advanced past the batch's end");
        self.inline_bytes += len;
    }

    /// Appends a copy of `bytes`, and grows if it has to.
    pub(crate) fn append(&mut self, bytes: &[u8]) {
        let needed_bytes = self.inline_bytes + bytes.len();
        if needed_bytes > self.inline.len() {
            self.reserve(2 * needed_bytes);
        }
        self.spare()[..bytes.len()].copy_from_slice(bytes);
        self.advance(bytes.len());
    }

    /// Appends `data` without copying it.
    #[inline]
    pub(crate) fn push_pooled(&mut self, data: PoolSlice) {
        debug_assert!(self.references.len() < self.max_references, "no room for a reference");
        self.pooled_bytes += data.len();
        self.references.push(Reference { position: self.inline_bytes, data });
    }

    /// Ends a datagram, which holds what was appended since the last one ended.
    #[inline]
    pub(crate) fn end_datagram(&mut self) {
        self.datagram_ends.push(self.total_bytes());
    }

    #[inline]
    pub fn clear(&mut self) {
        self.inline_bytes = 0;
        self.pooled_bytes = 0;
        self.references.clear();
        self.datagram_ends.clear();
    }

    /// Grows the inline space to `capacity_bytes` in all, keeping the contents.
    pub fn reserve(&mut self, capacity_bytes: usize) {
        if capacity_bytes > self.inline.len() {
            let mut grown = Pages::new(capacity_bytes);
            grown[..self.inline_bytes].copy_from_slice(&self.inline[..self.inline_bytes]);
            self.inline = grown;
        }
    }

    /// Takes the contents of `full`, and leaves it empty with no less room than it had.
    #[inline]
    pub(crate) fn take_from(&mut self, full: &mut Batch) {
        self.clear();
        self.reserve(full.inline.len());
        self.max_references = self.max_references.max(full.max_references);
        self.references.reserve_exact(self.max_references);
        self.datagram_ends.reserve_exact(self.max_datagrams());
        std::mem::swap(self, full);
    }

    /// The bytes in order. No segment is empty.
    pub fn segments(&self) -> impl Iterator<Item = &[u8]> {
        let tail_start = self.references.last().map_or(0, |last| last.position);
        let mut start = 0;
        let pairs = self.references.iter().flat_map(move |reference| {
            let before = &self.inline[start..reference.position];
            start = reference.position;
            [before, &reference.data]
        });
        pairs.chain([&self.inline[tail_start..self.inline_bytes]]).filter(|part| !part.is_empty())
    }

    /// Each record of a stream, or each datagram: what goes before its pooled data, that, and the rest.
    pub(crate) fn messages(
        &self,
        is_stream: bool,
    ) -> impl Iterator<Item = (&[u8], Option<&PoolSlice>, &[u8])> {
        let (mut references, mut lens) = (self.references.iter().peekable(), self.datagram_lens());
        let (inline, mut start) = (&self.inline[..self.inline_bytes], 0);
        std::iter::from_fn(move || {
            let len = match is_stream {
                true => {
                    MARK_BYTES
                        + (u32::from_be_bytes(*inline[start..].first_chunk()?) ^ mark(0)) as usize
                }
                false => lens.next()?,
            };
            let reference = references.next_if(|reference| reference.position < start + len);
            let end = start + len - reference.map_or(0, |reference| reference.data.len());
            let middle = reference.map_or(end, |reference| reference.position);
            let head = &inline[std::mem::replace(&mut start, end)..middle];
            Some((head, reference.map(|reference| &reference.data), &inline[middle..end]))
        })
    }

    /// The lengths of the datagrams into which [`Self::segments`] divide.
    pub fn datagram_lens(&self) -> impl Iterator<Item = usize> {
        self.datagram_ends.iter().scan(0, |start, &end| Some(end - std::mem::replace(start, end)))
    }

    #[inline]
    pub(crate) fn max_datagrams(&self) -> usize {
        self.max_references + 1
    }

    /// The most segments that the batch can have.
    pub(crate) fn max_segments(&self) -> usize {
        2 * self.max_references + 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::buffer::DataPool;

    #[test]
    fn segments_keep_their_order_through_growth_and_outlive_the_pool() {
        let mut pool = DataPool::new(100, 1);
        let (first, second) = (pool.take(100), pool.take(7));
        drop(pool);
        let mut batch = Batch::new(8, 2);
        batch.append(b"head");
        batch.push_pooled(first.clone());
        assert!(batch.has_room(4) && !batch.has_room(5));
        batch.push_pooled(second.clone());
        assert!(!batch.has_room(0));
        batch.reserve(64);
        batch.append(b"a longer tail");
        let expected: [&[u8]; 4] = [b"head", &first, &second, b"a longer tail"];
        assert_eq!(batch.segments().collect::<Vec<_>>(), expected);
        assert_eq!(batch.total_bytes(), 124);
    }

    #[test]
    fn the_batch_handed_back_is_empty_and_as_large() {
        let (mut held, mut full) = (Batch::new(0, 0), Batch::new(5000, 9));
        full.append(b"call");
        held.take_from(&mut full);
        assert_eq!(held.total_bytes(), 4);
        assert!(full.is_empty() && full.has_room(5000));
        assert_eq!(full.max_segments(), 19);
    }
}
