//! What the transports over sockets share: a [`Driver`] moves their bytes in batches.

use std::io;
use std::marker::PhantomData;

use nfsload_rpc::Netid;
use nfsload_rpc::xdr::Decoder;

use super::{Bulk, ConnectionId, Events, Message, SendQueue, Sizes, Transport};
use crate::buffer::Batch;
use crate::driver::{self, Driver, Telemetry, Wait};
use crate::socket::Endpoint;

/// How messages are told apart on one socket.
pub(crate) trait Framing: Default + 'static {
    const IS_RELIABLE: bool;
    /// What goes before each message.
    const HEADER_BYTES: usize;

    /// Appends the call, which lies in the batch's spare room, behind the room for its header.
    fn frame(batch: &mut Batch, call: &Message);

    /// Reports the replies that `bytes` complete, and returns whether any answered a call.
    fn read(
        &mut self,
        id: ConnectionId,
        bytes: &[u8],
        events: &mut impl Events,
        now_ns: u64,
    ) -> bool;

    fn limit_replies(&mut self, _kept_bytes: usize, _max_bytes: usize) {}

    /// For a new connection.
    fn reset(&mut self) {}

    fn is_within_reply(&self) -> bool {
        false
    }

    /// How many of the next bytes nobody needs to see.
    fn skippable(&self) -> usize {
        0
    }

    /// Returns the reply that those bytes end, if they end one.
    fn skip(&mut self, _len: usize) -> Option<Decoder<'_>> {
        None
    }
}

/// Appends `header_bytes` and the call behind them, and puts pooled data in its place.
#[inline(always)]
pub(super) fn append(batch: &mut Batch, header_bytes: usize, call: &Message) {
    if let Bulk::Pooled { at, ref data } = call.bulk {
        batch.advance(header_bytes + at);
        batch.push_pooled(data.clone());
        batch.advance(call.len - at);
    } else {
        batch.advance(header_bytes + call.len);
    }
}

/// For the places where a copy of the code for a reply would not pay.
#[inline(never)]
pub(super) fn report(
    events: &mut impl Events,
    id: ConnectionId,
    reply: Decoder<'_>,
    now_ns: u64,
) -> bool {
    events.reply(id, reply, now_ns)
}

pub(crate) struct Sockets<F> {
    driver: Box<dyn Driver>,
    framings: Vec<F>,
    /// The bytes of a reply that are kept, and that it may have.
    reply_limits: [usize; 2],
}

impl<F: Framing> Sockets<F> {
    pub(crate) fn new(driver: Box<dyn Driver>) -> Self {
        Self { driver, framings: Vec::new(), reply_limits: [0; 2] }
    }
}

impl<F: Framing> Transport for Sockets<F> {
    type Queue = FramedBatch<F>;

    const IS_RELIABLE: bool = F::IS_RELIABLE;

    fn new_queue(&mut self, connection: ConnectionId, _: Netid, depth: usize) -> Self::Queue {
        self.framings.resize_with(self.framings.len().max(connection + 1), F::default);
        self.framings[connection].limit_replies(self.reply_limits[0], self.reply_limits[1]);
        FramedBatch(Batch::new(0, depth), PhantomData)
    }

    fn size_buffers(&mut self, &Sizes { kept_bytes, max_reply_bytes, .. }: &Sizes<'_>) {
        self.reply_limits = [kept_bytes, max_reply_bytes];
        self.framings.iter_mut().for_each(|it| it.limit_replies(kept_bytes, max_reply_bytes));
    }

    fn connect(&mut self, connection: ConnectionId, endpoint: &Endpoint) -> io::Result<()> {
        self.framings[connection].reset();
        self.driver.connect(connection, endpoint)
    }

    fn close(&mut self, connection: ConnectionId) {
        self.driver.close(connection);
    }

    #[inline]
    fn send(&mut self, connection: ConnectionId, queue: &mut Self::Queue) {
        self.driver.send(connection, &mut queue.0);
    }

    #[inline]
    fn turn(&mut self, wait: Wait, events: &mut impl Events) -> io::Result<()> {
        self.driver.turn(wait, &mut Reader { framings: &mut self.framings, events })
    }

    fn set_low_water(&mut self, connection: ConnectionId, bytes: usize) -> bool {
        F::IS_RELIABLE && self.driver.set_low_water(connection, bytes)
    }

    fn is_within_reply(&self, connection: ConnectionId) -> bool {
        self.framings[connection].is_within_reply()
    }

    #[inline]
    fn telemetry(&self) -> &dyn Telemetry {
        &*self.driver
    }
}

pub(crate) struct FramedBatch<F>(Batch, PhantomData<F>);

impl<F: Framing> SendQueue for FramedBatch<F> {
    fn reserve(&mut self, bytes: usize) {
        self.0.reserve(F::HEADER_BYTES + bytes);
    }

    #[inline(always)]
    fn has_room(&self, bytes: usize) -> bool {
        self.0.has_room(F::HEADER_BYTES + bytes)
    }

    #[inline(always)]
    fn spare(&mut self) -> &mut [u8] {
        &mut self.0.spare()[F::HEADER_BYTES..]
    }

    #[inline(always)]
    fn push(&mut self, call: &Message) {
        F::frame(&mut self.0, call);
    }

    #[inline(always)]
    fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn clear(&mut self) {
        self.0.clear();
    }
}

/// Turns the driver's bytes into replies.
struct Reader<'a, F, E> {
    framings: &'a mut [F],
    events: &'a mut E,
}

impl<F: Framing, E: Events> driver::Events for Reader<'_, F, E> {
    fn connected(&mut self, id: ConnectionId, now_ns: u64) {
        self.events.connected(id, now_ns);
    }

    fn sent(&mut self, id: ConnectionId, now_ns: u64) {
        self.events.sent(id, now_ns);
    }

    fn awaits_sent(&self, id: ConnectionId) -> bool {
        self.events.awaits_sent(id)
    }

    fn received(&mut self, id: ConnectionId, bytes: &[u8], now_ns: u64) {
        self.events.received(bytes.len(), now_ns);
        if self.framings[id].read(id, bytes, self.events, now_ns) {
            self.events.answered(id, now_ns);
        }
    }

    fn datagram(&mut self, id: ConnectionId, bytes: &[u8], now_ns: u64) {
        self.received(id, bytes, now_ns);
    }

    fn skippable(&self, id: ConnectionId) -> usize {
        self.framings[id].skippable()
    }

    fn skipped(&mut self, id: ConnectionId, len: usize, now_ns: u64) {
        self.events.received(len, now_ns);
        if self.framings[id].skip(len).is_some_and(|reply| report(self.events, id, reply, now_ns)) {
            self.events.answered(id, now_ns);
        }
    }

    fn closed(&mut self, id: ConnectionId, cause: io::Error, now_ns: u64) {
        self.events.closed(id, cause, now_ns);
    }
}
