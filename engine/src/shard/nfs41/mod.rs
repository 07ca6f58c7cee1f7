//! What NFSv4.1 adds to a shard: clients, sessions, slots and open files.
//!
//! A lane is one client to each address that it calls, and each link has sessions of its own. A
//! session with a slot in doubt is replaced, so no call is ever repeated on its slot.

mod client;
mod control;
mod opens;
mod phases;
mod reply;
mod slots;
mod stage;

use std::time::Duration;

use nfsload_rpc::Codec;
use nfsload_rpc::fs::{Body, Op, Reply, Request, Status};
use nfsload_rpc::nfs41::Channel;
use nfsload_rpc::xdr::{Decoder, Encoder, Malformed};

pub(super) use self::client::{Client, Goal};
pub(super) use self::slots::Sessions;
pub(super) use self::stage::stage_compound;

/// What a lane has to know of its server.
#[derive(Debug, Clone, Copy)]
pub struct SessionPlan {
    pub lease: Duration,
    /// What to ask of each session, apart from its slots.
    pub channel: Channel,
    /// How many files the lane keeps open for the load's I/O. 0 uses the anonymous stateid.
    pub open_files: usize,
}

/// NULL, the one call that is no COMPOUND.
pub(super) struct Nfs41;

impl Codec for Nfs41 {
    const VERSION: u32 = 4;

    fn procedure(_: Op) -> u32 {
        0
    }

    fn encode(_: &Request<'_>, _: &mut Encoder<'_>) {}

    fn decode<'a>(_: Op, _: &mut Decoder<'a>) -> Result<Reply<'a>, Malformed> {
        Ok(Reply { status: Status::OK, attrs: None, body: Body::None })
    }
}

/// Known when compiling, so that the other versions pay nothing for this one.
pub(super) const fn has_sessions<C: Codec>() -> bool {
    C::VERSION == Nfs41::VERSION
}

/// What a call on the wire is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Step {
    /// No COMPOUND: a NULL, or a call of another version.
    #[default]
    Plain,
    /// The COMPOUND of a source's call.
    Own,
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
}

impl Step {
    pub(super) const COUNT: usize = Step::DestroyClient as usize + 1;

    /// Those that are no operation of a workload, and their names in a result.
    pub(super) const NAMED: [(Step, &str); 11] = [
        (Step::Open, "open"),
        (Step::CloseCreated, "close"),
        (Step::Close, "close"),
        (Step::ReturnDelegation, "delegreturn"),
        (Step::Renew, "sequence"),
        (Step::ReclaimComplete, "reclaim_complete"),
        (Step::ExchangeId, "exchange_id"),
        (Step::CreateSession, "create_session"),
        (Step::BindConnection, "bind_conn_to_session"),
        (Step::DestroySession, "destroy_session"),
        (Step::DestroyClient, "destroy_clientid"),
    ];

    /// Whether a source waits for it.
    pub(super) fn has_ticket(self) -> bool {
        self as u8 <= Step::CloseCreated as u8
    }

    fn has_slot(self) -> bool {
        (Step::Own as u8..=Step::ReclaimComplete as u8).contains(&(self as u8))
    }
}

/// One trip of a call to the server, and what it holds meanwhile.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Leg {
    pub(super) step: Step,
    session: u8,
    slot: u8,
    /// Whether `item` is an open file that it uses.
    uses_open: bool,
    /// Else the release that it sends.
    item: u32,
}
