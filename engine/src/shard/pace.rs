//! When one lane's calls are due during a phase.

use nfsload_pacing::{Processes, Schedule};
use nfsload_workload::{Source, Ticket};

#[derive(Debug, Clone)]
pub struct Pace {
    pub(super) kind: Kind,
    /// Lowers the lane's window.
    pub(super) limit: usize,
    /// Whether a due call found no room at the last attempt.
    pub(super) is_blocked: bool,
    /// When room last came after that. Waiting until then was not the client's lateness.
    pub(super) unblocked_ns: u64,
}

#[derive(Debug, Clone)]
pub(super) enum Kind {
    /// A call is due as soon as there is room for it.
    Closed,
    /// Measuring has a schedule of its own, so that it starts without the warm-up's backlog.
    Open {
        current: Schedule,
        measured: Option<Schedule>,
    },
    Processes(Box<Processes>),
    /// No further call is due.
    Over,
}

impl Pace {
    pub fn closed() -> Self {
        Self { kind: Kind::Closed, limit: usize::MAX, is_blocked: false, unblocked_ns: 0 }
    }

    /// A closed loop with at most `calls` in flight.
    pub fn limited(calls: usize) -> Self {
        Self { limit: calls, ..Self::closed() }
    }

    pub fn open(warm_up: Schedule, measured: Schedule) -> Self {
        Self { kind: Kind::Open { current: warm_up, measured: Some(measured) }, ..Self::closed() }
    }

    pub fn processes(processes: Processes) -> Self {
        Self { kind: Kind::Processes(Box::new(processes)), ..Self::closed() }
    }

    pub(super) fn start_measuring(&mut self, now_ns: u64) {
        match &mut self.kind {
            Kind::Open { current, measured } => {
                if let Some(measured) = measured.take() {
                    *current = measured;
                }
            }
            Kind::Processes(processes) => processes.start_measuring(now_ns),
            _ => {}
        }
    }

    pub(super) fn is_closed(&self) -> bool {
        matches!(self.kind, Kind::Closed)
    }

    pub(super) fn end_if_closed(&mut self) {
        if self.is_closed() {
            self.kind = Kind::Over;
        }
    }

    /// Returns how many calls were due before `end_ns` and never sent.
    pub(super) fn end(&mut self, end_ns: u64) -> u64 {
        match std::mem::replace(&mut self.kind, Kind::Over) {
            Kind::Open { current, .. } => current.backlog_before(end_ns),
            Kind::Processes(processes) => processes.shortage(end_ns),
            _ => 0,
        }
    }

    /// When the next call is due, if time decides that.
    #[inline]
    pub(super) fn due_ns(&self) -> u64 {
        match &self.kind {
            Kind::Open { current, .. } => current.due_ns(),
            Kind::Processes(processes) => processes.due_ns(),
            _ => u64::MAX,
        }
    }

    /// When the lane must next be served even if nothing is heard.
    #[inline]
    pub(super) fn wake_ns(&self) -> u64 {
        if self.is_blocked { u64::MAX } else { self.due_ns() }
    }

    /// Writes the next call that is due by `horizon_ns`, and returns when it was due.
    /// Room last came at `freed_ns`.
    #[inline(always)]
    pub(super) fn take(
        &mut self,
        source: &mut impl Source,
        horizon_ns: u64,
        freed_ns: u64,
        ticket: &mut Ticket,
    ) -> Option<u64> {
        let due_ns = match &mut self.kind {
            Kind::Closed => freed_ns.min(horizon_ns),
            Kind::Open { current, .. } => current.due_ns(),
            Kind::Processes(processes) => match source.next_block() {
                Some(block) => {
                    *ticket = block;
                    return Some(processes.continue_operation().max(freed_ns));
                }
                None => processes.due_ns(),
            },
            Kind::Over => return None,
        };
        if due_ns > horizon_ns || !source.next_into(ticket) {
            return None;
        }
        match &mut self.kind {
            Kind::Open { current, .. } => current.advance(),
            Kind::Processes(processes) => processes.start_operation(),
            _ => {}
        }
        Some(due_ns)
    }
}
