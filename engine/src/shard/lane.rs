//! One shard's traffic to one target.

use std::cmp::Ordering;
use std::collections::{BinaryHeap, VecDeque};
use std::io;
use std::ops::Range;

use super::connection::Silence;
use crate::protocol::Call;
use crate::transport::ConnectionId;

pub(super) struct Lane<S> {
    pub(super) target: usize,
    pub(super) connections: Range<ConnectionId>,
    /// The most calls that its connections hold together.
    pub(super) window: usize,
    /// Calls begun and not ended, parked ones included.
    pub(super) open_calls: usize,
    /// Connections that may have room, in the order of their turns.
    pub(super) offered: VecDeque<ConnectionId>,
    /// Whether it had no further call when it last had room.
    pub(super) ran_dry: bool,
    pub(super) connections_up: usize,
    /// Calls that wait to be sent again.
    pub(super) parked: BinaryHeap<Parked<S>>,
    /// When a slot last came free.
    pub(super) freed_ns: u64,
    /// Set-up gives a target up by this. Outages are timed for each node.
    pub(super) silence: Silence,
    /// Why the last attempt to connect failed, if nothing has been heard since.
    pub(super) connect_error: Option<io::Error>,
    /// The last new write verifier, so that all its connections report one restart once.
    pub(super) reported_verifier: Option<u64>,
    /// Those of `open_calls` that are the protocol's own.
    pub(super) control_calls: usize,
}

impl<S> Lane<S> {
    pub(super) fn new(target: usize, connections: Range<ConnectionId>, depth: usize) -> Self {
        Self {
            target,
            window: connections.len() * depth,
            open_calls: 0,
            offered: VecDeque::with_capacity(connections.len()),
            ran_dry: false,
            connections_up: 0,
            parked: BinaryHeap::with_capacity(connections.len() * depth),
            freed_ns: 0,
            silence: Silence::default(),
            connect_error: None,
            reported_verifier: None,
            control_calls: 0,
            connections,
        }
    }

    pub(super) fn park(&mut self, call: Call<S>, wake_ns: u64) {
        self.parked.push(Parked { wake_ns, call });
    }

    /// Takes the parked call that is next, if its time has come.
    #[inline]
    pub(super) fn unpark(&mut self, now_ns: u64) -> Option<Call<S>> {
        self.parked.peek().filter(|parked| parked.wake_ns <= now_ns)?;
        self.parked.pop().map(|parked| parked.call)
    }
}

/// Ordered so that the earliest to wake is the greatest.
pub(super) struct Parked<S> {
    pub(super) wake_ns: u64,
    pub(super) call: Call<S>,
}

impl<S> Ord for Parked<S> {
    fn cmp(&self, other: &Self) -> Ordering {
        other.wake_ns.cmp(&self.wake_ns)
    }
}

impl<S> PartialOrd for Parked<S> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<S> PartialEq for Parked<S> {
    fn eq(&self, other: &Self) -> bool {
        self.wake_ns == other.wake_ns
    }
}

impl<S> Eq for Parked<S> {}
