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

struct Piece {
    link: LinkId,
    /// Which of the link's connections it came on.
    generation: u32,
    len: usize,
    content: Content,
    due_ns: u64,
}

struct Intake {
    generation: u32,
    /// It keeps nothing, and only finds where messages end.
    framer: RecordReader,
    held_bytes: usize,
}

pub(super) struct Replies {
    max_held_bytes: usize,
    intakes: Vec<Intake>,
    bytes: ByteQueue,
    pieces: VecDeque<Piece>,
}

impl Replies {
    pub(super) fn new(links: usize, max_held_bytes: usize) -> Self {
        let intake =
            |_| Intake { generation: 0, framer: RecordReader::new(0, usize::MAX), held_bytes: 0 };
        let intakes = (0..links).map(intake).collect();
        Self { max_held_bytes, intakes, bytes: ByteQueue::default(), pieces: VecDeque::new() }
    }

    pub(super) fn forget(&mut self, link: LinkId) {
        let intake = &mut self.intakes[link];
        intake.generation = intake.generation.wrapping_add(1);
        intake.framer.reset();
    }

    /// `arrival` is given a piece's length and whether it ends a message.
    pub(super) fn hold_stream(
        &mut self,
        link: LinkId,
        mut bytes: &[u8],
        mut arrival: impl FnMut(usize, bool) -> u64,
    ) {
        while !bytes.is_empty() {
            // Only a flood comes to this. With bytes missing, the shard gives the stream up.
            if self.intakes[link].held_bytes > self.max_held_bytes {
                return;
            }
            let start = bytes;
            let ends_message = matches!(self.intakes[link].framer.next(&mut bytes), Ok(Some(_)));
            let piece = &start[..start.len() - bytes.len()];
            let due_ns = arrival(piece.len(), ends_message);
            self.hold(link, piece, Content::Stream { ends_message }, due_ns);
        }
    }

    pub(super) fn hold_datagram(&mut self, link: LinkId, bytes: &[u8], due_ns: u64) {
        if self.intakes[link].held_bytes <= self.max_held_bytes {
            self.hold(link, bytes, Content::Datagram, due_ns);
        }
    }

    pub(super) fn hold_end(&mut self, link: LinkId, cause: io::Error, due_ns: u64) {
        self.hold(link, &[], Content::End(cause), due_ns);
    }

    fn hold(&mut self, link: LinkId, bytes: &[u8], content: Content, due_ns: u64) {
        let Intake { generation, held_bytes, .. } = &mut self.intakes[link];
        *held_bytes += size_of::<Piece>() + bytes.len();
        self.bytes.push(bytes);
        let (generation, len) = (*generation, bytes.len());
        self.pieces.push_back(Piece { link, generation, len, content, due_ns });
    }

    pub(super) fn due_ns(&self) -> u64 {
        self.pieces.front().map_or(u64::MAX, |piece| piece.due_ns)
    }

    /// If a piece has come through: whether it ends a message.
    pub(super) fn next_due(&self, now_ns: u64) -> Option<bool> {
        let piece = self.pieces.front().filter(|piece| piece.due_ns <= now_ns)?;
        Some(matches!(piece.content, Content::Stream { ends_message: true } | Content::Datagram))
    }

    pub(super) fn deliver(&mut self, shard: &mut dyn Events, now_ns: u64) {
        let Some(Piece { link, generation, len, content, .. }) = self.pieces.pop_front() else {
            return;
        };
        let (bytes, intake) = (self.bytes.pop(len), &mut self.intakes[link]);
        intake.held_bytes -= size_of::<Piece>() + len;
        match content {
            _ if generation != intake.generation => {}
            Content::Stream { .. } => shard.received(link, bytes, now_ns),
            Content::Datagram => shard.datagram(link, bytes, now_ns),
            Content::End(cause) => shard.closed(link, cause, now_ns),
        }
    }
}
