//! What a call on the wire is, and what it holds until its reply.

use nfsload_rpc::fs::{Op, Status};
use nfsload_workload::Ticket;

use super::sessions::Slot;
use crate::protocol::Purpose;
use crate::stats::{Cause, Incident};
use crate::transport::ConnectionId;

pub(super) type Call = crate::protocol::Call<CallState>;

/// Those up to `ReclaimComplete` take a slot, as do those from `Request` on.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    /// The OPEN that a source's call needs first.
    Open,
    /// The same after a restart, for a file that was open.
    Reclaim,
    TestStateid,
    GetLayout,
    GetDevice,
    /// Only a name: it goes as a `Part`.
    CommitLayout,
    /// A release that ends a source's call, as CLOSE does a CREATE.
    Finish,
    Close,
    ReturnDelegation,
    FreeStateid,
    ConfirmOpen,
    Unlock,
    ReturnLayout,
    Renew,
    /// A lone SEQUENCE, to learn the number of a slot in doubt.
    Probe,
    ReclaimComplete,
    ExchangeId,
    CreateSession,
    BindConnection,
    BindBackChannel,
    DestroySession,
    DestroyClient,
    /// Only names: what `ExchangeId`, `CreateSession` and `Renew` are in NFSv4.0.
    SetClientId,
    ConfirmClientId,
    RenewClientId,
    /// A source's NULL, the one call that is no COMPOUND.
    Null,
    /// A part of a transfer, for a data server of NFSv3.
    PartV3,
    /// The COMPOUND of a source's request that needs no state.
    #[default]
    Request,
    /// The same under an open stateid.
    Io,
    /// Each of these three has a release ready, which is to end it.
    Create,
    OpenOnce,
    Lock,
    Part,
}

impl Kind {
    /// Of those that are no request, in order.
    #[rustfmt::skip]
    pub(super) const NAMES: [&str; Kind::Null as usize] = [
        "open", "open_reclaim", "test_stateid", "layoutget", "getdeviceinfo", "layoutcommit",
        "close", "close", "delegreturn", "free_stateid", "open_confirm", "locku",
        "layoutreturn", "sequence", "sequence", "reclaim_complete",
        "exchange_id", "create_session", "bind_conn_to_session", "bind_conn_to_session",
        "destroy_session", "destroy_clientid", "setclientid", "setclientid_confirm", "renew",
    ];

    #[inline(always)]
    pub(super) fn is_request(self) -> bool {
        self >= Kind::Request
    }

    #[inline(always)]
    pub(super) fn is_part(self) -> bool {
        matches!(self, Kind::Part | Kind::PartV3)
    }

    pub(super) fn is_release(self) -> bool {
        (Kind::Finish..=Kind::ReturnLayout).contains(&self)
    }

    #[inline(always)]
    pub(super) fn has_slot(self) -> bool {
        self.is_request() || self <= Kind::ReclaimComplete
    }

    /// Whether NFSv4.0 orders it by its owner, whose last reply the server keeps.
    pub(super) fn has_owner(self) -> bool {
        use Kind::*;
        matches!(self, Open | Reclaim | Create | OpenOnce | Lock) || self.is_release()
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct CallState {
    pub(super) kind: Kind,
    /// Whether it has its slot already: it is a probe, or a replay of that slot's last call.
    pub(super) keeps_slot: bool,
    pub(super) slot: Slot,
    /// The open file that it uses, its release, or its part. For a probe, [`STEPPED_BACK`] or 0.
    pub(super) item: u32,
}

/// The probe has the number of the call in doubt, since the server did not expect the next.
pub(super) const STEPPED_BACK: u32 = 1;

/// Whether the server is asked to keep its reply. As on Linux, a WRITE is safe to repeat and so
/// not worth the server's cache.
#[inline(always)]
pub(super) fn is_cached(call: &Call) -> bool {
    use Kind::*;
    match call.state.kind {
        Request => call.ticket.op.modifies() && call.ticket.op != Op::Write,
        Io | Null | Renew | Probe | TestStateid | GetLayout | GetDevice | Part | PartV3 => false,
        _ => true,
    }
}

pub(super) fn control_call(connection: ConnectionId, kind: Kind, item: u32, now_ns: u64) -> Call {
    let state = CallState { kind, item, ..CallState::default() };
    Call { state, ..Call::new(Ticket::default(), Purpose::Control, connection, now_ns) }
}

/// What has become of a part. A transfer fares as the last of these that any of its parts does.
#[derive(Debug, Clone, Copy)]
pub(super) enum Outcome {
    Done,
    Retry(Incident),
    Failed(Status),
    Lost(Cause),
}

impl Outcome {
    pub(super) fn rank(self) -> u8 {
        match self {
            Self::Done => 0,
            Self::Retry(_) => 1,
            Self::Failed(_) => 2,
            Self::Lost(_) => 3,
        }
    }
}
