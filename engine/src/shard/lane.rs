//! One shard's traffic to one target.

use std::cmp::Ordering;
use std::collections::{BinaryHeap, VecDeque};
use std::io;
use std::ops::Range;

use nfsload_rpc::message::CallHeader;

use super::calls::Call;
use super::link::Silence;
use super::nfs41::Client;
use crate::driver::LinkId;

pub(super) struct Lane {
    pub(super) target: usize,
    pub(super) header: CallHeader,
    pub(super) links: Range<LinkId>,
    /// The most calls that its links hold together.
    pub(super) window: usize,
    /// Calls begun and not ended, parked ones included.
    pub(super) open_calls: usize,
    /// Links that may have room, in the order of their turns.
    pub(super) roomy: VecDeque<LinkId>,
    pub(super) links_up: usize,
    /// Calls that wait to be sent again.
    pub(super) parked: BinaryHeap<Parked>,
    /// When a slot last came free.
    pub(super) freed_ns: u64,
    /// Set-up gives a target up by this. Outages are timed for each node.
    pub(super) silence: Silence,
    /// Why the last attempt to connect failed, if nothing has been heard since.
    pub(super) connect_error: Option<io::Error>,
    /// The last new write verifier, so that all its links report one restart once.
    pub(super) reported_verifier: Option<u64>,
    /// In NFSv4.1: one for each address, and those of `open_calls` that are theirs.
    pub(super) clients: Vec<Client>,
    pub(super) control_calls: usize,
}

impl Lane {
    pub(super) fn new(
        target: usize,
        header: CallHeader,
        links: Range<LinkId>,
        depth: usize,
    ) -> Self {
        Self {
            target,
            header,
            window: links.len() * depth,
            open_calls: 0,
            roomy: VecDeque::with_capacity(links.len()),
            links_up: 0,
            parked: BinaryHeap::with_capacity(links.len() * depth),
            freed_ns: 0,
            silence: Silence::default(),
            connect_error: None,
            reported_verifier: None,
            clients: Vec::new(),
            control_calls: 0,
            links,
        }
    }

    /// Takes the parked call that is next, if its time has come.
    #[inline]
    pub(super) fn unpark(&mut self, now_ns: u64) -> Option<Call> {
        self.parked.peek().filter(|parked| parked.wake_ns <= now_ns)?;
        self.parked.pop().map(|parked| parked.call)
    }
}

/// Ordered so that the earliest to wake is the greatest.
pub(super) struct Parked {
    pub(super) wake_ns: u64,
    pub(super) call: Call,
}

impl Ord for Parked {
    fn cmp(&self, other: &Self) -> Ordering {
        other.wake_ns.cmp(&self.wake_ns)
    }
}

impl PartialOrd for Parked {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Parked {
    fn eq(&self, other: &Self) -> bool {
        self.wake_ns == other.wake_ns
    }
}

impl Eq for Parked {}
