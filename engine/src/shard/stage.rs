//! From a lane's next calls to bytes in a link's batch.
//!
//! The parts of the shard are separate arguments, so that the compiler knows that they don't
//! overlap and can keep them in registers from one call to the next.

use std::collections::BTreeMap;

use nfsload_rpc::fs::Op;
use nfsload_rpc::xdr::padded;
use nfsload_rpc::{Codec, Transport};
use nfsload_workload::{Source, Ticket};
use rand::RngCore;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Pace;
use super::calls::{Call, CallTable, Purpose};
use super::lane::Lane;
use super::link::Link;
use super::nfs41::{Step, has_sessions, stage_compound};
use super::pace::Kind;
use crate::buffer::DataPool;

/// What every link of a shard draws on.
pub(super) struct Supplies {
    pub(super) transport: Transport,
    /// Made for the first load that has pooled data.
    pub(super) pool: Option<DataPool>,
    /// Gives each WRITE of fresh data its key.
    pub(super) data_keys: Xoshiro256PlusPlus,
    pub(super) calls_sent: [u64; Op::COUNT],
    /// In NFSv4.1: the further calls, whether a client has one to send, and whether I/O opens files.
    pub(super) steps_sent: [u64; Step::COUNT],
    pub(super) has_control_work: bool,
    pub(super) opens_files: bool,
    /// While files are opened ahead: which of each lane's clients alone may send.
    pub(super) only_client: Option<usize>,
}

/// Calls on the wire so far: by operation, and then by step.
type Sent = [u64; Op::COUNT + Step::COUNT];

impl Supplies {
    pub(super) fn sent(&self) -> Sent {
        let mut counts = self.calls_sent.into_iter().chain(self.steps_sent);
        std::array::from_fn(|_| counts.next().unwrap_or(0))
    }

    /// By name.
    pub(super) fn sent_between(before: &Sent, after: &Sent) -> BTreeMap<String, u64> {
        let ops = Op::ALL.map(|op| (op as usize, op.name()));
        let steps = Step::NAMED.map(|(step, name)| (Op::COUNT + step as usize, name));
        let mut named = BTreeMap::new();
        for (index, name) in ops.into_iter().chain(steps).filter(|it| after[it.0] > before[it.0]) {
            *named.entry(name.to_owned()).or_default() += after[index] - before[index];
        }
        named
    }
}

/// One link's turn to be filled.
#[derive(Clone, Copy)]
pub(super) struct Filling {
    pub(super) link: u32,
    pub(super) slots: usize,
    pub(super) inline_bytes: usize,
    pub(super) purpose: Purpose,
    pub(super) now_ns: u64,
    pub(super) horizon_ns: u64,
}

#[derive(Default)]
pub(super) struct Filled {
    pub(super) calls: usize,
    pub(super) upkeep_calls: u64,
    /// The lane had no further call, although the link had room.
    pub(super) ran_dry: bool,
}

#[inline(never)]
pub(super) fn fill<C: Codec>(
    filling: Filling,
    link: &mut Link,
    lane: &mut Lane,
    pace: &mut Pace,
    source: &mut impl Source,
    calls: &mut CallTable,
    supplies: &mut Supplies,
) -> Filled {
    let Filling { now_ns, purpose, .. } = filling;
    let (window, mut filled) = (lane.window.min(pace.limit), Filled::default());
    while filled.calls < filling.slots && link.batch_has_room(filling.inline_bytes) {
        let is_full = lane.open_calls >= window || matches!(pace.kind, Kind::Over);
        // Parked calls may be waiting for upkeep, so they must not keep it out.
        let may_keep_up =
            !is_full || (!lane.parked.is_empty() && lane.open_calls < window + lane.parked.len());
        let xid = if let Some(call) = lane.unpark(now_ns) {
            calls.insert(Call { link: filling.link, ..call })
        } else if may_keep_up && let Some(ticket) = source.upkeep() {
            filled.upkeep_calls += 1;
            lane.open_calls += 1;
            let (link, due_ns, sent_ns) = (filling.link, now_ns, now_ns);
            calls.insert(Call { ticket, link, due_ns, sent_ns, ..Call::default() })
        } else if !is_full
            && let Some(xid) = calls.insert_with(
                #[inline(always)]
                |call| {
                    let due_ns =
                        pace.take(source, filling.horizon_ns, lane.freed_ns, &mut call.ticket);
                    let Some(due_ns) = due_ns else { return false };
                    (call.purpose, call.link, call.due_ns) = (purpose, filling.link, due_ns);
                    (call.sent_ns, call.was_sent) = (due_ns.max(pace.unblocked_ns), false);
                    (call.retries, call.resends) = (0, 0);
                    true
                },
            )
        {
            lane.open_calls += 1;
            xid
        } else {
            filled.ran_dry = true;
            break;
        };
        if has_sessions::<C>() {
            filled.calls +=
                usize::from(stage_compound((xid, now_ns), calls, link, lane, source, supplies));
        } else {
            stage::<C>(xid, calls.ticket(xid), link, lane, source, supplies);
            filled.calls += 1;
        }
    }
    filled
}

#[inline(always)]
pub(super) fn stage<C: Codec>(
    xid: u32,
    ticket: &Ticket,
    link: &mut Link,
    lane: &Lane,
    source: &mut impl Source,
    supplies: &mut Supplies,
) {
    link.staged.push(xid);
    supplies.calls_sent[ticket.op as usize] += 1;
    let request = source.request(ticket);
    let data_bytes = link.encode::<C>(supplies.transport, &lane.header, xid, ticket.op, &request);
    if data_bytes > 0 {
        add_data(data_bytes, ticket, link, source, supplies);
    }
    link.end_call(supplies.transport);
}

/// Appends a WRITE's data and its padding.
#[inline(always)]
pub(super) fn add_data(
    len: usize,
    ticket: &Ticket,
    link: &mut Link,
    source: &impl Source,
    supplies: &mut Supplies,
) {
    if source.has_own_data() {
        source.fill(ticket, &mut link.batch.spare()[..len]);
        link.batch.advance(len);
    } else if let Some(pool) = supplies.pool.as_mut().filter(|_| !source.has_fresh_data()) {
        link.batch.push_pooled(pool.take(len));
    } else {
        // A batch holds little more than one large WRITE, so however deep the window, data is
        // made shortly before it is sent, and in memory that was used a moment ago.
        source.fill_fresh(ticket, supplies.data_keys.next_u64(), &mut link.batch.spare()[..len]);
        link.batch.advance(len);
    }
    let padding = padded(len) - len;
    link.batch.spare()[..padding].fill(0);
    link.batch.advance(padding);
}
