//! What one lane holds at one address of a server.

use std::collections::VecDeque;
use std::time::Duration;

use nfsload_rpc::fs::{Attrs, Status};
use nfsload_rpc::nfs41::{Channel, ClientId, SessionId, StateId};
use slab::Slab;

use super::call::{Call, Kind};
use super::opens::{Handle, OpenFiles};
use super::sessions::{MAX_SLOTS, Sessions, Slot};
use crate::protocol::Goal;
use crate::shard_plan::ShardPlan;
use crate::transport::ConnectionId;

/// The waits between tries at a call of its own double from the one to the other.
const FIRST_WAIT_NS: u64 = 100_000_000;
const LONGEST_WAIT_NS: u64 = 1_000_000_000;
/// How often giving something back is tried, or getting a further session in one phase.
pub(super) const MAX_TRIES: u32 = 6;
const MAX_LINGERING: usize = 8;

/// What a lane has to know of its server.
#[derive(Debug, Clone, Copy)]
pub struct SessionPlan {
    pub lease: Duration,
    /// What to ask of each session, apart from its slots.
    pub channel: Channel,
    /// For each client.
    pub sessions: usize,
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

/// An open, a delegation or a revoked stateid that is to be given back.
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
    pub(super) fn new((session, connection): (SessionId, ConnectionId)) -> Self {
        Self { session, connection, needs_binding: false, tries: 0 }
    }
}

pub(super) struct Releases {
    pub(super) all: Slab<Release>,
    pub(super) unsent: VecDeque<u32>,
    /// Those that the server has put off, each with the time of its next try.
    pub(super) delayed: Vec<(u64, u32)>,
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

/// A call for each open file: to reclaim it, or to test its stateid.
#[derive(Clone, Copy)]
pub(super) struct Scan {
    pub(super) kind: Kind,
    pub(super) next_file: u32,
    /// Whether to go through them again, since some were put off or lost, and how often it has.
    pub(super) has_gaps: bool,
    pub(super) rounds: u32,
}

pub(super) struct Client {
    pub(super) lane: usize,
    /// The index of its address among the lane's.
    pub(super) address: usize,
    pub(super) connections: Vec<ConnectionId>,
    /// Which of them is offered the next of its own calls.
    turn: usize,
    /// The most calls that they hold together.
    pub(super) window: usize,
    pub(super) owner: Vec<u8>,
    pub(super) verifier: u64,
    pub(super) channel: Channel,
    pub(super) id: Option<ClientId>,
    pub(super) sessions: Sessions,
    pub(super) wanted_sessions: usize,
    /// Whether the server has been told that all is reclaimed. No source's call may go before.
    pub(super) is_ready: bool,
    /// Calls that make or end the client and its sessions go one at a time.
    pub(super) is_negotiating: bool,
    /// How many refused CREATE_SESSIONs `id.sequence` assumes to have been counted.
    pub(super) doubtful_refusals: u32,
    /// How often a further session has been refused in this phase, and when to ask again.
    pub(super) refusals: u32,
    pub(super) ask_again_ns: u64,
    /// How often it has got a first session or been forgotten, since a call last ran.
    pub(super) recoveries: u32,
    pub(super) purge: Purge,
    pub(super) failures: u32,
    pub(super) resume_ns: u64,
    pub(super) last_refusal: Option<Status>,
    pub(super) renewal_gap_ns: u64,
    pub(super) renew_ns: u64,
    /// Those of the last SEQUENCE.
    pub(super) status_flags: u32,
    /// Probes and replays, which have their slots, each with the time at which it is to go.
    pub(super) in_doubt: Vec<(u64, Call)>,
    pub(super) ended_sessions: VecDeque<EndedSession>,
    /// Those that could not be destroyed. They may be why a new one is refused, and are tried then.
    pub(super) lingering_sessions: VecDeque<EndedSession>,
    /// When it was first told of a grace period, if no file has been opened since.
    pub(super) grace_since_ns: Option<u64>,
    pub(super) opens: OpenFiles,
    pub(super) opens_for_writing: bool,
    pub(super) scan: Option<Scan>,
    pub(super) scans_in_flight: usize,
    /// Calls that wait for the OPEN of the file with this index.
    pub(super) waiters: Vec<(u32, Call)>,
    pub(super) releases: Releases,
}

/// The wait after this many failures in a row.
pub(super) fn wait_ns(failures: u32) -> u64 {
    (FIRST_WAIT_NS << failures.saturating_sub(1).min(8)).min(LONGEST_WAIT_NS)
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
            window,
            owner: owner.into_bytes(),
            verifier: 1,
            // Each asks for all, in case the others are refused.
            channel: Channel { slots: (window as u32).min(MAX_SLOTS), ..plan.channel },
            id: None,
            sessions: Sessions::default(),
            wanted_sessions: plan.sessions,
            is_ready: false,
            is_negotiating: false,
            doubtful_refusals: 0,
            refusals: 0,
            ask_again_ns: 0,
            recoveries: 0,
            purge: Purge::Unneeded,
            failures: 0,
            resume_ns: 0,
            last_refusal: None,
            renewal_gap_ns: plan.lease.as_nanos() as u64 / 3,
            renew_ns: u64::MAX,
            status_flags: 0,
            in_doubt: Vec::new(),
            ended_sessions: VecDeque::new(),
            lingering_sessions: VecDeque::new(),
            grace_since_ns: None,
            opens: OpenFiles::new(capacity),
            opens_for_writing: writes,
            scan: None,
            scans_in_flight: 0,
            waiters: Vec::with_capacity(window),
            releases: Releases {
                all: Slab::with_capacity(3 * window),
                unsent: VecDeque::with_capacity(3 * window),
                delayed: Vec::new(),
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

    /// The same for a call that needs a slot.
    pub(super) fn pick_with_slot(
        &mut self,
        suits: impl Fn(ConnectionId) -> bool,
    ) -> Option<ConnectionId> {
        (self.sessions.free_slots() > 0).then(|| self.pick(suits))?
    }

    /// Returns whether that has left a session to destroy.
    #[inline(always)]
    pub(super) fn free_slot(&mut self, slot: Slot) -> bool {
        let ended = self.sessions.free(slot).filter(|_| self.id.is_some());
        ended.map(|ended| self.ended_sessions.push_back(EndedSession::new(ended))).is_some()
    }

    /// How many calls it may have in flight. Sessions that are only being replaced count in full.
    pub(super) fn usable_slots(&self) -> usize {
        match self.sessions.live() < self.wanted_sessions && self.refusals == 0 {
            true => self.window,
            false => self.sessions.allowed_slots().min(self.window),
        }
    }

    pub(super) fn back_off(&mut self, now_ns: u64) {
        self.failures = self.failures.saturating_add(1);
        self.resume_ns = now_ns + wait_ns(self.failures);
    }

    /// Tries to destroy a session once more, or lets it linger so that it holds up no new one.
    pub(super) fn retry_ending(&mut self, ended: EndedSession) {
        if ended.tries < MAX_TRIES {
            self.ended_sessions.push_front(EndedSession { tries: ended.tries + 1, ..ended });
        } else if self.lingering_sessions.len() < MAX_LINGERING {
            self.lingering_sessions.push_back(EndedSession { tries: 0, ..ended });
        }
    }

    pub(super) fn begin_scan(&mut self, kind: Kind) {
        self.scan = Some(Scan { kind, next_file: 0, has_gaps: false, rounds: 0 });
    }

    /// The server has forgotten its open files, and may let it reclaim them.
    pub(super) fn begin_reclaim(&mut self) {
        self.is_ready = false;
        self.opens.lose_all();
        self.begin_scan(Kind::Reclaim);
    }

    /// Has it ask for a client ID again. With a new verifier, the server drops all that it still holds.
    pub(super) fn start_over(&mut self, has_new_verifier: bool) {
        self.verifier += u64::from(has_new_verifier);
        (self.id, self.doubtful_refusals, self.renew_ns) = (None, 0, u64::MAX);
        self.sessions.retire_all(drop);
        self.ended_sessions.clear();
        self.lingering_sessions.clear();
        self.begin_reclaim();
    }

    /// Whether it has nothing left to do for `goal`.
    pub(super) fn has_reached(&self, goal: Goal, now_ns: u64) -> bool {
        let has_sessions = self.sessions.live() >= self.wanted_sessions || self.refusals > 0;
        match goal {
            Goal::RenewLeases => self.renew_ns > now_ns,
            Goal::CloseFiles => self.opens.is_empty() && self.releases.all.is_empty(),
            Goal::Leave => {
                self.id.is_none() && !self.is_negotiating && self.purge != Purge::UnderWay
            }
            _ => self.is_ready && has_sessions && !self.is_negotiating,
        }
    }

    /// The sources' calls that it holds, and the slots of any but its own probes.
    pub(super) fn held(&self) -> usize {
        let creates = self.releases.all.iter().filter(|(_, it)| it.create.is_some()).count();
        let probes = self.in_doubt.iter().filter(|(_, it)| it.state.kind == Kind::Probe).count();
        self.waiters.len() + creates + self.sessions.taken_slots() - probes
    }
}
