//! The record of one call, from when it falls due until it ends.

use nfsload_workload::Ticket;

use crate::transport::ConnectionId;

/// Why a call is made.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Purpose {
    /// For its source, outside the schedule and the statistics.
    #[default]
    Upkeep,
    WarmUp,
    Measured,
    /// For the protocol. No source waits for it, and it ends with its reply or its loss.
    Control,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Call<State = ()> {
    pub ticket: Ticket,
    pub purpose: Purpose,
    pub connection: u32,
    pub due_ns: u64,
    /// When it was first handed to the transport. Until then, when it first could have been.
    pub sent_ns: u64,
    pub was_sent: bool,
    /// How often the server asked for it to be tried later, and how often it went unanswered.
    pub retries: u8,
    pub resends: u8,
    /// The protocol's. A call that is new, or was parked, has the default.
    pub state: State,
}

impl<State: Default> Call<State> {
    /// One that is due now.
    #[inline]
    pub fn new(ticket: Ticket, purpose: Purpose, connection: ConnectionId, now_ns: u64) -> Self {
        let (connection, due_ns, sent_ns) = (connection as u32, now_ns, now_ns);
        Self { ticket, purpose, connection, due_ns, sent_ns, ..Self::default() }
    }

    #[inline(always)]
    pub fn connection(&self) -> ConnectionId {
        self.connection as usize
    }
}
