//! Reads and writes of many blocks, issued a call at a time.

use std::collections::VecDeque;

use nfsload_rpc::fs::Op;
use rand::RngCore;
use slab::Slab;

use super::popularity::{Weights, below};
use crate::definition::{Access, Files, Io, SizeClass, TransferClass};
use crate::source::{Detail, Ticket};

const KIB: u64 = 1024;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Transfer {
    pub(super) rank: u32,
    pub(super) appends: bool,
    /// Whether any of its calls has.
    pub(super) failed: bool,
    pub(super) start: u64,
    pub(super) end: u64,
    unsent_from: u64,
    in_flight: u32,
    is_ready: bool,
}

/// The open transfers of one direction.
pub(super) struct Transfers {
    op: Op,
    pub(super) access: Access,
    pub(super) block_bytes: u64,
    pub(super) call_bytes: u64,
    pub(super) detail: Detail,
    /// Whether an append has one call in flight at a time.
    pub(super) appends_in_order: bool,
    in_flight_limit: u32,
    classes: Box<[TransferClass]>,
    weights: Weights,
    open: Slab<Transfer>,
    calls_in_flight: usize,
    /// Those with a block to send and room for it.
    ready: VecDeque<u32>,
}

impl Transfers {
    /// A block above the server's `limit_bytes` is split, and its parts may all be in flight.
    pub(super) fn new(op: Op, io: &Io, limit_bytes: u32, window: usize) -> Self {
        let call_bytes = io.block.0.min(limit_bytes.into());
        let percents: Vec<f64> = io.transfers.iter().map(|class| class.percent).collect();
        Self {
            op,
            access: io.access,
            block_bytes: io.block.0,
            call_bytes,
            detail: Detail::None,
            appends_in_order: false,
            in_flight_limit: io.biods.max(1).saturating_mul(io.block.0.div_ceil(call_bytes) as u32),
            classes: io.transfers.clone().into(),
            weights: Weights::new(&percents),
            // One is opened only when all the others have a call in flight.
            open: Slab::with_capacity(window + 1),
            calls_in_flight: 0,
            ready: VecDeque::with_capacity(window + 1),
        }
    }

    /// How many transfers are open, and how many calls they have in flight.
    pub(super) fn under_way(&self) -> (usize, usize) {
        (self.open.len(), self.calls_in_flight)
    }

    pub(super) fn mean_calls(&self, files: &Files) -> f64 {
        let calls = |bytes: u64| bytes.div_ceil(self.call_bytes).max(1) as f64;
        if self.access == Access::Sequential {
            let of =
                |class: &SizeClass| class.percent * calls(class.size.0.midpoint(class.largest()));
            return files.sizes.iter().map(of).sum::<f64>() / 100.0;
        }
        let of = |class: &TransferClass| {
            let halves = 2 * u64::from(class.blocks) + u64::from(class.fragment);
            class.percent * calls(halves * self.block_bytes / 2)
        };
        self.classes.iter().map(of).sum::<f64>() / 100.0
    }

    #[inline]
    pub(super) fn draw_length(&self, random: &mut impl RngCore) -> u64 {
        let class = &self.classes[self.weights.choose(random)];
        let fragment_bytes = match self.block_bytes.div_ceil(KIB) - 1 {
            _ if !class.fragment => 0,
            0 => self.block_bytes,
            choices => (1 + below(random, choices)) * KIB,
        };
        u64::from(class.blocks) * self.block_bytes + fragment_bytes
    }

    /// Opens a transfer, and returns its first call.
    #[inline]
    pub(super) fn open(&mut self, rank: u32, offset: u64, len: u64, appends: bool) -> Ticket {
        let (start, end, unsent_from) = (offset, offset + len, offset);
        let transfer = Transfer { rank, appends, start, end, unsent_from, ..Transfer::default() };
        let id = self.open.insert(transfer) as u32;
        self.next_call(id)
    }

    /// The next call of a transfer that is already open.
    #[inline]
    pub(super) fn resume(&mut self) -> Option<Ticket> {
        self.ready.pop_front().map(|id| self.next_call(id))
    }

    /// The same for one that has its fill of calls in flight, once `resume` has none.
    pub(super) fn resume_beyond_biods(&mut self) -> Option<Ticket> {
        let may_go =
            |it: &Transfer| it.unsent_from < it.end && !(it.appends && self.appends_in_order);
        let (id, _) = self.open.iter().find(|(_, transfer)| may_go(transfer))?;
        Some(self.next_call(id as u32))
    }

    #[inline]
    fn next_call(&mut self, id: u32) -> Ticket {
        let transfer = &mut self.open[id as usize];
        let offset = transfer.unsent_from;
        let len = (transfer.end - offset).min(self.call_bytes);
        transfer.unsent_from += len;
        transfer.in_flight += 1;
        self.calls_in_flight += 1;
        let limit =
            if self.appends_in_order && transfer.appends { 1 } else { self.in_flight_limit };
        transfer.is_ready = transfer.unsent_from < transfer.end && transfer.in_flight < limit;
        if transfer.is_ready {
            self.ready.push_front(id);
        }
        let (len, detail) = (len as u32, self.detail);
        Ticket { other: id, offset, len, detail, ..Ticket::on(self.op, transfer.rank) }
    }

    /// Ends a call, and returns its transfer if that ends too. A failure cuts the transfer short.
    #[inline]
    pub(super) fn end_call(&mut self, ticket: &Ticket, succeeded: bool) -> Option<Transfer> {
        let id = ticket.other;
        let transfer = &mut self.open[id as usize];
        transfer.in_flight -= 1;
        self.calls_in_flight -= 1;
        if !succeeded {
            transfer.failed = true;
            transfer.unsent_from = transfer.end;
            if std::mem::take(&mut transfer.is_ready) {
                self.ready.retain(|&ready| ready != id);
            }
        }
        if transfer.unsent_from == transfer.end {
            return (transfer.in_flight == 0).then(|| self.open.remove(id as usize));
        }
        if !std::mem::replace(&mut transfer.is_ready, true) {
            self.ready.push_back(id);
        }
        None
    }
}
