//! The files that LINK links to. One that has had all the links that the server allows is made anew.

use nfsload_rpc::fs::Body;
use nfsload_rpc::fs::{Op, Reply, Status};

use super::Load;
use crate::set::{LINK_TARGETS_PER_LANE, Object};
use crate::source::{Failure, Role, Ticket, Verdict};

/// For a server that does not say: that of ext2, the lowest of the usual file systems.
const ASSUMED_LINK_MAX: u32 = 32_000;

#[derive(Clone, Copy, Default)]
struct Target {
    /// Every LINK counts, since which of its names have gone again is not known.
    links: u32,
    in_flight: u32,
}

pub(super) struct LinkTargets {
    targets: [Target; LINK_TARGETS_PER_LANE as usize],
    /// Besides its own name.
    most_links: u32,
    /// A bit for each that is full and has no call in flight.
    to_renew: u64,
}

impl LinkTargets {
    pub(super) fn new() -> Self {
        Self { targets: [Target::default(); _], most_links: ASSUMED_LINK_MAX - 1, to_renew: 0 }
    }

    /// The first with room, from the one that was drawn.
    pub(super) fn take(&mut self, drawn: u32) -> Option<u32> {
        let has_room = |&index: &u32| self.targets[index as usize].links < self.most_links;
        let index = (drawn..LINK_TARGETS_PER_LANE).chain(0..drawn).find(has_room)?;
        let target = &mut self.targets[index as usize];
        (target.links, target.in_flight) = (target.links + 1, target.in_flight + 1);
        Some(index)
    }

    /// `number` is the target's among those of all lanes.
    pub(super) fn end_link(&mut self, number: u32) {
        let index = number % LINK_TARGETS_PER_LANE;
        let target = &mut self.targets[index as usize];
        target.in_flight -= 1;
        self.to_renew |=
            u64::from(target.in_flight == 0 && target.links >= self.most_links) << index;
    }

    pub(super) fn end_renewal(&mut self, number: u32, succeeded: bool) {
        let index = number % LINK_TARGETS_PER_LANE;
        if succeeded {
            self.targets[index as usize].links = 0;
        }
        self.to_renew |= u64::from(!succeeded) << index;
    }
}

impl Load {
    /// `link_max` is PATHCONF's, and at least 2.
    #[doc(hidden)]
    pub fn limit_links(&mut self, link_max: u32) {
        self.links.most_links = link_max - 1;
    }

    /// A REMOVE of a full target's own name, which goes on as a CREATE.
    #[inline]
    pub(super) fn next_renewal(&mut self) -> Option<Ticket> {
        let index = std::num::NonZero::new(self.links.to_renew)?.trailing_zeros();
        self.links.to_renew &= !(1 << index);
        let number = self.settings.lane * LINK_TARGETS_PER_LANE + index;
        Some(Ticket { role: Role::Renewal, ..Ticket::on(Op::Remove, number) })
    }

    #[cold]
    pub(super) fn judge_renewal(&mut self, ticket: &Ticket, reply: &Reply<'_>) -> Verdict {
        let then = |op| Verdict::Continue(Ticket { op, ..*ticket });
        match (ticket.op, reply.status, &reply.body) {
            (Op::Remove, Status::OK | Status::NOENT, _) => then(Op::Create),
            (_, Status::OK, Body::Handle(handle)) => {
                self.set.store(Object::LinkTarget(ticket.item), handle);
                Verdict::Done
            }
            (Op::Create, Status::OK, _) => then(Op::Lookup),
            (_, status @ (Status::STALE | Status::BADHANDLE), _) => {
                self.judge_stale(ticket, status)
            }
            (_, status, _) => Verdict::Failed(Failure::Status(status)),
        }
    }
}
