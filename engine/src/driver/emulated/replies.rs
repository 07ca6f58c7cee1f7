//! Replies on their way in through the emulated network.

use std::collections::VecDeque;
use std::io;

use nfsload_rpc::record::RecordReader;

use super::ByteQueue;
use crate::driver::{Events, LinkId};

enum Content {
    Stream { ends_message: bool },
    Datagram,
    End(io::Error),
}

struct Chunk {
    link: LinkId,
    /// Which of the link's connections it came on.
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
    links: Vec<RecvState>,
    bytes: ByteQueue,
    chunks: VecDeque<Chunk>,
}

impl Replies {
    pub(super) fn new(links: usize, max_held_bytes: usize) -> Self {
        let state = |_| RecvState {
            generation: 0,
            framer: RecordReader::new(0, usize::MAX),
            held_bytes: 0,
        };
        let links = (0..links).map(state).collect();
        Self { max_held_bytes, links, bytes: ByteQueue::default(), chunks: VecDeque::new() }
    }

    pub(super) fn reset(&mut self, link: LinkId) {
        let state = &mut self.links[link];
        state.generation = state.generation.wrapping_add(1);
        state.framer.reset();
    }

    /// `arrival` is given a chunk's length and whether it ends a message.
    pub(super) fn hold_stream(
        &mut self,
        link: LinkId,
        mut bytes: &[u8],
        mut arrival: impl FnMut(usize, bool) -> u64,
    ) {
        while !bytes.is_empty() {
            // Only a flood comes to this. With bytes missing, the shard gives the stream up.
            if self.links[link].held_bytes > self.max_held_bytes {
                return;
            }
            let start = bytes;
            let ends_message = matches!(self.links[link].framer.next(&mut bytes), Ok(Some(_)));
            let chunk = &start[..start.len() - bytes.len()];
            let due_ns = arrival(chunk.len(), ends_message);
            self.hold(link, chunk, Content::Stream { ends_message }, due_ns);
        }
    }

    pub(super) fn hold_datagram(&mut self, link: LinkId, bytes: &[u8], due_ns: u64) {
        if self.links[link].held_bytes <= self.max_held_bytes {
            self.hold(link, bytes, Content::Datagram, due_ns);
        }
    }

    pub(super) fn hold_end(&mut self, link: LinkId, cause: io::Error, due_ns: u64) {
        self.hold(link, &[], Content::End(cause), due_ns);
    }

    fn hold(&mut self, link: LinkId, bytes: &[u8], content: Content, due_ns: u64) {
        let RecvState { generation, held_bytes, .. } = &mut self.links[link];
        *held_bytes += size_of::<Chunk>() + bytes.len();
        self.bytes.push(bytes);
        let (generation, len) = (*generation, bytes.len());
        self.chunks.push_back(Chunk { link, generation, len, content, due_ns });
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
        let Some(Chunk { link, generation, len, content, .. }) = self.chunks.pop_front() else {
            return;
        };
        let (bytes, state) = (self.bytes.pop(len), &mut self.links[link]);
        state.held_bytes -= size_of::<Chunk>() + len;
        match content {
            _ if generation != state.generation => {}
            Content::Stream { .. } => shard.received(link, bytes, now_ns),
            Content::Datagram => shard.datagram(link, bytes, now_ns),
            Content::End(cause) => shard.closed(link, cause, now_ns),
        }
    }
}
