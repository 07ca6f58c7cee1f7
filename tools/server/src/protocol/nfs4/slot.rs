//! The slot that SEQUENCE takes for a COMPOUND, and that slot's reply cache.

use nfsload_rpc::xdr::Decoder;

use super::Clients;
use super::channel::{MIN_MESSAGE_BYTES, SlotPlace};
use super::error::*;
use crate::headroom::Use;
use crate::output::Output;
use crate::protocol::rpc::MAX_CALL_BYTES;

/// The slot that a COMPOUND runs on.
pub(super) struct ActiveSlot {
    pub client: u64,
    /// Whether it repeats the slot's last call, and so must not run.
    pub is_retry: bool,
    pub place: SlotPlace,
    /// Whether the reply is to be kept, or to be found for a retry.
    uses_cache: bool,
    reply_bytes: usize,
    cached_bytes: usize,
}

impl Default for ActiveSlot {
    #[inline]
    fn default() -> Self {
        let (reply_bytes, cached_bytes) = (MAX_CALL_BYTES, usize::MAX);
        let place = SlotPlace::default();
        Self { client: 0, is_retry: false, place, uses_cache: false, reply_bytes, cached_bytes }
    }
}

impl ActiveSlot {
    /// `ids` are SEQUENCE's session, sequence and slot. A refusal leaves the slot as it was.
    pub(super) fn acquire(
        clients: &mut Clients,
        ids: &[u8],
        is_cached: bool,
        operations: u32,
        call_bytes: usize,
    ) -> OpResult<Self> {
        let ids = &mut Decoder::new(ids);
        let (id, sequence, index) = (ids.array()?, ids.u32()?, ids.u32()? as usize);
        let session = clients.session(id)?;
        let (client, channel) = (session.client, session.channel);
        let slot = session.slots.get_mut(index).ok_or(BADSLOT)?;
        let is_retry = slot.sequence == Some(sequence);
        if !is_retry && sequence != slot.sequence.unwrap_or(0).wrapping_add(1) {
            return Err(OpError(SEQ_MISORDERED));
        } else if operations > channel.operations {
            return Err(OpError(TOO_MANY_OPS));
        } else if call_bytes > channel.call_bytes as usize {
            return Err(OpError(REQ_TOO_BIG));
        } else if !is_retry {
            slot.sequence = Some(sequence);
            slot.reply.clear();
        }
        clients.renew(client)?;
        let cached_bytes = channel.cached_bytes.max(MIN_MESSAGE_BYTES) as usize;
        Ok(Self {
            client,
            is_retry,
            place: SlotPlace { session: *id, sequence, slot: index as u32 },
            uses_cache: is_cached || is_retry,
            reply_bytes: channel.reply_bytes as usize,
            cached_bytes: if is_cached { cached_bytes } else { usize::MAX },
        })
    }

    #[inline(always)]
    pub(super) fn allows(&self, reply_bytes: usize) -> OpResult {
        match reply_bytes {
            _ if reply_bytes > self.reply_bytes => Err(OpError(REP_TOO_BIG)),
            _ if reply_bytes > self.cached_bytes => Err(OpError(REP_TOO_BIG_TO_CACHE)),
            _ => Ok(()),
        }
    }

    /// Keeps the results from `start` on, or replaces them with those that were kept.
    pub(super) fn finish(&self, clients: &mut Clients, start: usize, out: &mut Output<'_>) {
        if !self.uses_cache {
            return;
        }
        let (id, index) = (self.place.session, self.place.slot as usize);
        let Ok(session) = clients.session(&id) else { return };
        let kept = &mut session.slots[index].reply;
        if !self.is_retry {
            out.flush_zeros();
            let growth = out.since(start).len().saturating_sub(kept.capacity());
            kept.extend_from_slice(out.since(start));
            // A retry is then told that its reply was not kept.
            if !clients.headroom.take(growth as u64, Use::Calls)
                && let Ok(session) = clients.session(&id)
            {
                session.slots[index].reply = Vec::new();
            }
        } else if !kept.is_empty() {
            out.rewind(start);
            out.bytes(kept);
        }
    }
}
