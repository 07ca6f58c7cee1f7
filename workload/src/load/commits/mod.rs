//! Unstable writes, and the COMMITs that cover them.

mod by_need;
mod by_share;
mod placing;

use std::collections::VecDeque;

use nfsload_rpc::fs::{Op, Reply, Request};

pub(super) use self::by_need::ByNeed;
pub(super) use self::by_share::ByShare;
use super::Load;
use crate::source::{Failure, Source, Ticket, Verdict};

/// With this much unstable data, a lane that commits by need waits for a COMMIT to write more.
const LANE_BYTES: u64 = 512 << 20;

/// A file's answered WRITEs that no COMMIT has been sent for.
#[derive(Debug, Clone, Copy, Default)]
struct Unstable {
    /// What a COMMIT would make stable.
    bytes: u64,
    verifier: u32,
}

impl Unstable {
    #[inline]
    fn add(&mut self, bytes: u64, verifier: u32) {
        // The server has restarted, and what it held is lost.
        if std::mem::replace(&mut self.verifier, verifier) != verifier {
            self.bytes = 0;
        }
        self.bytes += bytes;
    }

    /// A COMMIT is of the whole file, as on Linux, so its ticket is free to note what it covers.
    fn commit(self, rank: u32) -> Ticket {
        Ticket { offset: self.bytes, other: self.verifier, ..Ticket::on(Op::Commit, rank) }
    }

    fn covered_by(commit: &Ticket) -> Self {
        Self { bytes: commit.offset, verifier: commit.other }
    }
}

#[inline]
fn digest(verifier: u64) -> u32 {
    (crate::pattern::hash64(verifier) >> 32) as u32
}

pub(super) enum Policy {
    /// There are no unstable writes.
    None,
    ByShare(Box<ByShare>),
    ByNeed(Box<ByNeed>),
}

pub(super) struct Commits {
    pub(super) policy: Policy,
    /// The files to commit before any other call.
    due: VecDeque<u32>,
    /// Whether the last WRITE needed no COMMIT.
    came_stable: bool,
    uncommitted_bytes: u64,
    waived: u64,
}

impl Commits {
    pub(super) fn new(policy: Policy, writes: bool) -> Self {
        let (due, came_stable) = match &policy {
            Policy::None => (VecDeque::new(), writes),
            Policy::ByShare(_) => (VecDeque::new(), false),
            Policy::ByNeed(files) => (VecDeque::with_capacity(files.most_files), false),
        };
        Self { policy, due, came_stable, uncommitted_bytes: 0, waived: 0 }
    }

    #[inline(always)]
    pub(super) fn is_any_due(&self) -> bool {
        !self.due.is_empty()
    }

    #[inline(never)]
    pub(super) fn take_due(&mut self) -> Option<Ticket> {
        let Policy::ByNeed(files) = &mut self.policy else { return None };
        Some(files.begin_commit(self.due.pop_front()?))
    }

    /// Whether no WRITE may be sent until a COMMIT has been answered.
    #[inline]
    pub(super) fn holds_writes_back(&mut self) -> bool {
        let Policy::ByNeed(files) = &mut self.policy else { return false };
        let is_full = files.unstable_bytes >= LANE_BYTES;
        if is_full {
            files.commit_oldest(false, &mut self.due);
        }
        is_full
    }

    /// Drops so many of the mix's COMMITs that found nothing to cover, if none is called for.
    pub(super) fn waives(&mut self, count: u32) -> bool {
        let by_need = matches!(self.policy, Policy::ByNeed(_));
        self.waived += if self.came_stable && !by_need { count.into() } else { 0 };
        self.came_stable || by_need
    }

    #[inline]
    pub(super) fn written(&mut self, write: &Ticket, len: u32, stable: bool, verifier: u64) {
        self.came_stable = stable;
        if stable || len == 0 {
            return;
        }
        self.uncommitted_bytes += u64::from(len);
        let (rank, verifier) = (write.item, digest(verifier));
        match &mut self.policy {
            Policy::None => {}
            Policy::ByShare(files) => files.written(rank, write.offset, len, verifier),
            Policy::ByNeed(files) => files.written(rank, len, verifier, &mut self.due),
        }
    }

    /// Takes a successful reply.
    #[inline]
    pub(super) fn committed(&mut self, commit: &Ticket, verifier: u64) {
        let covered = Unstable::covered_by(commit);
        if covered.verifier == digest(verifier) {
            self.uncommitted_bytes -= covered.bytes;
        }
    }

    /// One that went unanswered is made again. One that the server refused has lost its data.
    pub(super) fn end_commit(&mut self, commit: &Ticket, failure: Option<Failure>) {
        let left = (failure == Some(Failure::Unanswered)).then(|| Unstable::covered_by(commit));
        match (&mut self.policy, left) {
            (Policy::ByNeed(files), _) => files.end_commit(commit.item, left, &mut self.due),
            (Policy::ByShare(files), Some(left)) => files.restore(commit.item, left),
            _ => {}
        }
    }

    /// Whether a truncation may discard what was written to the file.
    pub(super) fn allows_truncating(&self, rank: u32) -> bool {
        !matches!(&self.policy, Policy::ByNeed(files) if files.is_busy(rank))
    }

    /// Frees a file for a call that found none without unstable data.
    pub(super) fn commit_oldest(&mut self) {
        if let Policy::ByNeed(files) = &mut self.policy {
            files.commit_oldest(true, &mut self.due);
        }
    }

    pub(super) fn truncating(&mut self, rank: u32) {
        if let Policy::ByShare(files) = &mut self.policy {
            files.discard(rank);
        }
    }

    fn take_any(&mut self) -> Option<Ticket> {
        match &mut self.policy {
            Policy::None => None,
            Policy::ByShare(files) => files.take(),
            Policy::ByNeed(files) => {
                files.commit_oldest(false, &mut self.due);
                self.take_due()
            }
        }
    }
}

/// Commits what a load has left.
struct Committer<'a> {
    load: &'a mut Load,
    /// A server that has stopped answering is given up.
    has_lost_a_call: bool,
}

impl Source for Committer<'_> {
    fn next(&mut self) -> Option<Ticket> {
        (!self.has_lost_a_call)
            .then(|| self.load.commits.take_any())?
            .inspect(|_| self.load.in_flight += 1)
    }

    fn upkeep(&mut self) -> Option<Ticket> {
        (!self.has_lost_a_call)
            .then(|| self.load.next_revalidation())?
            .inspect(|_| self.load.in_flight += 1)
    }

    fn request(&mut self, ticket: &Ticket) -> Request<'_> {
        self.load.request(ticket)
    }

    fn complete(&mut self, ticket: &Ticket, reply: &Reply<'_>) -> Verdict {
        self.load.complete(ticket, reply)
    }

    fn lost(&mut self, ticket: &Ticket) {
        self.has_lost_a_call = true;
        self.load.lost(ticket);
    }
}

impl Load {
    /// All the unstable data since the load was made that no COMMIT has made stable: what awaits
    /// one or its reply, and what never will be, because it was overwritten, cut off or forgotten
    /// first, or because the server's verifier changed.
    #[doc(hidden)]
    pub fn uncommitted_bytes(&self) -> u64 {
        self.commits.uncommitted_bytes
    }

    /// The part of that which no COMMIT that is yet to be sent will cover.
    #[doc(hidden)]
    pub fn forgotten_bytes(&self) -> u64 {
        self.commits.uncommitted_bytes.saturating_sub(match &self.commits.policy {
            Policy::None => 0,
            Policy::ByShare(files) => files.unstable_bytes(),
            Policy::ByNeed(files) => files.unstable_bytes,
        })
    }

    /// How many of the mix's COMMITs have been left out because the data came back stable.
    #[doc(hidden)]
    pub fn waived_commits(&self) -> u64 {
        self.commits.waived
    }

    /// A source that commits what the load has left unstable.
    #[doc(hidden)]
    pub fn committer(&mut self) -> impl Source + use<'_> {
        Committer { load: self, has_lost_a_call: false }
    }

    /// The call for one of the mix's COMMITs.
    pub(super) fn commit(&mut self) -> Option<Ticket> {
        let Commits { policy, came_stable, .. } = &mut self.commits;
        match policy {
            Policy::ByNeed(_) => return None,
            Policy::ByShare(files) => {
                let ticket = files.take().or_else(|| (!*came_stable).then(|| files.repeat())?);
                if ticket.is_some() || files.awaits_writes {
                    return ticket;
                }
            }
            Policy::None => {}
        }
        (!*came_stable).then(|| Ticket::on(Op::Commit, self.chooser.rank(&mut self.random)))
    }
}
