//! Makes one stage of a file set.

use std::collections::VecDeque;
use std::iter::StepBy;
use std::ops::Range;
use std::sync::Arc;

use nfsload_rpc::fs::{Attrs, Body, Change, FileKind, Op, Reply, Request, Stability, Status};
use slab::Slab;

use crate::set::{FileSet, Handle, Location, Object, Stage};
use crate::source::{Failure, Role, SetupFailure, Source, Ticket, Verdict};

pub(crate) const SYMLINK_TARGET: &[u8] = b"a-name-that-leads-nowhere";
/// How many lost calls and fresh starts one object may take.
const MAX_RETRIES: u32 = 8;
const MAX_STALE_TRIES: u8 = 32;

/// One object in the making.
struct Job {
    object: Object,
    kind: FileKind,
    /// The data file that it is, if any.
    file: Option<u32>,
    size: u64,
    handle: Handle,
    /// Whether this job made it, rather than finding it.
    is_new: bool,
    unsent_from: u64,
    writes_in_flight: u32,
    needs_commit: bool,
    retries: u32,
}

/// What a ticket notes while it looks up stale handles. Levels count up from the job's object.
#[derive(Clone, Copy)]
struct Detour {
    /// The call to go back to, and the level whose handle that needs.
    op: u8,
    first: u8,
    /// The one that is being looked up.
    level: u8,
}

impl Detour {
    fn of(ticket: &Ticket) -> Self {
        let [op, first, level, _] = ticket.other.to_le_bytes();
        Self { op, first, level }
    }

    fn ticket(self, ticket: Ticket) -> Ticket {
        let other = u32::from_le_bytes([self.op, self.first, self.level, 0]);
        Ticket { op: Op::Lookup, role: Role::Revalidate, other, ..ticket }
    }
}

/// One lane's share of a [`Stage`].
pub struct Populate {
    set: Arc<FileSet>,
    stage: Stage,
    numbers: StepBy<Range<u32>>,
    write_bytes: u32,
    rewrite: bool,
    jobs: Slab<Job>,
    steps: VecDeque<Ticket>,
    /// Jobs with data still to send.
    writing: VecDeque<u32>,
    location: Location,
    failure: Option<SetupFailure>,
}

impl Populate {
    /// With `rewrite`, working files from earlier are made again, so that their data is known.
    pub fn new(
        set: Arc<FileSet>,
        stage: &Stage,
        lane: u32,
        write_bytes: u32,
        rewrite: bool,
    ) -> Self {
        let Range { start, end } = stage.numbers;
        Self {
            numbers: (start + lane..end).step_by(set.lanes as usize),
            set,
            stage: stage.clone(),
            write_bytes,
            rewrite,
            jobs: Slab::new(),
            steps: VecDeque::new(),
            writing: VecDeque::new(),
            location: Location::EMPTY,
            failure: None,
        }
    }

    fn start(&mut self, object: Object) -> Ticket {
        let (kind, file) = match object {
            Object::File(file) => (FileKind::Regular, Some(file)),
            Object::Working(rank) => (FileKind::Regular, Some(self.set.layout.working_file(rank))),
            Object::ListedEntry(_) | Object::LinkTarget(_) | Object::Spare(_) => {
                (FileKind::Regular, None)
            }
            Object::Symlink(_) => (FileKind::Symlink, None),
            _ => (FileKind::Directory, None),
        };
        let should_exist = match object {
            Object::Working(_) => true,
            Object::Data | Object::Directory(_) => self.stage.earlier_files > 0,
            _ => false,
        };
        let id = self.jobs.insert(Job {
            object,
            kind,
            file,
            size: match object {
                Object::Spare(number) => self.set.spares.first_size(number),
                _ => file.map_or(0, |file| self.set.layout.size(file)),
            },
            handle: Handle::EMPTY,
            is_new: false,
            unsent_from: 0,
            writes_in_flight: 0,
            needs_commit: false,
            retries: 0,
        });
        Ticket::on(if should_exist { Op::Lookup } else { maker(kind) }, id as u32)
    }

    fn next_write(&mut self) -> Option<Ticket> {
        let id = *self.writing.front()?;
        let job = &mut self.jobs[id as usize];
        let offset = job.unsent_from;
        let len = (job.size - offset).min(self.write_bytes.into()) as u32;
        job.unsent_from += u64::from(len);
        job.writes_in_flight += 1;
        if job.unsent_from == job.size || self.set.writes_in_order {
            self.writing.pop_front();
        }
        Some(Ticket { offset, len, ..Ticket::on(Op::Write, id) })
    }

    fn then(&mut self, op: Op, id: u32) {
        self.steps.push_back(Ticket::on(op, id));
    }

    /// Queues `step`, unless the job has retried too often.
    fn retry(&mut self, step: Ticket, cause: &Ticket, failure: Failure) {
        let job = &mut self.jobs[cause.item as usize];
        job.retries += 1;
        if job.retries > MAX_RETRIES {
            return self.fail(cause, failure);
        }
        self.steps.push_back(step);
    }

    fn fail(&mut self, ticket: &Ticket, failure: Failure) {
        let name = self.set.path(self.jobs[ticket.item as usize].object);
        self.failure.get_or_insert(SetupFailure { op: ticket.op, name, failure });
    }

    fn finish(&mut self, id: u32) {
        let job = self.jobs.remove(id as usize);
        self.set.store(job.object, job.handle.bytes());
        self.set.count_made();
    }

    fn refused(&mut self, ticket: &Ticket, status: Status) {
        let kind = self.jobs[ticket.item as usize].kind;
        let step = match (ticket.op, status) {
            (Op::Lookup | Op::Remove, Status::NOENT) => maker(kind),
            (Op::Mkdir, Status::EXIST) => Op::Lookup,
            // Writing to what is there could write through a hard link to somebody's file.
            (Op::Create | Op::Symlink, Status::EXIST) => Op::Remove,
            _ => return self.fail(ticket, Failure::Status(status)),
        };
        self.retry(Ticket::on(step, ticket.item), ticket, Failure::Status(status));
    }

    /// The object so many levels above the job's.
    fn ancestor(&self, ticket: &Ticket, levels: u32) -> Object {
        (0..levels).fold(self.jobs[ticket.item as usize].object, |it, _| self.set.parent(it))
    }

    /// A server with a small cache of handles forgets some whose files exist. The call turns into
    /// LOOKUPs, up to the first directory that is still known and down again, and then into itself.
    fn found_stale(&mut self, ticket: &Ticket, status: Status) -> Verdict {
        let by_name = ticket.op == Op::Lookup || ticket.op.changes_names();
        let Detour { op, first, level } = match ticket.role {
            Role::Revalidate => Detour::of(ticket),
            _ => Detour { op: ticket.op as u8, first: by_name.into(), level: 0 },
        };
        let level = if ticket.role == Role::Revalidate { level + 1 } else { first };
        if ticket.stale_tries == MAX_STALE_TRIES
            || self.ancestor(ticket, level.into()) == Object::Export
        {
            self.fail(ticket, Failure::Status(status));
            return Verdict::Done;
        }
        let ticket = Ticket { stale_tries: ticket.stale_tries + 1, ..*ticket };
        Verdict::Continue(Detour { op, first, level }.ticket(ticket))
    }

    fn revalidated(&mut self, ticket: &Ticket, reply: &Reply<'_>) -> Verdict {
        let detour = Detour::of(ticket);
        // Writing to whatever has the name now could write through a link to somebody's file.
        let is_other = detour.level == 0
            && reply.attrs.is_some_and(|it| it.kind != FileKind::Directory && !is_plain_file(&it));
        let handle = match reply.body {
            Body::Handle(handle) if !is_other => handle,
            _ => {
                let failure = if reply.status == Status::OK {
                    Failure::WrongKind
                } else {
                    Failure::Status(Status::STALE)
                };
                self.fail(ticket, failure);
                return Verdict::Done;
            }
        };
        match detour.level {
            0 => self.jobs[ticket.item as usize].handle = Handle::new(handle),
            level => self.set.store(self.ancestor(ticket, level.into()), handle),
        }
        Verdict::Continue(match detour.level == detour.first {
            true => Ticket { op: Op::ALL[usize::from(detour.op)], role: Role::Plain, ..*ticket },
            false => Detour { level: detour.level - 1, ..detour }.ticket(*ticket),
        })
    }

    fn made(&mut self, id: u32) {
        let job = &mut self.jobs[id as usize];
        job.is_new = true;
        if job.handle.bytes().is_empty() && (job.size > 0 || self.set.keeps_handle_of(job.object)) {
            self.then(Op::Lookup, id);
        } else if job.size > 0 {
            self.writing.push_back(id);
        } else {
            self.finish(id);
        }
    }

    fn found(&mut self, ticket: &Ticket, attrs: Option<Attrs>) {
        let id = ticket.item;
        let job = &self.jobs[id as usize];
        let made_this_time = job.file.is_some_and(|file| file >= self.stage.earlier_files);
        match attrs {
            _ if job.is_new => self.made(id),
            _ if made_this_time => self.finish(id),
            None => self.retry(Ticket::on(Op::Getattr, id), ticket, Failure::Nonsense),
            Some(attrs) if job.kind == FileKind::Directory && attrs.kind != job.kind => {
                self.fail(ticket, Failure::WrongKind);
            }
            Some(_) if job.kind == FileKind::Directory => self.finish(id),
            Some(attrs) => {
                let is_reusable = attrs.kind == job.kind && attrs.links <= 1 && !self.rewrite;
                match attrs.size.checked_sub(job.size) {
                    Some(0) if is_reusable => self.finish(id),
                    Some(_) if is_reusable => self.then(Op::Setattr, id),
                    _ => self.then(Op::Remove, id),
                }
            }
        }
    }

    fn written(&mut self, ticket: &Ticket, body: &Body<'_>) -> Verdict {
        let verdict = ticket.judge_transfer(body);
        let job = &mut self.jobs[ticket.item as usize];
        job.needs_commit |= matches!(body, Body::Written { stable: false, .. });
        match verdict {
            Verdict::Continue(_) | Verdict::Stale(_) => {}
            Verdict::Failed(failure) => self.fail(ticket, failure),
            Verdict::Done => {
                job.writes_in_flight -= 1;
                job.retries = 0;
                match job.writes_in_flight == 0 && job.unsent_from == job.size {
                    true if job.needs_commit => self.then(Op::Commit, ticket.item),
                    true => self.finish(ticket.item),
                    false if self.set.writes_in_order => self.writing.push_front(ticket.item),
                    false => {}
                }
            }
        }
        verdict
    }
}

pub(crate) fn is_plain_file(attrs: &Attrs) -> bool {
    attrs.kind == FileKind::Regular && attrs.links <= 1
}

fn maker(kind: FileKind) -> Op {
    match kind {
        FileKind::Directory => Op::Mkdir,
        FileKind::Symlink => Op::Symlink,
        _ => Op::Create,
    }
}

impl Source for Populate {
    fn next(&mut self) -> Option<Ticket> {
        self.steps.pop_front().or_else(|| self.next_write()).or_else(|| {
            let object = (self.stage.object)(self.numbers.next()?);
            Some(self.start(object))
        })
    }

    fn request(&mut self, ticket: &Ticket) -> Request<'_> {
        let job = &self.jobs[ticket.item as usize];
        let file = job.handle.bytes();
        let is_detour = ticket.role == Role::Revalidate;
        let object =
            self.ancestor(ticket, if is_detour { Detour::of(ticket).level.into() } else { 0 });
        let at = self.set.locate(object, &mut self.location);
        match ticket.op {
            Op::Create => Request::Create { at, guarded: true },
            Op::Mkdir => Request::Mkdir(at),
            Op::Symlink => Request::Symlink { at, target: SYMLINK_TARGET },
            Op::Remove => Request::Remove(at),
            Op::Getattr => Request::Getattr { file },
            Op::Setattr => Request::Setattr {
                file,
                change: Change { size: Some(job.size), ..Change::default() },
            },
            // All data is made stable, so that the server isn't still flushing while we measure.
            Op::Write => {
                let only_write = job.size <= self.write_bytes.into();
                let stability = if only_write { Stability::FileSync } else { Stability::Unstable };
                Request::Write { file, offset: ticket.offset, len: ticket.len, stability }
            }
            Op::Commit => Request::Commit { file, offset: 0, len: 0 },
            _ => Request::Lookup(at),
        }
    }

    fn has_own_data(&self) -> bool {
        true
    }

    fn fill(&self, ticket: &Ticket, data: &mut [u8]) {
        let file = match self.jobs[ticket.item as usize] {
            // No data file has so high a number.
            Job { object: Object::Spare(number), .. } => !number,
            Job { file, .. } => file.unwrap_or_default(),
        };
        let key = self.set.data_key(file);
        self.set.pattern.fill(key, key, ticket.offset, data);
    }

    fn complete(&mut self, ticket: &Ticket, reply: &Reply<'_>) -> Verdict {
        if matches!(reply.status, Status::STALE | Status::BADHANDLE) {
            return self.found_stale(ticket, reply.status);
        } else if ticket.role == Role::Revalidate {
            return self.revalidated(ticket, reply);
        }
        let id = ticket.item;
        let job = &mut self.jobs[id as usize];
        if let Body::Handle(handle) = reply.body {
            job.handle = Handle::new(handle);
        }
        match ticket.op {
            _ if reply.status != Status::OK => self.refused(ticket, reply.status),
            Op::Write => return self.written(ticket, &reply.body),
            Op::Lookup if job.handle.bytes().is_empty() => self.fail(ticket, Failure::Nonsense),
            Op::Lookup | Op::Getattr => self.found(ticket, reply.attrs),
            Op::Remove => {
                job.handle = Handle::EMPTY;
                let op = maker(job.kind);
                self.then(op, id);
            }
            Op::Setattr | Op::Commit => self.finish(id),
            // NFSv2's CREATE is never guarded, so it may have found a file instead.
            Op::Create if reply.attrs.is_some_and(|attrs| !is_plain_file(&attrs)) => {
                self.refused(ticket, Status::EXIST)
            }
            _ => self.made(id),
        }
        Verdict::Done
    }

    fn lost(&mut self, ticket: &Ticket) {
        self.retry(*ticket, ticket, Failure::Unanswered);
    }

    fn failure(&self) -> Option<&SetupFailure> {
        self.failure.as_ref()
    }
}
