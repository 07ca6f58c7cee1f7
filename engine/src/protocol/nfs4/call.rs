//! What a call on the wire is, and what it holds until its reply.

pub(super) type Call = crate::protocol::Call<CallState>;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Kind {
    /// The OPEN that a source's READ or WRITE needs first.
    Open,
    /// The CLOSE that ends a source's CREATE.
    CloseCreated,
    Close,
    ReturnDelegation,
    Renew,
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
}

impl Kind {
    /// Of those that are no request, in order.
    pub(super) const NAMES: [&str; Kind::Null as usize] = [
        "open",
        "close",
        "close",
        "delegreturn",
        "sequence",
        "reclaim_complete",
        "exchange_id",
        "create_session",
        "bind_conn_to_session",
        "destroy_session",
        "destroy_clientid",
    ];

    #[inline(always)]
    pub(super) fn has_slot(self) -> bool {
        self == Kind::Request || self as u8 <= Kind::ReclaimComplete as u8
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct CallState {
    pub(super) kind: Kind,
    pub(super) session: u8,
    pub(super) slot: u8,
    /// Whether `item` is an open file that it uses.
    pub(super) uses_open: bool,
    /// Else the release that it sends.
    pub(super) item: u32,
}
