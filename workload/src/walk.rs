//! Finds the files that are on a server already, and changes nothing. It goes by handles and never
//! follows a symlink.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use nfsload_rpc::fs::{
    Attrs, Body, FileKind, Listed, Listing, Name, Op, Page, Reply, Request, Status,
};
use slab::Slab;

use crate::definition::Workload;
use crate::set::{Catalog, FileSet, Found, Handle};
use crate::source::{Failure, SetupFailure, Source, Ticket, Verdict};

/// How often a call may be lost, or a listing start again.
const MAX_RETRIES: u32 = 8;
/// A tree this deep is a loop that the server hides behind ever new file IDs.
const MAX_DEPTH: usize = 256;
const FILES_PER_STALE: u64 = 100;
const MAX_NAME_BYTES: usize = 255;
const ACCESS_READ: u32 = 1;
/// They hold the same data again. One that the path names is walked.
const SNAPSHOTS: [&[u8]; 4] = [b".snapshot", b".snapshots", b".snap", b".zfs"];

#[derive(Debug, Clone)]
pub struct WalkSettings {
    /// From the export to the directory or file to take.
    pub path: Vec<Vec<u8>>,
    /// Whether a file is of use only if it has data that may be read.
    pub needs_data: bool,
    pub max_files: u64,
    /// Of every kind, kept or not. This ends a walk of a server that lists for ever.
    pub max_entries: u64,
    pub page_bytes: u32,
    /// It has neither READDIRPLUS nor ACCESS.
    pub is_v2: bool,
}

/// What was kept and what was passed over.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct WalkCounts {
    pub entries: u64,
    pub files: u64,
    pub symlinks: u64,
    pub empty_files: u64,
    pub unreadable_files: u64,
    pub unreadable_directories: u64,
    pub snapshots: u64,
    /// Further names of a file or a directory, devices and the like, and names that went meanwhile.
    pub others: u64,
    /// Directories that were found and not listed.
    pub too_deep: u64,
}

/// What all the lanes share. It goes a level of the tree at a time, so that each gets its part.
pub struct Walk {
    settings: WalkSettings,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    found: Found,
    counts: WalkCounts,
    /// How many levels have been begun, and the last one's directories that no lane has taken.
    depth: usize,
    untaken: Range<u32>,
    stale: u64,
    /// Directories, and files of several names, by file system and file ID.
    seen: HashSet<(u64, u64)>,
}

impl Walk {
    pub fn new(export: &[u8], settings: WalkSettings) -> Self {
        let mut state = State::default();
        state.found.add(FileKind::Directory, 0, b".", 0, export);
        Self { settings, state: Mutex::new(state) }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn is_full(&self, counts: &WalkCounts) -> bool {
        counts.files >= self.settings.max_files || counts.entries >= self.settings.max_entries
    }

    pub fn counts(&self) -> WalkCounts {
        self.state().counts
    }

    /// Returns whether there is one, for a [`Self::walker`] on each lane to go through.
    pub fn next_level(&self) -> bool {
        let state = &mut *self.state();
        state.untaken = state.untaken.end..state.found.catalog.directories.len() as u32;
        state.depth += 1;
        state.counts.too_deep =
            if state.depth > MAX_DEPTH { state.untaken.len() as u64 } else { 0 };
        !state.untaken.is_empty() && state.depth <= MAX_DEPTH && !self.is_full(&state.counts)
    }

    pub fn walker(&self) -> impl Source + use<'_> {
        let list_with = if self.settings.is_v2 { Op::Readdir } else { Op::Readdirplus };
        Walker { walk: self, jobs: Slab::new(), steps: Vec::new(), list_with, failure: None }
    }

    /// The set of the files found, of which there must be one, for `lanes` lanes to read.
    pub fn finish(&self, workload: &Workload, lanes: u32) -> FileSet {
        FileSet::of_found(workload, std::mem::take(&mut *self.state()).found, lanes)
    }
}

/// A name to identify, or else a directory to list.
struct Job {
    directory: u32,
    directory_handle: Handle,
    name: Vec<u8>,
    handle: Handle,
    size: u64,
    /// Whether the path names it, so that it must be there.
    is_named: bool,
    progress: Progress,
    retries: u32,
}

/// How far a listing has got.
#[derive(Default)]
struct Progress {
    cookie: u64,
    verifier: u64,
    entries: u32,
    pages: u32,
    /// The cookie of the last page whose number was a power of two. A circle comes back to it.
    checkpoint: u64,
    /// After a restart, this many entries have been taken already.
    skipped: u32,
}

struct Walker<'a> {
    walk: &'a Walk,
    jobs: Slab<Job>,
    /// A stack, so that a page's names are dealt with before the next page.
    steps: Vec<Ticket>,
    list_with: Op,
    failure: Option<SetupFailure>,
}

impl Walker<'_> {
    fn add_job(&mut self, directory: u32, directory_handle: Handle, name: &[u8]) -> u32 {
        self.jobs.insert(Job {
            directory,
            directory_handle,
            name: name.into(),
            handle: Handle::EMPTY,
            size: 0,
            is_named: false,
            progress: Progress::default(),
            retries: 0,
        }) as u32
    }

    fn start(&mut self, state: &mut State) -> Option<Ticket> {
        let (directory, mut handle) = (state.untaken.next()?, Handle::EMPTY);
        state.found.directories.load(directory as usize, &mut handle);
        let path = &self.walk.settings.path;
        let named = path.get(state.depth - 1);
        let id = self.add_job(directory, handle, named.map_or(&[], |name| name));
        self.jobs[id as usize].is_named = state.depth <= path.len() + 1;
        Some(Ticket::on(if named.is_some() { Op::Lookup } else { self.list_with }, id))
    }

    fn fail(&mut self, ticket: &Ticket, failure: Failure, catalog: &Catalog) {
        let job = self.jobs.remove(ticket.item as usize);
        let own = catalog.name(&catalog.directories[job.directory as usize]);
        let name =
            String::from_utf8_lossy(if job.name.is_empty() { own } else { &job.name }).into();
        self.failure.get_or_insert(SetupFailure { op: ticket.op, name, failure });
    }

    /// Ends a job, and counts it as `kind`.
    fn end(&mut self, id: u32, kind: &mut u64) {
        self.jobs.remove(id as usize);
        *kind += 1;
    }

    fn keep(&mut self, id: u32, kind: FileKind, state: &mut State) {
        let job = self.jobs.remove(id as usize);
        if state.counts.files < self.walk.settings.max_files {
            state.found.add(kind, job.directory, &job.name, job.size, job.handle.bytes());
            state.counts.files += u64::from(kind == FileKind::Regular);
            state.counts.symlinks += u64::from(kind == FileKind::Symlink);
        }
    }

    fn identified(&mut self, id: u32, attrs: Option<Attrs>, state: &mut State) {
        let (job, settings) = (&mut self.jobs[id as usize], &self.walk.settings);
        let attrs = match attrs {
            _ if job.handle.bytes().is_empty() => {
                return self.steps.push(Ticket::on(Op::Lookup, id));
            }
            None => return self.steps.push(Ticket::on(Op::Getattr, id)),
            Some(attrs) => attrs,
        };
        job.size = attrs.size;
        let is_directory = attrs.kind == FileKind::Directory;
        let is_file_at_end = attrs.kind == FileKind::Regular && state.depth == settings.path.len();
        // A server that gives no file IDs has 0 for all.
        let may_recur = (is_directory || attrs.links > 1) && attrs.file_id != 0;
        match attrs.kind {
            _ if job.is_named && !is_directory && !is_file_at_end => {
                let ticket = Ticket::on(Op::Lookup, id);
                self.fail(&ticket, Failure::Status(Status::NOTDIR), &state.found.catalog)
            }
            FileKind::Directory if !job.is_named && SNAPSHOTS.contains(&&job.name[..]) => {
                self.end(id, &mut state.counts.snapshots)
            }
            _ if may_recur && !state.seen.insert((attrs.file_system, attrs.file_id)) => {
                self.end(id, &mut state.counts.others)
            }
            FileKind::Regular if settings.needs_data && attrs.size == 0 => {
                self.end(id, &mut state.counts.empty_files)
            }
            // A mode says too little, beside ACLs and squashed users.
            FileKind::Regular if settings.needs_data => {
                self.steps.push(Ticket::on(if settings.is_v2 { Op::Read } else { Op::Access }, id))
            }
            FileKind::Regular | FileKind::Directory | FileKind::Symlink => {
                self.keep(id, attrs.kind, state)
            }
            _ => self.end(id, &mut state.counts.others),
        }
    }

    fn listed(&mut self, ticket: &Ticket, mut listing: Listing<'_>, state: &mut State) {
        let (id, below_names) = (ticket.item as usize, self.steps.len());
        let (directory, handle) = (self.jobs[id].directory, self.jobs[id].directory_handle.clone());
        let mut progress = std::mem::take(&mut self.jobs[id].progress);
        let (earlier_entries, earlier_cookie) = (progress.entries, progress.cookie);
        let eof = loop {
            let entry = match listing.read() {
                Ok(Listed::Entry(entry)) => entry,
                Ok(Listed::End { eof }) => break eof,
                Err(_) => return self.fail(ticket, Failure::Nonsense, &state.found.catalog),
            };
            (progress.cookie, progress.entries) =
                (entry.cookie, progress.entries.saturating_add(1));
            state.counts.entries += 1;
            if progress.entries <= progress.skipped || matches!(entry.name, b"." | b"..") {
                continue;
            }
            let is_name = !entry.name.contains(&b'/') && !entry.name.contains(&0);
            if !is_name || !(1..=MAX_NAME_BYTES).contains(&entry.name.len()) {
                state.counts.others += 1;
                continue;
            }
            let child = self.add_job(directory, handle.clone(), entry.name);
            self.jobs[child as usize].handle = Handle::new(entry.handle.unwrap_or_default());
            self.identified(child, entry.attrs, state);
        };
        let largest = &mut state.found.catalog.largest_directory;
        *largest = progress.entries.max(*largest);
        let circles = [earlier_cookie, progress.checkpoint].contains(&progress.cookie);
        if eof || circles || progress.entries == earlier_entries {
            self.jobs.remove(id);
            return;
        }
        (progress.pages, progress.verifier) = (progress.pages + 1, listing.verifier);
        if progress.pages.is_power_of_two() {
            progress.checkpoint = progress.cookie;
        }
        self.jobs[id].progress = progress;
        self.steps.insert(below_names, Ticket::on(self.list_with, ticket.item));
    }

    fn refused(&mut self, ticket: &Ticket, status: Status, state: &mut State) {
        let (id, job) = (ticket.item, &mut self.jobs[ticket.item as usize]);
        match (ticket.op, status) {
            (Op::Readdirplus, Status::NOTSUPP) => self.retry(ticket, state),
            // The directory has changed. Its order will have changed little.
            (Op::Readdir | Op::Readdirplus, Status::BAD_COOKIE) if job.retries < MAX_RETRIES => {
                let skipped = job.progress.entries.max(job.progress.skipped);
                (job.progress, job.retries) =
                    (Progress { skipped, ..Default::default() }, job.retries + 1);
                self.steps.push(*ticket);
            }
            (Op::Access, Status::NOTSUPP) => self.steps.push(Ticket::on(Op::Read, id)),
            _ if job.is_named => self.fail(ticket, Failure::Status(status), &state.found.catalog),
            // A live tree loses a name now and then. A server that forgets its handles would
            // leave only a part of the files to measure.
            (_, Status::STALE) => {
                state.stale += 1;
                let counts = &mut state.counts;
                match state.stale > 1 + (counts.files + counts.others) / FILES_PER_STALE {
                    true => self.fail(ticket, Failure::Status(status), &state.found.catalog),
                    false => self.end(id, &mut counts.others),
                }
            }
            (_, Status::NOENT) => self.end(id, &mut state.counts.others),
            (Op::Readdir | Op::Readdirplus, _) => {
                self.end(id, &mut state.counts.unreadable_directories)
            }
            _ => self.end(id, &mut state.counts.unreadable_files),
        }
    }

    /// A server without READDIRPLUS may refuse it at the level of RPC, which looks like a loss.
    fn retry(&mut self, ticket: &Ticket, state: &State) {
        let job = &mut self.jobs[ticket.item as usize];
        job.retries += 1;
        if job.retries > MAX_RETRIES {
            return self.fail(ticket, Failure::Unanswered, &state.found.catalog);
        }
        if ticket.op == Op::Readdirplus {
            self.list_with = Op::Readdir;
        }
        let op = if ticket.op == Op::Readdirplus { Op::Readdir } else { ticket.op };
        self.steps.push(Ticket { op, ..*ticket });
    }
}

impl Source for Walker<'_> {
    fn next(&mut self) -> Option<Ticket> {
        let state = &mut *self.walk.state();
        if state.counts.files >= self.walk.settings.max_files {
            return None;
        }
        // Names that have been listed are still dealt with.
        let is_listing = |step: &Ticket| matches!(step.op, Op::Readdir | Op::Readdirplus);
        if self.walk.is_full(&state.counts) {
            return std::iter::from_fn(|| self.steps.pop()).find(|step| !is_listing(step));
        }
        self.steps.pop().or_else(|| self.start(state))
    }

    fn request(&mut self, ticket: &Ticket) -> Request<'_> {
        let job = &self.jobs[ticket.item as usize];
        let (dir, file) = (job.directory_handle.bytes(), job.handle.bytes());
        let Progress { cookie, verifier, .. } = job.progress;
        let page = Page { dir, cookie, verifier, max_bytes: self.walk.settings.page_bytes };
        match ticket.op {
            Op::Readdir => Request::Readdir(page),
            Op::Readdirplus => Request::Readdirplus(page),
            Op::Getattr => Request::Getattr { file },
            Op::Access => Request::Access { file },
            Op::Read => Request::Read { file, offset: 0, len: 0 },
            _ => Request::Lookup(Name { dir, name: &job.name }),
        }
    }

    fn complete(&mut self, ticket: &Ticket, reply: &Reply<'_>) -> Verdict {
        let (id, state) = (ticket.item, &mut *self.walk.state());
        match (ticket.op, &reply.body) {
            _ if reply.status != Status::OK => self.refused(ticket, reply.status, state),
            (_, Body::Listing(listing)) => self.listed(ticket, listing.clone(), state),
            (_, Body::Handle(handle)) if !handle.is_empty() => {
                self.jobs[id as usize].handle = Handle::new(handle);
                self.identified(id, reply.attrs, state)
            }
            (Op::Getattr, _) if reply.attrs.is_some() => self.identified(id, reply.attrs, state),
            (_, Body::Access { granted }) if granted & ACCESS_READ == 0 => {
                self.end(id, &mut state.counts.unreadable_files)
            }
            (Op::Access | Op::Read, _) => self.keep(id, FileKind::Regular, state),
            _ => self.fail(ticket, Failure::Nonsense, &state.found.catalog),
        }
        Verdict::Done
    }

    fn lost(&mut self, ticket: &Ticket) {
        self.retry(ticket, &self.walk.state());
    }

    fn failure(&self) -> Option<&SetupFailure> {
        self.failure.as_ref()
    }
}
