//! Removes a directory tree. It goes by handles and never reads a symlink, so it can't leave the tree.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use nfsload_rpc::fs::{
    Attrs, Body, FileKind, Listed, Listing, Name, Op, Page, Reply, Request, Status,
};
use slab::Slab;

use crate::source::{Failure, Role, SetupFailure, Source, Ticket, Verdict};

/// Fits a UDP datagram, and NFSv2.
const PAGE_BYTES: u32 = 8192;
/// How often in a row a call may be lost, or a listing may remove nothing.
const MAX_RETRIES: u32 = 8;
/// How often a directory may be listed to its end, and have names again afterwards.
const MAX_PASSES: u32 = 64;
/// No file set is this deep, so a tree that is must be a loop.
const MAX_DEPTH: u32 = 64;
/// A listing is endless if this many of its names in a row turn out not to be there. One name in
/// this many is removed twice, which shows up a server that claims to remove whatever it lists.
const MAX_VANISHED: u32 = 4096;

/// A name to remove. One that is a directory also holds the state of its listing.
#[derive(Default)]
struct Node {
    parent: Option<u32>,
    depth: u32,
    name: Vec<u8>,
    handle: Vec<u8>,
    /// Those that a directory had at first, by which it is known when it is looked up again.
    attrs: Option<Attrs>,
    cookie: u64,
    verifier: u64,
    /// Children not yet gone, and one more while the listing lasts.
    pending: u32,
    /// Whether the listing may have missed names, since it was cut short or went on after removals.
    is_doubtful: bool,
    passes: u32,
    /// Children held back until the others are gone.
    last: Vec<Vec<u8>>,
    retries: u32,
    /// Calls that found its handle stale, and wait for it to be looked up again.
    stale_calls: Vec<Ticket>,
}

pub struct Clean {
    parent_handle: Vec<u8>,
    marks: Vec<Vec<u8>>,
    nodes: Slab<Node>,
    /// A stack, so that the walk is depth first and its memory stays small.
    steps: Vec<Ticket>,
    list_with: Op,
    rmdir_takes_files: bool,
    file_system: Option<u64>,
    removed: Arc<AtomicU64>,
    /// Names found to be gone, and handles found to be stale, since the last name that we removed.
    vanished: u32,
    stale: u32,
    /// The most calls in flight. A server that forgets handles must be given few at a time.
    window: u32,
    in_flight: u32,
    failure: Option<SetupFailure>,
}

impl Clean {
    /// Removes the directory `at`, whose handle is given, and counts into `removed`.
    /// Its entries named in `marks` go last, so that what an interruption leaves is still marked.
    pub fn new(at: Name<'_>, handle: &[u8], marks: &[&str], removed: Arc<AtomicU64>) -> Self {
        let mut clean = Self {
            parent_handle: at.dir.into(),
            marks: marks.iter().map(|mark| mark.as_bytes().into()).collect(),
            nodes: Slab::new(),
            steps: Vec::new(),
            list_with: Op::Readdirplus,
            rmdir_takes_files: false,
            file_system: None,
            removed,
            vanished: 0,
            stale: 0,
            window: u32::MAX,
            in_flight: 0,
            failure: None,
        };
        let top = Node { name: at.name.into(), handle: handle.into(), ..Node::default() };
        let top = clean.nodes.insert(top) as u32;
        // Its attributes tell which file system is ours, and a listing may come without them.
        clean.then(Op::Getattr, top);
        clean
    }

    /// For a version that lacks it. Each name then takes a LOOKUP.
    pub fn avoid_readdirplus(&mut self) {
        self.list_with = Op::Readdir;
    }

    /// For a version whose RMDIR removes a file too. The top's name lies outside the tree, and may
    /// have been given to someone's file meanwhile, so it is looked up last.
    pub fn distrust_rmdir(&mut self) {
        self.rmdir_takes_files = true;
    }

    fn node(&mut self, id: u32) -> &mut Node {
        &mut self.nodes[id as usize]
    }

    fn then(&mut self, op: Op, id: u32) {
        self.steps.push(Ticket::on(op, id));
    }

    fn fail(&mut self, ticket: &Ticket, failure: Failure) {
        let name = String::from_utf8_lossy(&self.node(ticket.item).name).into();
        self.failure.get_or_insert(SetupFailure { op: ticket.op, name, failure });
    }

    /// Counts a retry, and fails the clean-up if it is one too many.
    fn may_retry(&mut self, ticket: &Ticket, failure: Failure) -> bool {
        let node = self.node(ticket.item);
        node.retries += 1;
        let exhausted = node.retries > MAX_RETRIES;
        if exhausted {
            self.fail(ticket, failure);
        }
        !exhausted
    }

    fn list_from_start(&mut self, id: u32) {
        let node = self.node(id);
        (node.cookie, node.verifier, node.pending, node.is_doubtful) = (0, 0, 1, false);
        self.then(self.list_with, id);
    }

    fn add_child(&mut self, parent: u32, name: &[u8]) -> u32 {
        let node = self.node(parent);
        node.pending += 1;
        let child = Node {
            parent: Some(parent),
            depth: node.depth + 1,
            name: name.into(),
            ..Node::default()
        };
        self.nodes.insert(child) as u32
    }

    /// Decides how to remove a name, from what is known of it.
    fn identified(&mut self, id: u32, attrs: Option<Attrs>, handle: Option<&[u8]>) {
        if let Some(handle) = handle {
            self.node(id).handle = handle.into();
        }
        let has_handle = !self.node(id).handle.is_empty();
        self.node(id).attrs = attrs;
        match attrs {
            Some(attrs) if attrs.kind != FileKind::Directory => self.then(Op::Remove, id),
            // What is mounted inside is not ours.
            Some(attrs) if self.file_system.is_some_and(|ours| ours != attrs.file_system) => {
                self.fail(&Ticket::on(Op::Rmdir, id), Failure::Status(Status::XDEV));
            }
            Some(_) if self.node(id).depth > MAX_DEPTH => {
                self.fail(&Ticket::on(Op::Readdir, id), Failure::Nonsense);
            }
            Some(_) if has_handle => self.list_from_start(id),
            None if has_handle => self.then(Op::Getattr, id),
            _ => self.then(Op::Lookup, id),
        }
    }

    fn listed(&mut self, ticket: &Ticket, mut listing: Listing<'_>) {
        let id = ticket.item;
        let (first_cookie, below_children) = (self.node(id).cookie, self.steps.len());
        let is_top = self.is_top(id);
        let eof = loop {
            let entry = match listing.read() {
                Ok(Listed::Entry(entry)) => entry,
                Ok(Listed::End { eof }) => break eof,
                Err(_) => return self.fail(ticket, Failure::Nonsense),
            };
            self.node(id).cookie = entry.cookie;
            if matches!(entry.name, b"" | b"." | b"..") || entry.name.contains(&b'/') {
                continue;
            }
            if is_top && self.marks.iter().any(|mark| mark == entry.name) {
                let last = &mut self.node(id).last;
                if !last.iter().any(|held| held == entry.name) {
                    last.push(entry.name.into());
                }
            } else {
                let child = self.add_child(id, entry.name);
                self.identified(child, entry.attrs, entry.handle);
            }
        };
        let found_nothing = self.steps.len() == below_children;
        let node = self.node(id);
        node.verifier = listing.verifier;
        // Where cookies are positions, removing names makes the next page skip as many.
        node.is_doubtful |= !eof && !found_nothing;
        if eof || node.cookie == first_cookie {
            node.passes += 1;
            self.release(id);
        } else if !found_nothing || self.may_retry(ticket, Failure::NoProgress) {
            self.steps.insert(below_children, Ticket::on(self.list_with, id));
        }
    }

    /// One of the things that a directory waits for is over.
    fn release(&mut self, id: u32) {
        let (listing, node) = (Ticket::on(self.list_with, id), self.node(id));
        node.pending -= 1;
        if node.pending > 0 {
            return;
        }
        if node.is_doubtful {
            return self.list_again(&listing, Failure::NoProgress);
        }
        match node.last.pop() {
            Some(name) => {
                let child = self.add_child(id, &name);
                self.then(Op::Remove, child);
            }
            None if self.rmdir_takes_files && self.is_top(id) => self.then(Op::Lookup, id),
            None => self.then(Op::Rmdir, id),
        }
    }

    fn list_again(&mut self, cause: &Ticket, failure: Failure) {
        if self.node(cause.item).passes > MAX_PASSES {
            self.fail(cause, Failure::EndlessListing);
        } else if self.may_retry(cause, failure) {
            self.list_from_start(cause.item);
        }
    }

    fn is_top(&self, id: u32) -> bool {
        self.nodes[id as usize].parent.is_none()
    }

    fn remove_top(&mut self, id: u32, attrs: Option<Attrs>, handle: &[u8]) {
        let is_directory = attrs.is_some_and(|attrs| attrs.kind == FileKind::Directory);
        if is_directory || handle == self.node(id).handle {
            self.then(Op::Rmdir, id);
        } else {
            self.fail(&Ticket::on(Op::Rmdir, id), Failure::Status(Status::NOTDIR));
        }
    }

    fn removed(&mut self, ticket: &Ticket) {
        if ticket.role == Role::Missing {
            return self.fail(ticket, Failure::EndlessListing);
        }
        let count = self.removed.fetch_add(1, Ordering::Relaxed) + 1;
        (self.vanished, self.stale) = (0, 0);
        let Some(parent) = self.node(ticket.item).parent else { return self.gone(ticket.item) };
        self.node(parent).retries = 0;
        if count.is_multiple_of(MAX_VANISHED.into()) {
            self.steps.push(Ticket { role: Role::Missing, ..*ticket });
        } else {
            self.gone(ticket.item);
        }
    }

    fn gone(&mut self, id: u32) {
        if let Some(parent) = self.nodes.remove(id as usize).parent {
            self.release(parent);
        }
    }

    /// For a call whose name or directory is no longer there.
    fn vanished(&mut self, ticket: &Ticket) {
        let id = ticket.item;
        self.vanished += 1;
        if self.vanished > MAX_VANISHED {
            let parent = self.node(id).parent.unwrap_or(id);
            return self.fail(&Ticket::on(self.list_with, parent), Failure::EndlessListing);
        }
        match ticket.op {
            Op::Lookup if ticket.role == Role::Revalidate => {
                std::mem::take(&mut self.node(id).stale_calls)
                    .iter()
                    .for_each(|it| self.vanished(it))
            }
            Op::Readdir | Op::Readdirplus => {
                self.node(id).is_doubtful = false;
                self.release(id)
            }
            _ => self.gone(id),
        }
    }

    /// A stale handle may be one that the server has dropped from its cache. Only its name can tell.
    fn found_stale(&mut self, ticket: &Ticket, status: Status) {
        let by_name = matches!(ticket.op, Op::Lookup | Op::Remove | Op::Rmdir);
        let stale = if by_name { self.node(ticket.item).parent } else { Some(ticket.item) };
        self.stale += 1;
        let Some(stale) = stale.filter(|_| self.stale <= MAX_VANISHED) else {
            return self.fail(ticket, Failure::Status(status));
        };
        let waiting = &mut self.node(stale).stale_calls;
        waiting.push(*ticket);
        if waiting.len() == 1 {
            self.steps.push(Ticket { role: Role::Revalidate, ..Ticket::on(Op::Lookup, stale) });
            self.window = (self.window.min(self.in_flight) / 2).max(1);
        }
    }

    /// Goes on only in the directory that had the name before.
    fn revalidated(&mut self, ticket: &Ticket, reply: &Reply<'_>) {
        let node = self.node(ticket.item);
        if let Body::Handle(handle) = reply.body {
            node.handle = handle.into();
        }
        let identity = |attrs: Attrs| (attrs.kind, attrs.file_id);
        match (node.attrs, reply.attrs) {
            (Some(_), None) if ticket.op == Op::Lookup => {
                self.steps.push(Ticket { op: Op::Getattr, ..*ticket })
            }
            (Some(was), now) if Some(identity(was)) != now.map(identity) => {
                self.fail(ticket, Failure::WrongKind)
            }
            // The top's first handle was all that there was to know it by.
            (None, _) if node.parent.is_none() => self.fail(ticket, Failure::Status(Status::STALE)),
            _ => {
                let waiting = std::mem::take(&mut node.stale_calls);
                self.steps.extend(waiting);
            }
        }
    }

    fn refused(&mut self, ticket: &Ticket, status: Status) {
        let (id, failure) = (ticket.item, Failure::Status(status));
        match (ticket.op, status) {
            (Op::Getattr, _) if ticket.role == Role::Revalidate => {
                if self.may_retry(ticket, failure) {
                    self.steps.push(Ticket { op: Op::Lookup, ..*ticket });
                }
            }
            (_, Status::STALE | Status::BADHANDLE) => self.found_stale(ticket, status),
            _ if ticket.role == Role::Missing => self.gone(id),
            (Op::Readdirplus, Status::NOTSUPP) => {
                self.list_with = Op::Readdir;
                self.then(Op::Readdir, id);
            }
            // Removing names can upset a listing.
            (Op::Readdir | Op::Readdirplus, Status::BAD_COOKIE) => {
                self.node(id).is_doubtful = true;
                self.release(id);
            }
            // Not every server has the right status for a directory that is not empty.
            (Op::Rmdir, Status::NOTEMPTY | Status::EXIST | Status::IO) => {
                self.list_again(ticket, failure)
            }
            (_, Status::NOENT) => self.vanished(ticket),
            _ => self.fail(ticket, failure),
        }
    }
}

impl Source for Clean {
    fn next(&mut self) -> Option<Ticket> {
        let step = (self.in_flight < self.window).then(|| self.steps.pop())?;
        step.inspect(|_| self.in_flight += 1)
    }

    fn request(&mut self, ticket: &Ticket) -> Request<'_> {
        let node = &self.nodes[ticket.item as usize];
        let dir = node.parent.map_or(&self.parent_handle, |id| &self.nodes[id as usize].handle);
        let at = Name { dir, name: &node.name };
        let page = Page {
            dir: &node.handle,
            cookie: node.cookie,
            verifier: node.verifier,
            max_bytes: PAGE_BYTES,
        };
        match ticket.op {
            Op::Readdir => Request::Readdir(page),
            Op::Readdirplus => Request::Readdirplus(page),
            Op::Getattr => Request::Getattr { file: &node.handle },
            Op::Remove => Request::Remove(at),
            Op::Rmdir => Request::Rmdir(at),
            _ => Request::Lookup(at),
        }
    }

    fn complete(&mut self, ticket: &Ticket, reply: &Reply<'_>) -> Verdict {
        self.in_flight -= 1;
        match (ticket.op, &reply.body) {
            _ if reply.status != Status::OK => self.refused(ticket, reply.status),
            _ if ticket.role == Role::Revalidate => self.revalidated(ticket, reply),
            (Op::Remove | Op::Rmdir, _) => self.removed(ticket),
            (Op::Lookup, Body::Handle(handle)) if self.is_top(ticket.item) => {
                self.remove_top(ticket.item, reply.attrs, handle)
            }
            (Op::Lookup, Body::Handle(handle)) => {
                self.identified(ticket.item, reply.attrs, Some(handle))
            }
            (Op::Getattr, _) if reply.attrs.is_some() => {
                self.file_system = self.file_system.or(reply.attrs.map(|attrs| attrs.file_system));
                self.identified(ticket.item, reply.attrs, None)
            }
            (_, Body::Listing(listing)) => self.listed(ticket, listing.clone()),
            _ => self.fail(ticket, Failure::Nonsense),
        }
        Verdict::Done
    }

    fn lost(&mut self, ticket: &Ticket) {
        self.in_flight -= 1;
        // A server without READDIRPLUS may refuse it at the level of RPC.
        if ticket.op == Op::Readdirplus {
            self.list_with = Op::Readdir;
            self.then(Op::Readdir, ticket.item);
        } else if self.may_retry(ticket, Failure::Unanswered) {
            self.steps.push(*ticket);
        }
    }

    fn failure(&self) -> Option<&SetupFailure> {
        self.failure.as_ref()
    }
}
