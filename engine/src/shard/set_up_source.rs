use nfsload_rpc::fs::{Name, Reply, Request, V4Request};
use nfsload_workload::{SetupFailure, Source, Ticket, Verdict};

/// A lane's set-up work, if it has any. One type for all such sources spares the loop a copy for each.
pub(super) struct SetUpSource<'a>(pub(super) Option<&'a mut dyn Source>);

impl SetUpSource<'_> {
    fn source(&mut self) -> &mut dyn Source {
        self.0.as_deref_mut().expect("only a source issues tickets")
    }
}

impl Source for SetUpSource<'_> {
    fn next(&mut self) -> Option<Ticket> {
        self.0.as_mut()?.next()
    }

    fn upkeep(&mut self) -> Option<Ticket> {
        self.0.as_mut()?.upkeep()
    }

    fn request(&mut self, ticket: &Ticket) -> Request<'_> {
        self.0.as_mut().map_or(Request::Null, |source| source.request(ticket))
    }

    fn v4_request(&mut self, ticket: &Ticket) -> V4Request<'_> {
        self.source().v4_request(ticket)
    }

    fn locate(&mut self, ticket: &Ticket) -> Option<Name<'_>> {
        self.0.as_mut()?.locate(ticket)
    }

    fn has_own_data(&self) -> bool {
        true
    }

    fn fill(&self, ticket: &Ticket, data: &mut [u8]) {
        if let Some(source) = &self.0 {
            source.fill(ticket, data);
        }
    }

    fn complete(&mut self, ticket: &Ticket, reply: &Reply<'_>) -> Verdict {
        self.source().complete(ticket, reply)
    }

    fn lost(&mut self, ticket: &Ticket) {
        self.source().lost(ticket);
    }

    fn failure(&self) -> Option<&SetupFailure> {
        self.0.as_ref()?.failure()
    }
}
