//! A session's ID, and the limits of its channels.

use nfsload_rpc::xdr::{Decoder, Malformed};

use crate::output::Output;
use crate::protocol::rpc::MAX_CALL_BYTES;

const MAX_CACHED_BYTES: u32 = 4096;
const MAX_OPERATIONS: u32 = 64;
/// Less would not hold a SEQUENCE and the error of the operation after it.
pub(super) const MIN_MESSAGE_BYTES: u32 = 128;

pub(super) type SessionId = [u8; 16];

/// `channel_attrs4`
#[derive(Clone, Copy)]
pub(super) struct Channel {
    pub call_bytes: u32,
    pub reply_bytes: u32,
    pub cached_bytes: u32,
    pub operations: u32,
    pub slots: u32,
}

impl Channel {
    /// What is asked for, as far as it can be had.
    pub(super) fn read(input: &mut Decoder<'_>, most_slots: u32) -> Result<Self, Malformed> {
        let _padding = input.u32()?;
        let channel = Self {
            call_bytes: input.u32()?.min(MAX_CALL_BYTES as u32),
            reply_bytes: input.u32()?.min(MAX_CALL_BYTES as u32),
            cached_bytes: input.u32()?.min(MAX_CACHED_BYTES),
            operations: input.u32()?.min(MAX_OPERATIONS),
            slots: input.u32()?.min(most_slots),
        };
        let _rdma_depth = input.bool()?.then(|| input.u32()).transpose()?;
        Ok(channel)
    }

    pub(super) fn write(self, out: &mut Output<'_>) {
        let (padding, rdma_depths) = (0, 0);
        out.u32(padding).u32(self.call_bytes).u32(self.reply_bytes).u32(self.cached_bytes);
        out.u32(self.operations).u32(self.slots).u32(rdma_depths);
    }

    /// It ends with the highest slot, so SEQUENCE can name that without looking the session up.
    pub(super) fn session_id(self, number: u64) -> SessionId {
        (u128::from(number) << 64 | u128::from(self.slots - 1)).to_be_bytes()
    }
}

/// What tells one call on a session from all others.
#[derive(Clone, Copy, Default)]
pub(super) struct SlotPlace {
    pub session: SessionId,
    pub sequence: u32,
    pub slot: u32,
}
