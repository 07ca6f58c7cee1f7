//! Calls on their way out through the emulated network.

use std::collections::VecDeque;

use super::ByteQueue;
use crate::buffer::{Batch, PoolSlice};
use crate::driver::{ConnectionId, Driver, Events};

struct Message {
    connection: ConnectionId,
    /// How often its connection had been opened by then.
    generation: u32,
    head_bytes: usize,
    data: Option<PoolSlice>,
    tail_bytes: usize,
    /// Until it is transmitted, when it was taken.
    due_ns: u64,
}

#[derive(Default)]
struct SendState {
    generation: u32,
    /// Calls that have come through, and wait for the inner driver.
    batch: Batch,
    batch_calls: usize,
    /// Those, and the ones still on their way.
    held_calls: usize,
    is_sending: bool,
}

pub(super) struct Calls {
    depth: usize,
    is_stream: bool,
    connections: Vec<SendState>,
    bytes: ByteQueue,
    messages: VecDeque<Message>,
    /// How many of `messages`, from the front, have had their overhead and have a due time.
    transmitted: usize,
    /// Connections whose batch the shard has not been told of, and connections with a batch to send.
    unreported: Vec<ConnectionId>,
    waiting: Vec<ConnectionId>,
}

impl Calls {
    pub(super) fn new(connections: usize, depth: usize, is_stream: bool) -> Self {
        let state = |_| SendState { batch: Batch::new(0, 2 * depth + 2), ..SendState::default() };
        Self {
            depth,
            is_stream,
            connections: (0..connections).map(state).collect(),
            bytes: ByteQueue::default(),
            messages: VecDeque::with_capacity(connections * depth),
            transmitted: 0,
            unreported: Vec::with_capacity(connections),
            waiting: Vec::with_capacity(connections),
        }
    }

    pub(super) fn reset(&mut self, connection: ConnectionId) {
        let state = &mut self.connections[connection];
        state.generation = state.generation.wrapping_add(1);
        state.batch.clear();
        (state.batch_calls, state.held_calls, state.is_sending) = (0, 0, false);
        self.unreported.retain(|&other| other != connection);
        self.waiting.retain(|&other| other != connection);
    }

    pub(super) fn take(&mut self, connection: ConnectionId, batch: &mut Batch, now_ns: u64) {
        let state = &mut self.connections[connection];
        for (head, data, tail) in batch.messages(self.is_stream) {
            self.bytes.push(head);
            self.bytes.push(tail);
            state.held_calls += 1;
            self.messages.push_back(Message {
                connection,
                generation: state.generation,
                head_bytes: head.len(),
                data: data.cloned(),
                tail_bytes: tail.len(),
                due_ns: now_ns,
            });
        }
        batch.clear();
        self.unreported.push(connection);
    }

    /// Its length.
    pub(super) fn next_to_transmit(&self) -> Option<usize> {
        let Message { head_bytes, data, tail_bytes, .. } = self.messages.get(self.transmitted)?;
        Some(head_bytes + data.as_ref().map_or(0, |data| data.len()) + tail_bytes)
    }

    /// Returns when it was taken.
    pub(super) fn transmit(&mut self, due_ns: u64) -> u64 {
        self.transmitted += 1;
        std::mem::replace(&mut self.messages[self.transmitted - 1].due_ns, due_ns)
    }

    /// When there is next something to do.
    pub(super) fn due_ns(&self) -> u64 {
        match self.messages.front() {
            Some(_) if self.transmitted < self.messages.len() => 0,
            Some(message) => message.due_ns,
            None => u64::MAX,
        }
    }

    /// Gives the inner driver the calls that have come through, and returns whether it took any.
    pub(super) fn release(&mut self, now_ns: u64, inner: &mut dyn Driver) -> bool {
        while self.transmitted > 0 && self.messages[0].due_ns <= now_ns {
            self.transmitted -= 1;
            let message = self.messages.pop_front().expect("it was just looked at");
            self.stage(message);
        }
        let waiting = self.waiting.len();
        self.waiting.retain(|&connection| {
            let state = &mut self.connections[connection];
            if state.is_sending {
                return true;
            }
            // The shard learns of a closed connection only when the news has come through.
            if inner.is_connected(connection) {
                inner.send(connection, &mut state.batch);
                state.is_sending = true;
            }
            state.batch.clear();
            state.held_calls -= std::mem::take(&mut state.batch_calls);
            false
        });
        self.waiting.len() < waiting
    }

    fn stage(&mut self, message: Message) {
        let bytes = self.bytes.pop(message.head_bytes + message.tail_bytes);
        let state = &mut self.connections[message.connection];
        if state.generation != message.generation {
            return;
        }
        if state.batch_calls == 0 {
            self.waiting.push(message.connection);
        }
        state.batch_calls += 1;
        let (head, tail) = bytes.split_at(message.head_bytes);
        state.batch.append(head);
        message.data.into_iter().for_each(|data| state.batch.push_pooled(data));
        state.batch.append(tail);
        if !self.is_stream {
            state.batch.end_datagram();
        }
    }

    /// A connection that holds more than its window, since calls time out, has to wait: that bounds the
    /// memory. Returns whether the shard has more to send.
    pub(super) fn report_sent(&mut self, shard: &mut dyn Events, now_ns: u64) -> bool {
        let mut has_more = false;
        self.unreported.retain(|&connection| {
            let has_room = self.connections[connection].held_calls <= self.depth;
            if has_room {
                has_more |= shard.awaits_sent(connection);
                shard.sent(connection, now_ns);
            }
            !has_room
        });
        has_more
    }

    pub(super) fn inner_sent(&mut self, connection: ConnectionId) {
        self.connections[connection].is_sending = false;
    }

    pub(super) fn is_waiting(&self, connection: ConnectionId) -> bool {
        self.connections[connection].batch_calls > 0
    }
}
