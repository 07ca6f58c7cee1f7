//! Record marking (RFC 5531, section 11): messages within a byte stream.

use crate::xdr::Decoder;

const LAST_FRAGMENT: u32 = 1 << 31;
pub const MARK_BYTES: usize = 4;

/// The mark of a record of `len` bytes in one fragment.
#[inline]
pub fn mark(len: usize) -> u32 {
    LAST_FRAGMENT | len as u32
}

/// A record is longer than any that was asked for, so the stream can't be trusted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("a record claims to be {0} bytes long")]
pub struct Oversized(pub usize);

/// Finds records in a stream that arrives in pieces of any size.
///
/// A record that lies whole in one piece is lent from there. Of any other only the head is
/// copied, and the rest is counted.
#[derive(Debug, Default)]
pub struct RecordReader {
    head: Vec<u8>,
    keep_bytes: usize,
    max_record_bytes: usize,
    mark: [u8; MARK_BYTES],
    mark_filled: usize,
    fragment_left: usize,
    last_fragment: bool,
    record_bytes: usize,
    within_record: bool,
}

impl RecordReader {
    pub fn new(keep_bytes: usize, max_record_bytes: usize) -> Self {
        let mut reader = Self::default();
        reader.set_limits(keep_bytes, max_record_bytes);
        reader
    }

    /// Sets how much of a record's head is kept, and the longest record that is accepted.
    pub fn set_limits(&mut self, keep_bytes: usize, max_record_bytes: usize) {
        self.head.reserve_exact(keep_bytes.saturating_sub(self.head.len()));
        self.keep_bytes = keep_bytes;
        self.max_record_bytes = max_record_bytes;
    }

    /// Forgets a partial record, for a new stream.
    pub fn reset(&mut self) {
        self.mark_filled = 0;
        self.fragment_left = 0;
        self.within_record = false;
    }

    /// Consumes `input` up to the end of the next record, or all of it if none ends there.
    #[inline]
    pub fn next<'a, 'i: 'a>(
        &'a mut self,
        input: &mut &'i [u8],
    ) -> Result<Option<Decoder<'a>>, Oversized> {
        match self.whole_record(input) {
            Some(record) => Ok(Some(Decoder::new(record))),
            None => self.assemble(input),
        }
    }

    /// The usual case of [`Self::next`], which a hot loop can keep in registers: a record that
    /// lies whole at the start of `input`, in one fragment.
    #[inline(always)]
    pub fn whole_record<'i>(&self, input: &mut &'i [u8]) -> Option<&'i [u8]> {
        let (mark, rest) = input.split_first_chunk().filter(|_| !self.within_record)?;
        let len = u32::from_be_bytes(*mark).checked_sub(LAST_FRAGMENT)? as usize;
        let (record, rest) = rest.split_at_checked(len).filter(|_| len <= self.max_record_bytes)?;
        *input = rest;
        Some(record)
    }

    /// Whether a record has begun and not ended.
    pub fn is_within_record(&self) -> bool {
        self.within_record
    }

    /// How many of the next bytes need not be seen.
    pub fn skippable(&self) -> usize {
        if self.head.len() >= self.keep_bytes { self.fragment_left } else { 0 }
    }

    /// Accounts for `len` skippable bytes, and returns the record if they end it.
    pub fn skip(&mut self, len: usize) -> Option<Decoder<'_>> {
        self.fragment_left -= len;
        (len > 0 && self.at_record_end()).then(|| self.finish())
    }

    fn assemble(&mut self, input: &mut &[u8]) -> Result<Option<Decoder<'_>>, Oversized> {
        while !input.is_empty() {
            if !self.within_record {
                self.within_record = true;
                self.head.clear();
                self.record_bytes = 0;
            }
            if self.fragment_left == 0 {
                if !self.read_mark(input)? {
                    break;
                }
            } else {
                let (body, rest) = input.split_at(self.fragment_left.min(input.len()));
                // Once a byte has been dropped the head is closed, even if the limit then rises.
                if self.head.len() == self.record_bytes - self.fragment_left {
                    let room = self.keep_bytes.saturating_sub(self.head.len());
                    self.head.extend_from_slice(&body[..body.len().min(room)]);
                }
                self.fragment_left -= body.len();
                *input = rest;
            }
            if self.at_record_end() {
                return Ok(Some(self.finish()));
            }
        }
        Ok(None)
    }

    /// Returns whether the mark is complete.
    fn read_mark(&mut self, input: &mut &[u8]) -> Result<bool, Oversized> {
        let (part, rest) = input.split_at(input.len().min(MARK_BYTES - self.mark_filled));
        self.mark[self.mark_filled..][..part.len()].copy_from_slice(part);
        self.mark_filled = (self.mark_filled + part.len()) % MARK_BYTES;
        *input = rest;
        if self.mark_filled > 0 {
            return Ok(false);
        }
        let mark = u32::from_be_bytes(self.mark);
        self.last_fragment = mark & LAST_FRAGMENT != 0;
        self.fragment_left = (mark & !LAST_FRAGMENT) as usize;
        self.record_bytes += self.fragment_left;
        if self.record_bytes > self.max_record_bytes {
            return Err(Oversized(self.record_bytes));
        }
        Ok(true)
    }

    fn at_record_end(&self) -> bool {
        self.fragment_left == 0 && self.last_fragment
    }

    fn finish(&mut self) -> Decoder<'_> {
        self.within_record = false;
        Decoder::with_skipped(&self.head, self.record_bytes - self.head.len())
    }
}
