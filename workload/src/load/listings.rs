//! Listings of many pages, issued a call at a time.

use std::collections::VecDeque;

use nfsload_rpc::fs::{Body, Op, Reply, Status};
use slab::Slab;

use crate::source::{Failure, Ticket, Verdict};

/// A listing starts again when the server has forgotten its cookie, and the last time it ends there.
const MAX_RESTARTS: u8 = 3;
/// One with twice the entries that its directory should have, and this many more, is endless.
const SURPLUS_ENTRIES: u64 = 1000;

#[derive(Default)]
struct Listing {
    directory: u32,
    cookie: u64,
    verifier: u64,
    entries: u64,
    restarts: u8,
    has_more: bool,
}

pub(super) struct Listings {
    open: Slab<Listing>,
    /// Those whose next page can be asked for: with READDIR, and with READDIRPLUS.
    ready: [VecDeque<u32>; 2],
    most_entries: u64,
}

impl Listings {
    pub(super) fn new(window: usize, entries: u32) -> Self {
        Self {
            // One is opened only when all the others of its kind have a call in flight.
            open: Slab::with_capacity(2 * window),
            ready: [(); 2].map(|()| VecDeque::with_capacity(window)),
            most_entries: 2 * u64::from(entries) + SURPLUS_ENTRIES,
        }
    }

    /// The next page of a listing under way.
    #[inline]
    pub(super) fn resume(&mut self, op: Op) -> Option<Ticket> {
        let id = self.ready[usize::from(op == Op::Readdirplus)].pop_front()?;
        Some(Ticket { other: id, ..Ticket::on(op, self.open[id as usize].directory) })
    }

    #[inline]
    pub(super) fn open(&mut self, op: Op, directory: u32) -> Ticket {
        let id = self.open.insert(Listing { directory, ..Listing::default() }) as u32;
        Ticket { other: id, ..Ticket::on(op, directory) }
    }

    /// The cookie and its verifier.
    #[inline]
    pub(super) fn position(&self, ticket: &Ticket) -> (u64, u64) {
        let listing = &self.open[ticket.other as usize];
        (listing.cookie, listing.verifier)
    }

    /// Takes a reply of OK or BAD_COOKIE.
    pub(super) fn judge(&mut self, ticket: &Ticket, reply: &Reply<'_>) -> Verdict {
        let listing = &mut self.open[ticket.other as usize];
        let page = match &reply.body {
            Body::Listing(page) => page,
            _ if reply.status == Status::OK => return Verdict::Failed(Failure::Nonsense),
            _ if listing.cookie == 0 => return Verdict::Failed(Failure::Status(reply.status)),
            // The directory has changed. As on Linux, it is read from the start.
            _ => {
                let (directory, restarts) = (listing.directory, listing.restarts + 1);
                *listing = Listing { directory, restarts, ..Listing::default() };
                return Verdict::Continue(*ticket);
            }
        };
        let Ok(next) = page.continuation() else { return Verdict::Failed(Failure::Nonsense) };
        if let Some((cookie, entries)) = next {
            listing.entries += u64::from(entries);
            listing.has_more = ![0, listing.cookie].contains(&cookie)
                && listing.entries <= self.most_entries
                && listing.restarts < MAX_RESTARTS;
            (listing.cookie, listing.verifier) = (cookie, page.verifier);
        }
        Verdict::Done
    }

    #[inline]
    pub(super) fn end_call(&mut self, ticket: &Ticket) {
        if std::mem::take(&mut self.open[ticket.other as usize].has_more) {
            self.ready[usize::from(ticket.op == Op::Readdirplus)].push_back(ticket.other);
        } else {
            self.open.remove(ticket.other as usize);
        }
    }
}
