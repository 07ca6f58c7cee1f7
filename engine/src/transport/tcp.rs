//! Records in a byte stream (RFC 5531, section 11).

use nfsload_rpc::record::{MARK_BYTES, RecordReader, mark};
use nfsload_rpc::xdr::Decoder;

use super::socket::{Framing, append, report};
use super::{ConnectionId, Events, Message};
use crate::buffer::Batch;

#[derive(Default)]
pub(crate) struct Tcp {
    reader: RecordReader,
    is_broken: bool,
}

impl Framing for Tcp {
    const IS_RELIABLE: bool = true;
    const HEADER_BYTES: usize = MARK_BYTES;

    #[inline(always)]
    fn frame(batch: &mut Batch, call: &Message) {
        batch.spare()[..MARK_BYTES].copy_from_slice(&mark(call.whole_len()).to_be_bytes());
        append(batch, MARK_BYTES, call);
    }

    /// Not inlined, so that the compiler knows that its arguments don't overlap.
    #[inline(never)]
    fn read(
        &mut self,
        id: ConnectionId,
        mut bytes: &[u8],
        events: &mut impl Events,
        now_ns: u64,
    ) -> bool {
        let mut answered = false;
        while !self.is_broken {
            while let Some(record) = self.reader.whole_record(&mut bytes) {
                answered |= events.reply(id, Decoder::new(record), now_ns);
            }
            match self.reader.next(&mut bytes) {
                Ok(Some(reply)) => answered |= report(events, id, reply, now_ns),
                Ok(None) => break,
                Err(_) => {
                    self.is_broken = true;
                    events.broken(id);
                }
            }
        }
        answered
    }

    fn limit_replies(&mut self, kept_bytes: usize, max_bytes: usize) {
        self.reader.set_limits(kept_bytes, max_bytes);
    }

    fn reset(&mut self) {
        self.reader.reset();
        self.is_broken = false;
    }

    fn is_within_reply(&self) -> bool {
        self.reader.is_within_record()
    }

    fn skippable(&self) -> usize {
        if self.is_broken { 0 } else { self.reader.skippable() }
    }

    fn skip(&mut self, len: usize) -> Option<Decoder<'_>> {
        self.reader.skip(len)
    }
}
