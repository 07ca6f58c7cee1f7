//! From a call to a whole message in its connection's queue.

use std::collections::BTreeMap;

use nfsload_rpc::fs::{Operation, Request};
use nfsload_rpc::xdr::{Encoder, padded};
use nfsload_workload::{Source, Ticket};
use rand::{RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::call_table::CallTable;
use super::connection::Connection;
use super::lane::Lane;
use crate::auth::Auth;
use crate::buffer::DataPool;
use crate::protocol::{Encoded, Protocol};
use crate::transport::{Bulk, Message, SendQueue};

const MAX_OTHER_CALLS: usize = 32;
/// Linux's PATH_MAX.
const MAX_TARGET_BYTES: usize = 4096;

/// Calls on the wire so far: by operation, and then the protocol's others.
#[derive(Clone, Copy)]
pub(super) struct SentCalls(pub(super) [u64; Operation::COUNT + MAX_OTHER_CALLS]);

impl Default for SentCalls {
    fn default() -> Self {
        Self([0; _])
    }
}

impl SentCalls {
    pub(super) fn total(&self) -> u64 {
        self.0.iter().sum()
    }

    pub(super) fn others(&self) -> u64 {
        self.0[Operation::COUNT..].iter().sum()
    }

    /// By name.
    pub(super) fn since<P: Protocol>(&self, before: &Self) -> BTreeMap<String, u64> {
        const { assert!(P::OTHER_CALLS.len() <= MAX_OTHER_CALLS) };
        let names =
            Operation::ALL.map(Operation::name).into_iter().chain(P::OTHER_CALLS.iter().copied());
        let counts = self.0.iter().zip(before.0).map(|(after, before)| after - before);
        let mut named = BTreeMap::new();
        for (name, count) in names.zip(counts).filter(|&(_, count)| count > 0) {
            *named.entry(name.to_owned()).or_default() += count;
        }
        named
    }
}

/// Where WRITE data comes from, unless a source has its own.
pub(super) struct WriteData {
    /// Made for the first load that has pooled data.
    pub(super) pool: Option<DataPool>,
    /// Gives each WRITE of fresh data its key.
    keys: Xoshiro256PlusPlus,
}

impl WriteData {
    pub(super) fn new(entropy: u64) -> Self {
        Self { pool: None, keys: Xoshiro256PlusPlus::seed_from_u64(entropy) }
    }

    /// Appends a WRITE's data and its padding.
    #[inline(always)]
    fn append(
        &mut self,
        (len, key): (usize, Option<u64>),
        ticket: &Ticket,
        source: &(impl Source + ?Sized),
        out: &mut Encoder<'_>,
        bulk: &mut Bulk,
    ) {
        let at = out.position();
        *bulk = Bulk::Inline { at, len };
        if source.has_own_data() {
            source.fill(ticket, out.reserve(len));
        } else if let Some(pool) = self.pool.as_mut().filter(|_| !source.has_fresh_data()) {
            *bulk = Bulk::Pooled { at, data: pool.take(len) };
        } else {
            // A queue holds little more than one large WRITE, so however deep the window, data is
            // made shortly before it is sent, and in memory that was used a moment ago.
            source.fill_fresh(
                ticket,
                key.unwrap_or_else(|| self.keys.next_u64()),
                out.reserve(len),
            );
        }
        out.reserve(padded(len) - len).fill(0);
    }
}

impl<A: Auth, Q: SendQueue> Connection<A, Q> {
    #[inline(always)]
    fn push(&mut self, message: &mut Message) {
        self.auth.seal(self.queue.spare(), message);
        self.queue.push(message);
    }

    /// Queues a NULL that is no call of the table's.
    pub(super) fn ping(&mut self, xid: u32, sent: &mut SentCalls) {
        let mut out = Encoder::new(self.queue.spare());
        self.auth.sign(xid, 0, &mut out);
        let len = out.position();
        self.push(&mut Message { len, bulk: Bulk::None });
        sent.0[Operation::Null as usize] += 1;
    }
}

/// Queues a call of the table's. Returns false if the protocol has put it off, so that it has left
/// the table.
#[inline(always)]
pub(super) fn enqueue<P: Protocol>(
    (xid, now_ns): (u32, u64),
    (calls, lane): (&mut CallTable<P::State>, &mut Lane<P::State>),
    connection: &mut Connection<impl Auth, impl SendQueue>,
    protocol: &mut P,
    source: &mut (impl Source + ?Sized),
    (data, sent): (&mut WriteData, &mut SentCalls),
) -> bool {
    let (call, mut out) = (calls.call(xid), Encoder::new(connection.queue.spare()));
    match protocol.user(call) {
        None => connection.auth.sign(xid, P::procedure(call), &mut out),
        Some(user) => connection.auth.sign_as(user, xid, P::procedure(call), &mut out),
    }
    let (mut read_bytes, mut write_bytes, mut long_reply_bytes) = (None, None, None);
    let mut encoded = if P::VERSION >= 4 && call.ticket.is_v4_only() {
        protocol.encode_v4(call, source.v4_request(&{ call.ticket }), &mut out, now_ns)
    } else if P::VERSION >= 4
        && let Some(setattr) = call.ticket.as_setattr()
        && let Request::Setattr { file, .. } = source.request(&setattr)
        && let Some(instead) = protocol.before_truncating(call, (file, 0), now_ns)
    {
        instead
    } else {
        let request = source.request(&call.ticket);
        match request {
            Request::Read { len, .. } => read_bytes = Some(len as usize),
            Request::Write { len, .. } => write_bytes = Some(len as usize),
            Request::Readdir(page) | Request::Readdirplus(page) => {
                long_reply_bytes = Some(page.max_bytes as usize);
            }
            Request::Readlink { .. } => long_reply_bytes = Some(MAX_TARGET_BYTES),
            _ => {}
        }
        protocol.encode(call, request, &mut out, now_ns)
    };
    if let Encoded::NeedsName = encoded {
        encoded = protocol.encode_named(call, source.locate(&{ call.ticket }), &mut out);
    }
    // Filled in place: moving it would stall the processor on its own stores.
    let mut message = Message { len: 0, bulk: Bulk::None };
    let kind = match encoded {
        Encoded::Request { trailer } => {
            if let Some(len) = read_bytes {
                message.bulk = Bulk::InReply { len };
            } else if let Some(len) = write_bytes {
                data.append(
                    (len, protocol.data_key(call)),
                    &call.ticket,
                    source,
                    &mut out,
                    &mut message.bulk,
                );
                out.reserve(trailer.len()).copy_from_slice(trailer);
            } else if let Some(len) = long_reply_bytes {
                message.bulk = Bulk::LongReply { len };
            }
            call.ticket.operation() as usize
        }
        Encoded::Other(index) => Operation::COUNT + index,
        Encoded::Long { other, reply_bytes } => {
            message.bulk = Bulk::LongReply { len: reply_bytes };
            other.map_or(call.ticket.operation() as usize, |index| Operation::COUNT + index)
        }
        put_off => {
            let call = *call;
            calls.remove(xid, call.connection);
            if let Encoded::Parked { wake_ns } = put_off {
                lane.park(call, wake_ns);
            }
            return false;
        }
    };
    message.len = out.position();
    connection.push(&mut message);
    connection.queued_xids.push(xid);
    sent.0[kind] += 1;
    true
}
