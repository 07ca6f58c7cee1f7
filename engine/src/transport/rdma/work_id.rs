//! What a work request's completion says of it.

use crate::transport::ConnectionId;

/// The connection, how often that had been closed by then, and the direction. The index is that of
/// a receive's buffer, or the number of sends that a signalled one stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct WorkId(pub(super) u64);

impl WorkId {
    const SEND: u64 = 1 << 31;

    #[inline(always)]
    pub(super) fn receive(connection: ConnectionId, generation: u16, index: usize) -> Self {
        Self((connection as u64) << 48 | u64::from(generation) << 32 | index as u64)
    }

    #[inline(always)]
    pub(super) fn send(connection: ConnectionId, generation: u16, sends: usize) -> Self {
        Self(Self::receive(connection, generation, sends).0 | Self::SEND)
    }

    #[inline(always)]
    pub(super) fn connection(self) -> ConnectionId {
        (self.0 >> 48) as usize
    }

    #[inline(always)]
    pub(super) fn generation(self) -> u16 {
        (self.0 >> 32) as u16
    }

    #[inline(always)]
    pub(super) fn is_send(self) -> bool {
        self.0 & Self::SEND != 0
    }

    #[inline(always)]
    pub(super) fn index(self) -> usize {
        (self.0 & (Self::SEND - 1)) as usize
    }
}
