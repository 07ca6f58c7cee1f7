//! Touching working files ahead of a load, for a protocol that opens a file before its first I/O.

use std::iter::{StepBy, Take};
use std::ops::Range;

use nfsload_rpc::fs::{Op, Reply, Request};

use super::Load;
use crate::source::{Source, Ticket, Verdict};

struct Opener<'a> {
    load: &'a mut Load,
    ranks: Take<StepBy<Range<u32>>>,
}

impl Load {
    /// A source that reads no bytes from each of the first `files` that the load may read or write.
    pub fn opener(&mut self, files: usize) -> impl Source + use<'_> {
        let (first, stride) =
            if self.shared { (0, 1) } else { (self.settings.lane, self.set.lanes) };
        let ranks = (first..self.set.layout.working_files()).step_by(stride as usize).take(files);
        Opener { load: self, ranks }
    }
}

/// What fails here fails again in the load, which counts it.
impl Source for Opener<'_> {
    fn next(&mut self) -> Option<Ticket> {
        self.ranks.next().map(|rank| Ticket::on(Op::Read, rank))
    }

    fn request(&mut self, ticket: &Ticket) -> Request<'_> {
        self.load.request(ticket)
    }

    fn complete(&mut self, _: &Ticket, _: &Reply<'_>) -> Verdict {
        Verdict::Done
    }

    fn lost(&mut self, _: &Ticket) {}
}
