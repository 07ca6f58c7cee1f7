//! What a call on the wire is, and what it holds until its reply.

use nfsload_rpc::fs::Op;
use nfsload_workload::Ticket;

use super::sessions::Slot;
use crate::protocol::Purpose;
use crate::transport::ConnectionId;

pub(super) type Call = crate::protocol::Call<CallState>;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Kind {
    /// The OPEN that a source's READ or WRITE needs first.
    Open,
    /// The same after a restart, for a file that was open.
    Reclaim,
    TestStateid,
    /// The CLOSE that ends a source's CREATE.
    CloseCreated,
    Close,
    ReturnDelegation,
    FreeStateid,
    Renew,
    /// A lone SEQUENCE, to learn the number of a slot in doubt.
    Probe,
    ReclaimComplete,
    ExchangeId,
    CreateSession,
    BindConnection,
    DestroySession,
    DestroyClient,
    /// A source's NULL, the one call that is no COMPOUND.
    Null,
    /// The COMPOUND of any other request of a source.
    #[default]
    Request,
    /// The same under an open stateid.
    Io,
}

impl Kind {
    /// Of those that are no request, in order.
    pub(super) const NAMES: [&str; Kind::Null as usize] = [
        "open",
        "open_reclaim",
        "test_stateid",
        "close",
        "close",
        "delegreturn",
        "free_stateid",
        "sequence",
        "sequence",
        "reclaim_complete",
        "exchange_id",
        "create_session",
        "bind_conn_to_session",
        "destroy_session",
        "destroy_clientid",
    ];

    #[inline(always)]
    pub(super) fn is_request(self) -> bool {
        matches!(self, Kind::Request | Kind::Io)
    }

    pub(super) fn is_release(self) -> bool {
        matches!(
            self,
            Kind::CloseCreated | Kind::Close | Kind::ReturnDelegation | Kind::FreeStateid
        )
    }

    #[inline(always)]
    pub(super) fn has_slot(self) -> bool {
        self.is_request() || self as u8 <= Kind::ReclaimComplete as u8
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct CallState {
    pub(super) kind: Kind,
    /// Whether it has its slot already: it is a probe, or a replay of that slot's last call.
    pub(super) keeps_slot: bool,
    pub(super) slot: Slot,
    /// The open file that it uses, or the release that it sends. For a probe, [`STEPPED_BACK`] or 0.
    pub(super) item: u32,
}

/// The probe has the number of the call in doubt, since the server did not expect the next.
pub(super) const STEPPED_BACK: u32 = 1;

/// Whether the server is asked to keep its reply. As on Linux, a WRITE is safe to repeat and so
/// not worth the server's cache.
#[inline(always)]
pub(super) fn is_cached(call: &Call) -> bool {
    match call.state.kind {
        Kind::Request => call.ticket.op.modifies() && call.ticket.op != Op::Write,
        Kind::Io | Kind::Null | Kind::Renew | Kind::Probe | Kind::TestStateid => false,
        _ => true,
    }
}

pub(super) fn control_call(connection: ConnectionId, kind: Kind, item: u32, now_ns: u64) -> Call {
    let state = CallState { kind, item, ..CallState::default() };
    Call { state, ..Call::new(Ticket::default(), Purpose::Control, connection, now_ns) }
}
