//! Removes a directory tree. It goes by handles and never reads a symlink, so it can't leave the tree.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use nfsload_rpc::fs::{
    Attrs, Body, FileKind, Listed, Listing, Name, Op, Page, Reply, Request, Status,
};
use slab::Slab;

use crate::source::{Failure, SetupFailure, Source, Ticket, Verdict};

/// Fits a UDP datagram, and NFSv2.
const PAGE_BYTES: u32 = 8192;
/// How often in a row a call may be lost, or a listing may remove nothing.
const MAX_RETRIES: u32 = 8;
/// No file set is this deep, so a tree that is must be a loop.
const MAX_DEPTH: u32 = 64;
/// A listing is endless if this many of its names in a row turn out not to be there.
const MAX_VANISHED: u32 = 4096;

/// A name to remove. One that is a directory also holds the state of its listing.
#[derive(Default)]
struct Node {
    parent: Option<u32>,
    depth: u32,
    name: Vec<u8>,
    handle: Vec<u8>,
    cookie: u64,
    verifier: u64,
    /// Children not yet gone, and one more while the listing lasts.
    pending: u32,
    /// Children held back until the others are gone.
    last: Vec<Vec<u8>>,
    retries: u32,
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
    /// Names found to be gone since the last one that we removed.
    vanished: u32,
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
        (node.cookie, node.verifier, node.pending) = (0, 0, 1);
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
        self.node(id).verifier = listing.verifier;
        let stuck = self.node(id).cookie == first_cookie;
        let found_nothing = self.steps.len() == below_children;
        if eof || stuck {
            self.release(id);
        } else if !found_nothing || self.may_retry(ticket, Failure::NoProgress) {
            self.steps.insert(below_children, Ticket::on(self.list_with, id));
        }
    }

    /// One of the things that a directory waits for is over.
    fn release(&mut self, id: u32) {
        let node = self.node(id);
        node.pending -= 1;
        if node.pending > 0 {
            return;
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

    fn gone(&mut self, id: u32, by_us: bool) {
        self.removed.fetch_add(by_us.into(), Ordering::Relaxed);
        self.vanished = if by_us { 0 } else { self.vanished + 1 };
        if let Some(parent) = self.nodes.remove(id as usize).parent {
            if by_us {
                self.node(parent).retries = 0;
            } else if self.vanished > MAX_VANISHED {
                self.fail(&Ticket::on(self.list_with, parent), Failure::EndlessListing);
            }
            self.release(parent);
        }
    }

    fn refused(&mut self, ticket: &Ticket, status: Status) {
        let (id, failure) = (ticket.item, Failure::Status(status));
        match (ticket.op, status) {
            (Op::Readdirplus, Status::NOTSUPP) => {
                self.list_with = Op::Readdir;
                self.then(Op::Readdir, id);
            }
            // Removing names can upset a listing. RMDIR then shows whether any were missed.
            (Op::Readdir | Op::Readdirplus, Status::BAD_COOKIE | Status::STALE | Status::NOENT) => {
                self.release(id);
            }
            (Op::Rmdir, Status::NOTEMPTY | Status::EXIST) => {
                if self.may_retry(ticket, failure) {
                    self.list_from_start(id);
                }
            }
            (_, Status::NOENT | Status::STALE) => self.gone(id, false),
            _ => self.fail(ticket, failure),
        }
    }
}

impl Source for Clean {
    fn next(&mut self) -> Option<Ticket> {
        self.steps.pop()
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
        match (ticket.op, &reply.body) {
            _ if reply.status != Status::OK => self.refused(ticket, reply.status),
            (Op::Remove | Op::Rmdir, _) => self.gone(ticket.item, true),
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
