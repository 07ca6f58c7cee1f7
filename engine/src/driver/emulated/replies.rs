//! Replies on their way in through the emulated network.

use std::collections::VecDeque;
use std::io;

use nfsload_rpc::record::RecordReader;

use super::ByteQueue;
use crate::driver::{ConnectionId, Events};

enum Content {
    Stream { ends_message: bool },
    Datagram,
    End(io::Error),
}

struct Chunk {
    connection: ConnectionId,
    /// How often its connection had been opened by then.
    generation: u32,
    len: usize,
    content: Content,
    due_ns: u64,
}

struct RecvState {
    generation: u32,
    /// It keeps nothing, and only finds where messages end.
    framer: RecordReader,
    held_bytes: usize,
}

pub(super) struct Replies {
    max_held_bytes: usize,
    connections: Vec<RecvState>,
    bytes: ByteQueue,
    chunks: VecDeque<Chunk>,
}

impl Replies {
    pub(super) fn new(connections: usize, max_held_bytes: usize) -> Self {
        let state = |_| RecvState {
            generation: 0,
            framer: RecordReader::new(0, usize::MAX),
            held_bytes: 0,
        };
        let connections = (0..connections).map(state).collect();
        Self { max_held_bytes, connections, bytes: ByteQueue::default(), chunks: VecDeque::new() }
    }

    pub(super) fn reset(&mut self, connection: ConnectionId) {
        let state = &mut self.connections[connection];
        state.generation = state.generation.wrapping_add(1);
        state.framer.reset();
    }

    /// `arrival` is given a chunk's length and whether it ends a message.
    pub(super) fn hold_stream(
        &mut self,
        connection: ConnectionId,
        mut bytes: &[u8],
        mut arrival: impl FnMut(usize, bool) -> u64,
    ) {
        while !bytes.is_empty() {
            // Only a flood comes to this. With bytes missing, the shard gives the stream up.
            if self.connections[connection].held_bytes > self.max_held_bytes {
                return;
            }
            let start = bytes;
            let ends_message =
                matches!(self.connections[connection].framer.next(&mut bytes), Ok(Some(_)));
            let chunk = &start[..start.len() - bytes.len()];
            let due_ns = arrival(chunk.len(), ends_message);
            self.hold(connection, chunk, Content::Stream { ends_message }, due_ns);
        }
    }

    pub(super) fn hold_datagram(&mut self, connection: ConnectionId, bytes: &[u8], due_ns: u64) {
        if self.connections[connection].held_bytes <= self.max_held_bytes {
            self.hold(connection, bytes, Content::Datagram, due_ns);
        }
    }

    pub(super) fn hold_end(&mut self, connection: ConnectionId, cause: io::Error, due_ns: u64) {
        self.hold(connection, &[], Content::End(cause), due_ns);
    }

    fn hold(&mut self, connection: ConnectionId, bytes: &[u8], content: Content, due_ns: u64) {
        let RecvState { generation, held_bytes, .. } = &mut self.connections[connection];
        *held_bytes += size_of::<Chunk>() + bytes.len();
        self.bytes.push(bytes);
        let (generation, len) = (*generation, bytes.len());
        self.chunks.push_back(Chunk { connection, generation, len, content, due_ns });
    }

    pub(super) fn due_ns(&self) -> u64 {
        self.chunks.front().map_or(u64::MAX, |chunk| chunk.due_ns)
    }

    /// If a chunk has come through: whether it ends a message.
    pub(super) fn next_due(&self, now_ns: u64) -> Option<bool> {
        let chunk = self.chunks.front().filter(|chunk| chunk.due_ns <= now_ns)?;
        Some(matches!(chunk.content, Content::Stream { ends_message: true } | Content::Datagram))
    }

    pub(super) fn deliver(&mut self, shard: &mut dyn Events, now_ns: u64) {
        let Some(Chunk { connection, generation, len, content, .. }) = self.chunks.pop_front()
        else {
            return;
        };
        let (bytes, state) = (self.bytes.pop(len), &mut self.connections[connection]);
        state.held_bytes -= size_of::<Chunk>() + len;
        match content {
            _ if generation != state.generation => {}
            Content::Stream { .. } => shard.received(connection, bytes, now_ns),
            Content::Datagram => shard.datagram(connection, bytes, now_ns),
            Content::End(cause) => shard.closed(connection, cause, now_ns),
        }
    }
}
