//! Calls outside the mix: making names for it to remove, and looking files up after a fault.

use std::collections::VecDeque;

use nfsload_rpc::fs::{Attrs, Op, Reply, Request, V4Request};
use slab::Slab;

use super::name_pool::NamePool;
use super::{FILE_MAKERS, Load};
use crate::populate::is_plain_file;
use crate::set::Object;
use crate::source::{Failure, Role, SetupFailure, Source, Ticket, Verdict};

/// Past this many names made ahead for one lane, the rest are made as the load runs.
const MAX_PREFILL: f64 = 1_000_000.0;
/// How far back a revalidation looks for a duplicate. Directories are asked for by many calls at once.
const DUPLICATE_SCAN: usize = 16;

pub(super) struct Revalidations {
    waiting: VecDeque<Object>,
    pub(super) in_flight: Slab<Object>,
}

impl Revalidations {
    pub(super) fn new(window: usize) -> Self {
        Self {
            waiting: VecDeque::with_capacity(2 * window),
            in_flight: Slab::with_capacity(window),
        }
    }

    pub(super) fn queue(&mut self, object: Object) {
        if !self.waiting.iter().rev().take(DUPLICATE_SCAN).any(|other| *other == object) {
            self.waiting.push_back(object);
        }
    }

    pub(super) fn object(&self, id: u32) -> Object {
        self.in_flight[id as usize]
    }
}

struct Prefill<'a> {
    load: &'a mut Load,
    /// How many files, and how many directories.
    goals: [usize; 2],
    losses: u32,
}

impl Source for Prefill<'_> {
    fn next(&mut self) -> Option<Ticket> {
        let ticket = self.load.refill_up_to(self.goals);
        ticket.or_else(|| self.load.next_restock(true)).inspect(|_| self.load.in_flight += 1)
    }

    fn upkeep(&mut self) -> Option<Ticket> {
        self.load.next_revalidation().inspect(|_| self.load.in_flight += 1)
    }

    fn request(&mut self, ticket: &Ticket) -> Request<'_> {
        self.load.request(ticket)
    }

    fn v4_request(&mut self, ticket: &Ticket) -> V4Request<'_> {
        self.load.v4_request(ticket)
    }

    fn complete(&mut self, ticket: &Ticket, reply: &Reply<'_>) -> Verdict {
        let verdict = self.load.complete(ticket, reply);
        match verdict {
            Verdict::Failed(failure) if ticket.role == Role::Refill => {
                self.load.give_up(ticket, failure)
            }
            _ => self.losses = 0,
        }
        verdict
    }

    fn lost(&mut self, ticket: &Ticket) {
        self.load.lost(ticket);
        self.losses += 1;
        if self.losses as usize > 4 * self.load.settings.window {
            self.load.give_up(ticket, Failure::Unanswered);
        }
    }

    fn failure(&self) -> Option<&SetupFailure> {
        self.load.failure()
    }
}

impl Load {
    /// A source that makes the names which a load of `calls` calls will remove, and the extended
    /// attributes that it needs.
    pub fn stockist(&mut self, calls: f64) -> impl Source + use<'_> {
        let workload = &self.set.workload;
        let goal = |pool: &mut NamePool, removers: &[Op], makers: &[Op]| {
            let deficit =
                (workload.fraction_of(removers) - workload.fraction_of(makers)).max(0.0) * calls;
            // A Poisson schedule may run over its mean by a few standard deviations.
            let goal =
                pool.initial_size + (deficit + 4.0 * deficit.sqrt()).min(MAX_PREFILL) as usize;
            pool.make_room_for(goal);
            goal
        };
        let goals = [
            goal(&mut self.temp_files, &[Op::Remove], &FILE_MAKERS),
            goal(&mut self.temp_directories, &[Op::Rmdir], &[Op::Mkdir]),
        ];
        Prefill { load: self, goals, losses: 0 }
    }

    /// Keeps names in supply when the mix removes more than was made ahead.
    #[inline]
    pub(super) fn next_refill(&mut self) -> Option<Ticket> {
        self.refill_up_to([
            self.temp_files.initial_size / 2,
            self.temp_directories.initial_size / 2,
        ])
    }

    #[inline]
    fn refill_up_to(&mut self, [files, directories]: [usize; 2]) -> Option<Ticket> {
        let ticket = if self.temp_files.size() < files {
            Ticket::on(Op::Create, self.temp_files.take_absent())
        } else if self.temp_directories.size() < directories {
            Ticket::on(Op::Mkdir, self.temp_directories.take_absent())
        } else {
            return None;
        };
        Some(Ticket { role: Role::Refill, ..ticket })
    }

    #[inline]
    pub(super) fn next_revalidation(&mut self) -> Option<Ticket> {
        let object = self.revalidations.waiting.pop_front()?;
        let id = self.revalidations.in_flight.insert(object) as u32;
        Some(Ticket { role: Role::Revalidate, ..Ticket::on(Op::Lookup, id) })
    }

    /// Takes in the successful reply to a revalidation.
    #[cold]
    pub(super) fn revalidated(
        &mut self,
        ticket: &Ticket,
        handle: Option<&[u8]>,
        attrs: Option<Attrs>,
    ) -> Verdict {
        let object = self.revalidations.object(ticket.item);
        // Writing to whatever has the name now could write through a link to somebody's file.
        if matches!(object, Object::Working(_))
            && self.set.layout.catalog.is_none()
            && attrs.is_some_and(|attrs| !is_plain_file(&attrs))
        {
            return Verdict::Failed(Failure::WrongKind);
        }
        if let Some(handle) = handle {
            self.set.store(object, handle);
        }
        match (object, attrs) {
            (Object::Working(rank), Some(attrs)) if self.files.owns(rank) => {
                self.files.set_known_size(rank, attrs.size)
            }
            (Object::Working(_), None) if ticket.op == Op::Lookup => {
                return Verdict::Continue(Ticket { op: Op::Getattr, ..*ticket });
            }
            (Object::Working(_), None) => return Verdict::Failed(Failure::Nonsense),
            _ => {}
        }
        Verdict::Done
    }
}
