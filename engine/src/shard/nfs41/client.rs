//! What one lane holds at one address of a server.

use std::collections::VecDeque;

use nfsload_rpc::fs::{Attrs, Status};
use nfsload_rpc::nfs41::{Channel, ClientId, SessionId, StateId};
use slab::Slab;

use super::opens::{Handle, Opens};
use super::{SessionPlan, Step};
use crate::driver::LinkId;
use crate::shard::ShardPlan;
use crate::shard::calls::Call;

const FIRST_WAIT_NS: u64 = 5_000_000;
/// The wait doubles up to 640 ms.
const WAIT_DOUBLINGS: u32 = 7;
/// How often giving something back is tried. The end of the lease frees the rest.
pub(super) const MAX_TRIES: u32 = 6;
const MAX_LINGERING: usize = 8;

/// What a client works towards.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::shard) enum Goal {
    Serve,
    CloseFiles,
    Leave,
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
    pub(super) step: Step,
    pub(super) handle: Handle,
    pub(super) state: StateId,
    pub(super) tries: u32,
    /// The CREATE that ends with it, while that is not in the call table, and what it made.
    pub(super) create: Option<Call>,
    pub(super) attrs: Option<Attrs>,
}

/// A session that is to be destroyed.
#[derive(Clone, Copy)]
pub(super) struct Ended {
    pub(super) session: SessionId,
    /// The one that it is bound to, unless that has connected anew.
    pub(super) link: LinkId,
    pub(super) needs_binding: bool,
    pub(super) tries: u32,
}

impl Ended {
    pub(super) fn new(session: SessionId, link: LinkId) -> Self {
        Self { session, link, needs_binding: false, tries: 0 }
    }
}

pub(super) struct Releases {
    pub(super) all: Slab<Release>,
    pub(super) unsent: VecDeque<u32>,
}

impl Releases {
    pub(super) fn is_closing(&self, handle: &[u8]) -> bool {
        self.all.iter().any(|(_, it)| it.step == Step::Close && it.handle.bytes() == handle)
    }

    pub(super) fn add(&mut self, step: Step, handle: Handle, state: StateId) -> &mut Release {
        let key =
            self.all.insert(Release { step, handle, state, tries: 0, create: None, attrs: None });
        self.unsent.push_back(key as u32);
        &mut self.all[key]
    }
}

pub(in crate::shard) struct Client {
    pub(in crate::shard) links: Vec<LinkId>,
    /// Which of them is offered the next of its own calls.
    pub(super) turn: usize,
    pub(super) owner: Vec<u8>,
    pub(super) verifier: u64,
    pub(super) channel: Channel,
    pub(super) id: Option<ClientId>,
    /// Whether the server has been told that there is nothing to reclaim. No call may go before.
    pub(in crate::shard) is_ready: bool,
    /// Calls that make or end the client and its sessions go one at a time.
    pub(super) is_negotiating: bool,
    /// How many refused CREATE_SESSIONs `id.sequence` assumes to have been counted.
    pub(super) doubtful_refusals: u32,
    /// Whether some link may lack slots that it has not asked for, and slots that it has.
    pub(in crate::shard) wants_sessions: bool,
    pub(super) was_refused: bool,
    pub(super) purge: Purge,
    pub(super) failures: u32,
    pub(super) resume_ns: u64,
    pub(super) last_refusal: Option<Status>,
    pub(super) renewal_gap_ns: u64,
    pub(super) renew_ns: u64,
    pub(super) ended_sessions: VecDeque<Ended>,
    /// Those that could not be destroyed. They may be why a new one is refused, and are tried then.
    pub(super) lingering_sessions: VecDeque<Ended>,
    /// When it was first told of a grace period, if no file has been opened since.
    pub(super) grace_since_ns: Option<u64>,
    pub(super) opens: Opens,
    pub(super) opens_for_writing: bool,
    /// Calls that wait for the OPEN of the file with this index.
    pub(super) waiters: Vec<(u32, Call)>,
    pub(super) releases: Releases,
}

impl Client {
    /// `owner` tells it from every other client in the world.
    pub(in crate::shard) fn new(
        links: Vec<LinkId>,
        owner: String,
        plan: &SessionPlan,
        shard: &ShardPlan,
    ) -> Self {
        let (window, writes) = (links.len() * shard.depth, shard.write_bytes > 0);
        let capacity = if plan.open_files == 0 { 0 } else { plan.open_files.max(window + 1) };
        Self {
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
            ended_sessions: VecDeque::with_capacity(2 * links.len()),
            lingering_sessions: VecDeque::with_capacity(MAX_LINGERING),
            grace_since_ns: None,
            opens: Opens::new(capacity),
            opens_for_writing: writes,
            waiters: Vec::with_capacity(window),
            releases: Releases {
                all: Slab::with_capacity(3 * window),
                unsent: VecDeque::with_capacity(3 * window),
            },
            links,
        }
    }

    #[inline]
    pub(super) fn number(&self) -> u64 {
        self.id.map_or(0, |id| id.id)
    }

    /// How long to leave the server alone after one more refusal.
    pub(super) fn next_wait_ns(&mut self) -> u64 {
        self.failures = self.failures.saturating_add(1);
        FIRST_WAIT_NS << (self.failures - 1).min(WAIT_DOUBLINGS)
    }

    /// Tries to destroy a session once more, or lets it linger so that it holds up no new one.
    pub(super) fn retry_ending(&mut self, ended: Ended) {
        if ended.tries < MAX_TRIES {
            self.ended_sessions.push_front(Ended { tries: ended.tries + 1, ..ended });
        } else if self.lingering_sessions.len() < MAX_LINGERING {
            self.lingering_sessions.push_back(Ended { tries: 0, ..ended });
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
    pub(in crate::shard) fn has_reached(&self, goal: Goal) -> bool {
        match goal {
            Goal::Serve => self.is_ready && !self.wants_sessions && !self.is_negotiating,
            Goal::CloseFiles => self.opens.is_empty() && self.releases.all.is_empty(),
            Goal::Leave => {
                self.id.is_none() && !self.is_negotiating && self.purge != Purge::UnderWay
            }
        }
    }

    pub(in crate::shard) fn forget_open_files(&mut self) {
        self.opens.clear();
    }

    pub(in crate::shard) fn is_due_to_renew(&self, now_ns: u64) -> bool {
        self.renew_ns <= now_ns
    }

    /// Calls of its sources that are in neither the call table nor the lane's queue.
    pub(in crate::shard) fn held_calls(&self) -> usize {
        self.waiters.len() + self.releases.all.iter().filter(|(_, it)| it.create.is_some()).count()
    }
}
