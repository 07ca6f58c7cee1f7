//! Touching working files ahead of a load, for a protocol that opens a file before its first I/O.

use std::iter::{StepBy, Take};
use std::ops::Range;

use nfsload_rpc::fs::{Name, Op, Reply, Request, Status};

use super::Load;
use crate::source::{Failure, SetupFailure, Source, Ticket, Verdict};

/// A few may be a passing fault, which the load meets and counts. More are a server at its limit.
const MAX_ERRORS: u32 = 8;

struct Opener<'a> {
    load: &'a mut Load,
    ranks: Take<StepBy<Range<u32>>>,
    errors: u32,
    failure: Option<SetupFailure>,
}

impl Load {
    /// A source that reads no bytes from each of the first `files` that the load may read or write.
    pub fn opener(&mut self, files: usize) -> impl Source + use<'_> {
        let (first, stride) =
            if self.shared { (0, 1) } else { (self.settings.lane, self.set.lanes) };
        let ranks = (first..self.set.layout.working_files()).step_by(stride as usize).take(files);
        Opener { load: self, ranks, errors: 0, failure: None }
    }
}

impl Opener<'_> {
    fn count_error(&mut self, ticket: &Ticket, failure: Failure) {
        self.errors += 1;
        if self.errors == MAX_ERRORS {
            let name = self.load.set.path(self.load.subject(ticket));
            self.failure = Some(SetupFailure { op: ticket.op, name, failure });
        }
    }
}

impl Source for Opener<'_> {
    fn next(&mut self) -> Option<Ticket> {
        self.ranks.next().map(|rank| Ticket::on(Op::Read, rank))
    }

    fn request(&mut self, ticket: &Ticket) -> Request<'_> {
        self.load.request(ticket)
    }

    fn locate(&mut self, ticket: &Ticket) -> Option<Name<'_>> {
        self.load.locate(ticket)
    }

    fn complete(&mut self, ticket: &Ticket, reply: &Reply<'_>) -> Verdict {
        if !matches!(reply.status, Status::OK | Status::STALE | Status::BADHANDLE) {
            self.count_error(ticket, Failure::Status(reply.status));
        }
        Verdict::Done
    }

    fn lost(&mut self, ticket: &Ticket) {
        self.count_error(ticket, Failure::Unanswered);
    }

    fn failure(&self) -> Option<&SetupFailure> {
        self.failure.as_ref()
    }
}
