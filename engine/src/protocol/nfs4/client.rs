//! What one lane holds at one address of a server.

use std::collections::VecDeque;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::time::Duration;

use nfsload_rpc::fs::Status;
use nfsload_rpc::nfs41::{Channel, ClientId, Role, SessionId};

use super::call::{Call, Kind};
use super::layouts::{Layouts, PnfsPlan};
use super::opens::OpenFiles;
use super::owners::Owners;
use super::releases::Releases;
use super::sessions::{MAX_SLOTS, Sessions, Slot};
use crate::protocol::Goal;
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
    pub pnfs: Option<PnfsPlan>,
}

/// What a client has from its shard.
pub(super) struct ClientPlan {
    pub(super) lane: usize,
    pub(super) address: usize,
    pub(super) connections: Vec<ConnectionId>,
    pub(super) depth: usize,
    /// It tells the client from every other in the world.
    pub(super) owner: Vec<u8>,
    pub(super) minor: u32,
    /// Whether the load writes, and whether the lane has clients at other addresses.
    pub(super) writes: bool,
    pub(super) has_siblings: bool,
}

/// A client that can't be destroyed, since it holds state that it has lost track of, starts over
/// once: a new verifier's first session ends all that the old one held.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purge {
    Unneeded,
    UnderWay,
    Tried,
}

/// The files that set-up has opened.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Transients {
    None,
    Open,
    Closing,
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
    pub(super) minor: u32,
    pub(super) role: Role,
    pub(super) owner: Vec<u8>,
    pub(super) verifier: u64,
    /// In NFSv4.0: what confirms `id`.
    pub(super) confirmation: u64,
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
    /// Whether a load's I/O goes under an open, and whether it needs one for writing.
    pub(super) opens_for_io: bool,
    pub(super) opens_for_writing: bool,
    pub(super) transients: Transients,
    pub(super) owners: Owners,
    /// Keeps its locks apart from every other client's.
    pub(super) lock_salt: u32,
    /// Calls that were to open a file whose name is unknown.
    pub(super) unnamed: Vec<Call>,
    /// Each COPY and CLONE in flight: the indices of its file, and of its source.
    pub(super) copies: Vec<(u32, u32)>,
    pub(super) layouts: Layouts,
    /// A session whose back channel is down.
    pub(super) unbound: Option<SessionId>,
    /// With pNFS: whether all its slots have been taken at once, since it was last asked.
    pub(super) ran_out: bool,
    pub(super) scan: Option<Scan>,
    pub(super) scans_in_flight: usize,
    /// Calls that wait for something to happen to the file with this index.
    pub(super) waiters: Vec<(u32, Call)>,
    pub(super) releases: Releases,
}

/// The wait after this many failures in a row.
pub(super) fn wait_ns(failures: u32) -> u64 {
    (FIRST_WAIT_NS << failures.saturating_sub(1).min(8)).min(LONGEST_WAIT_NS)
}

impl Client {
    pub(super) fn new(ours: ClientPlan, plan: &SessionPlan) -> Self {
        let ClientPlan { lane, address, connections, depth, owner, minor, writes, has_siblings } =
            ours;
        let window = connections.len() * depth;
        Self {
            lane,
            address,
            turn: 0,
            window,
            minor,
            role: if plan.pnfs.is_some() { Role::MetadataServer } else { Role::NonPnfs },
            lock_salt: BuildHasherDefault::<DefaultHasher>::new().hash_one(&owner) as u32,
            owner,
            confirmation: 0,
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
            // A COPY has two files.
            opens: OpenFiles::new(plan.open_files.max(2 * window + 1)),
            opens_for_io: plan.open_files > 0,
            transients: Transients::None,
            owners: Owners::new(2 * window),
            unnamed: Vec::new(),
            copies: Vec::new(),
            layouts: Layouts::new(plan.pnfs, has_siblings),
            unbound: None,
            ran_out: false,
            opens_for_writing: writes,
            scan: None,
            scans_in_flight: 0,
            waiters: Vec::with_capacity(window),
            releases: Releases::new(3 * window),
            connections,
        }
    }

    /// Its counterpart at a data server, which knows its stateids by its having the same owner.
    pub(super) fn of_a_data_server(&self, connections: Vec<ConnectionId>, minor: u32) -> Self {
        let (lane, address, depth) =
            (self.lane, self.address, self.window / self.connections.len());
        let (owner, writes, has_siblings) = (self.owner.clone(), false, false);
        let ours =
            ClientPlan { lane, address, connections, depth, owner, minor, writes, has_siblings };
        let lease = Duration::from_nanos(3 * self.renewal_gap_ns);
        let plan = SessionPlan {
            lease,
            channel: self.channel,
            sessions: self.wanted_sessions,
            open_files: 0,
            pnfs: None,
        };
        Self { role: Role::DataServer, verifier: self.verifier, ..Self::new(ours, &plan) }
    }

    #[inline]
    pub(super) fn is_of_a_data_server(&self) -> bool {
        self.role == Role::DataServer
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
        self.ran_out |= self.role != Role::NonPnfs && self.sessions.free_slots() == 0;
        let ended = self.sessions.free(slot).filter(|_| self.id.is_some() && self.minor > 0);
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
        self.layouts.forget();
        self.begin_scan(Kind::Reclaim);
    }

    /// Has it ask for a client ID again. With a new verifier, the server drops all that it still holds.
    pub(super) fn start_over(&mut self, has_new_verifier: bool) {
        // At a data server that is the metadata server too, a new one would end the other client.
        self.verifier += u64::from(has_new_verifier && !self.is_of_a_data_server());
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
            Goal::EndSetUp => self.transients == Transients::None,
            Goal::CloseFiles => self.opens.is_empty() && self.releases.all.is_empty(),
            Goal::Leave => {
                self.id.is_none() && !self.is_negotiating && self.purge != Purge::UnderWay
            }
            _ => self.is_ready && has_sessions && !self.is_negotiating,
        }
    }

    /// The sources' calls that it holds, and the slots of any but its own probes.
    pub(super) fn held(&self) -> usize {
        let finishing = self.releases.all.iter().filter(|(_, it)| it.call.is_some()).count();
        let probes = self.in_doubt.iter().filter(|(_, it)| it.state.kind == Kind::Probe).count();
        self.waiters.len() + self.unnamed.len() + finishing + self.sessions.taken_slots() - probes
    }
}
