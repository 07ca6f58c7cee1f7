//! What one lane holds at one address of a server.

use std::collections::VecDeque;
use std::time::Duration;

use nfsload_rpc::fs::{Attrs, Status};
use nfsload_rpc::nfs41::{Channel, ClientId, SessionId, StateId};
use slab::Slab;

use super::call::{Call, Kind};
use super::opens::{Handle, OpenFiles};
use crate::protocol::Goal;
use crate::shard_plan::ShardPlan;
use crate::transport::ConnectionId;

const FIRST_WAIT_NS: u64 = 5_000_000;
/// The wait doubles up to 640 ms.
const WAIT_DOUBLINGS: u32 = 7;
/// How often giving something back is tried. The end of the lease frees the rest.
pub(super) const MAX_TRIES: u32 = 6;
const MAX_LINGERING: usize = 8;

/// What a lane has to know of its server.
#[derive(Debug, Clone, Copy)]
pub struct SessionPlan {
    pub lease: Duration,
    /// What to ask of each session, apart from its slots.
    pub channel: Channel,
    /// How many files the lane keeps open for the load's I/O. 0 uses the anonymous stateid.
    pub open_files: usize,
}

/// A client that can't be destroyed, since it holds state that it has lost track of, starts over
/// once: a new verifier's first session ends all that the old one held.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purge {
    Unneeded,
    UnderWay,
    Tried,
}

/// An open or a delegation that is to be given back.
pub(super) struct Release {
    pub(super) kind: Kind,
    pub(super) handle: Handle,
    pub(super) stateid: StateId,
    pub(super) tries: u32,
    /// The CREATE that ends with it, while that is not in the call table, and what it made.
    pub(super) create: Option<Call>,
    pub(super) attrs: Option<Attrs>,
}

/// A session that is to be destroyed.
#[derive(Clone, Copy)]
pub(super) struct EndedSession {
    pub(super) session: SessionId,
    /// The one that it is bound to, unless that has connected anew.
    pub(super) connection: ConnectionId,
    pub(super) needs_binding: bool,
    pub(super) tries: u32,
}

impl EndedSession {
    pub(super) fn new(session: SessionId, connection: ConnectionId) -> Self {
        Self { session, connection, needs_binding: false, tries: 0 }
    }
}

pub(super) struct Releases {
    pub(super) all: Slab<Release>,
    pub(super) unsent: VecDeque<u32>,
}

impl Releases {
    pub(super) fn is_closing(&self, handle: &[u8]) -> bool {
        self.all.iter().any(|(_, it)| it.kind == Kind::Close && it.handle.bytes() == handle)
    }

    pub(super) fn add(&mut self, kind: Kind, handle: Handle, stateid: StateId) -> &mut Release {
        let key =
            self.all.insert(Release { kind, handle, stateid, tries: 0, create: None, attrs: None });
        self.unsent.push_back(key as u32);
        &mut self.all[key]
    }
}

pub(super) struct Client {
    pub(super) lane: usize,
    /// The index of its address among the lane's.
    pub(super) address: usize,
    pub(super) connections: Vec<ConnectionId>,
    /// Which of them is offered the next of its own calls.
    turn: usize,
    pub(super) owner: Vec<u8>,
    pub(super) verifier: u64,
    pub(super) channel: Channel,
    pub(super) id: Option<ClientId>,
    /// Whether the server has been told that there is nothing to reclaim. No call may go before.
    pub(super) is_ready: bool,
    /// Calls that make or end the client and its sessions go one at a time.
    pub(super) is_negotiating: bool,
    /// How many refused CREATE_SESSIONs `id.sequence` assumes to have been counted.
    pub(super) doubtful_refusals: u32,
    /// Whether some connection may lack slots that it has not asked for, and slots that it has.
    pub(super) wants_sessions: bool,
    pub(super) was_refused: bool,
    pub(super) purge: Purge,
    pub(super) failures: u32,
    pub(super) resume_ns: u64,
    pub(super) last_refusal: Option<Status>,
    pub(super) renewal_gap_ns: u64,
    pub(super) renew_ns: u64,
    pub(super) ended_sessions: VecDeque<EndedSession>,
    /// Those that could not be destroyed. They may be why a new one is refused, and are tried then.
    pub(super) lingering_sessions: VecDeque<EndedSession>,
    /// When it was first told of a grace period, if no file has been opened since.
    pub(super) grace_since_ns: Option<u64>,
    pub(super) opens: OpenFiles,
    pub(super) opens_for_writing: bool,
    /// Calls that wait for the OPEN of the file with this index.
    pub(super) waiters: Vec<(u32, Call)>,
    pub(super) releases: Releases,
}

impl Client {
    /// `owner` tells it from every other client in the world.
    pub(super) fn new(
        (lane, address): (usize, usize),
        connections: Vec<ConnectionId>,
        owner: String,
        plan: &SessionPlan,
        shard: &ShardPlan,
    ) -> Self {
        let (window, writes) = (connections.len() * shard.depth, shard.write_bytes > 0);
        let capacity = if plan.open_files == 0 { 0 } else { plan.open_files.max(window + 1) };
        Self {
            lane,
            address,
            turn: 0,
            owner: owner.into_bytes(),
            verifier: 1,
            channel: plan.channel,
            id: None,
            is_ready: false,
            is_negotiating: false,
            doubtful_refusals: 0,
            wants_sessions: true,
            was_refused: false,
            purge: Purge::Unneeded,
            failures: 0,
            resume_ns: 0,
            last_refusal: None,
            renewal_gap_ns: plan.lease.as_nanos() as u64 / 3,
            renew_ns: u64::MAX,
            ended_sessions: VecDeque::with_capacity(2 * connections.len()),
            lingering_sessions: VecDeque::with_capacity(MAX_LINGERING),
            grace_since_ns: None,
            opens: OpenFiles::new(capacity),
            opens_for_writing: writes,
            waiters: Vec::with_capacity(window),
            releases: Releases {
                all: Slab::with_capacity(3 * window),
                unsent: VecDeque::with_capacity(3 * window),
            },
            connections,
        }
    }

    #[inline]
    pub(super) fn number(&self) -> u64 {
        self.id.map_or(0, |id| id.id)
    }

    /// The next of its connections that `suits`.
    pub(super) fn pick(&mut self, suits: impl Fn(ConnectionId) -> bool) -> Option<ConnectionId> {
        let count = self.connections.len();
        self.turn =
            (self.turn..count).chain(0..self.turn).find(|&at| suits(self.connections[at]))?;
        Some(self.connections[self.turn])
    }

    pub(super) fn back_off(&mut self, now_ns: u64) {
        self.resume_ns = now_ns + self.next_wait_ns();
    }

    /// How long to leave the server alone after one more refusal.
    pub(super) fn next_wait_ns(&mut self) -> u64 {
        self.failures = self.failures.saturating_add(1);
        FIRST_WAIT_NS << (self.failures - 1).min(WAIT_DOUBLINGS)
    }

    /// Tries to destroy a session once more, or lets it linger so that it holds up no new one.
    pub(super) fn retry_ending(&mut self, ended: EndedSession) {
        if ended.tries < MAX_TRIES {
            self.ended_sessions.push_front(EndedSession { tries: ended.tries + 1, ..ended });
        } else if self.lingering_sessions.len() < MAX_LINGERING {
            self.lingering_sessions.push_back(EndedSession { tries: 0, ..ended });
        }
    }

    /// Starts afresh. The new verifier has the server drop whatever it still holds.
    pub(super) fn start_over(&mut self) {
        self.verifier += 1;
        (self.id, self.is_ready, self.doubtful_refusals) = (None, false, 0);
        (self.wants_sessions, self.renew_ns) = (true, u64::MAX);
        self.ended_sessions.clear();
        self.lingering_sessions.clear();
        self.opens.lose_all();
    }

    /// Whether it has nothing left to do for `goal`.
    pub(super) fn has_reached(&self, goal: Goal, now_ns: u64) -> bool {
        match goal {
            Goal::RenewLeases => self.renew_ns > now_ns,
            Goal::CloseFiles => self.opens.is_empty() && self.releases.all.is_empty(),
            Goal::Leave => {
                self.id.is_none() && !self.is_negotiating && self.purge != Purge::UnderWay
            }
            _ => self.is_ready && !self.wants_sessions && !self.is_negotiating,
        }
    }

    /// Calls of its sources that are in neither the call table nor the lane's queue.
    pub(super) fn held_calls(&self) -> usize {
        self.waiters.len() + self.releases.all.iter().filter(|(_, it)| it.create.is_some()).count()
    }
}
