//! RPC-over-RDMA version 1 as a requester sees it: the transport header (RFC 8166), and the
//! connection's private data (RFC 8797).

use crate::xdr::{Decoder, Encoder, Malformed, u32_at};

/// That of NFS (RFC 8267, section 9).
pub const PORT: u16 = 20_049;
/// The inline threshold of a peer that names none, and the unit in which one is named.
pub const MIN_INLINE_BYTES: usize = 1024;
pub const MAX_INLINE_BYTES: usize = 256 * MIN_INLINE_BYTES;
/// A header with no chunks.
pub const MIN_HEADER_BYTES: usize = 28;

const VERSION: u32 = 1;
const RDMA_MSG: u32 = 0;
const RDMA_NOMSG: u32 = 1;
const RDMA_ERROR: u32 = 4;
const ERR_VERS: u32 = 1;
const ERR_CHUNK: u32 = 2;
const SEGMENT_BYTES: usize = 16;
/// The format identifier, and the version of the private data.
const PRIVATE_DATA_START: [u8; 5] = [0xf6, 0xab, 0x0e, 0x18, 1];

/// The longest messages that one end sends and receives.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Thresholds {
    pub send_bytes: usize,
    pub receive_bytes: usize,
}

impl Thresholds {
    /// Remote invalidation is declined, since it would end a registration that is meant to last.
    pub fn private_data(self) -> [u8; 8] {
        let size = |bytes: usize| {
            (bytes.clamp(MIN_INLINE_BYTES, MAX_INLINE_BYTES) / MIN_INLINE_BYTES - 1) as u8
        };
        let ([a, b, c, d, version], flags) = (PRIVATE_DATA_START, 0);
        [a, b, c, d, version, flags, size(self.send_bytes), size(self.receive_bytes)]
    }

    /// What holds with a peer that sent `private_data`. Other layers may put theirs in front.
    pub fn agreed_with(self, private_data: &[u8]) -> Self {
        let found = private_data.windows(8).find(|bytes| bytes.starts_with(&PRIVATE_DATA_START));
        let theirs = |at: usize| found.map_or(1, |it| usize::from(it[at]) + 1) * MIN_INLINE_BYTES;
        Self {
            send_bytes: self.send_bytes.min(theirs(7)),
            receive_bytes: self.receive_bytes.min(theirs(6)),
        }
    }
}

/// Registered memory of the requester's.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Segment {
    pub handle: u32,
    pub length: u32,
    pub offset: u64,
}

impl Segment {
    #[inline(always)]
    fn encode(self, out: &mut Encoder<'_>) {
        out.u32(self.handle).u32(self.length).u64(self.offset);
    }

    /// A Write or Reply chunk, which has the one segment that it was offered with, or none.
    #[inline]
    fn decode_chunk(input: &mut Decoder<'_>) -> Result<Option<Self>, Malformed> {
        if !input.bool()? {
            return Ok(None);
        }
        let segment = Self { handle: input.u32()?, length: input.u32()?, offset: input.u64()? };
        Ok(Some(segment).filter(|it| it.length > 0))
    }
}

/// The Write chunk and the Reply chunk: in a call the room for them, and in a reply what was used.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Chunks {
    pub write: Option<Segment>,
    pub reply: Option<Segment>,
}

impl Chunks {
    /// Whether all that a reply says it wrote lies where `offered` allowed.
    #[inline]
    pub fn are_within(&self, offered: &Self) -> bool {
        let fits = |used: Option<Segment>, room: Option<Segment>| {
            used.is_none_or(|used| {
                room.is_some_and(|room| {
                    (used.handle, used.offset) == (room.handle, room.offset)
                        && used.length <= room.length
                })
            })
        };
        fits(self.write, offered.write) && fits(self.reply, offered.reply)
    }
}

#[derive(Debug, Clone, Copy)]
pub struct CallHeader<'a> {
    pub xid: u32,
    pub credits: u32,
    /// The Read chunk. At position 0 it is the whole call, and nothing follows the header.
    pub read: &'a [Segment],
    pub position: u32,
    pub chunks: Chunks,
}

impl CallHeader<'_> {
    #[inline(always)]
    pub fn encoded_bytes(&self) -> usize {
        let Chunks { write, reply } = self.chunks;
        MIN_HEADER_BYTES
            + (self.read.len() + usize::from(write.is_some())) * (8 + SEGMENT_BYTES)
            + usize::from(reply.is_some()) * (4 + SEGMENT_BYTES)
    }

    #[inline(always)]
    pub fn encode(&self, out: &mut Encoder<'_>) {
        let is_long = !self.read.is_empty() && self.position == 0;
        out.u32(self.xid).u32(VERSION).u32(self.credits);
        out.u32(if is_long { RDMA_NOMSG } else { RDMA_MSG });
        for segment in self.read {
            segment.encode(out.bool(true).u32(self.position));
        }
        out.bool(false);
        if let Some(segment) = self.chunks.write {
            segment.encode(out.bool(true).u32(1));
        }
        out.bool(false).bool(self.chunks.reply.is_some());
        if let Some(segment) = self.chunks.reply {
            segment.encode(out.u32(1));
        }
    }
}

/// What a responder sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Received<'a> {
    pub xid: u32,
    pub credits: u32,
    pub body: Body<'a>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Body<'a> {
    /// An RPC message. It is `inline`, or else in the Reply chunk, less what the Write chunk has.
    Message { inline: &'a [u8], chunks: Chunks },
    /// RDMA_ERROR: the responder could not use the call's header or its chunks.
    ChunkError,
    /// RDMA_ERROR: the responder has only these versions.
    VersionError { low: u32, high: u32 },
    /// No call of ours can have this answer.
    Malformed,
}

impl<'a> Received<'a> {
    /// Fails if it is too short to say which call it answers.
    #[inline(always)]
    pub fn decode(message: &'a [u8]) -> Result<Self, Malformed> {
        let mut input = Decoder::new(message);
        let words = input.array::<16>()?;
        let [xid, version, credits, procedure] = [0, 4, 8, 12].map(|at| u32_at(words, at));
        let body = match input.rest().split_first_chunk() {
            Some((lists, inline))
                if (version, procedure, *lists) == (VERSION, RDMA_MSG, [0; 12]) =>
            {
                Body::Message { inline, chunks: Chunks::default() }
            }
            _ => Body::decode(version, procedure, input).unwrap_or(Body::Malformed),
        };
        Ok(Self { xid, credits, body })
    }
}

impl<'a> Body<'a> {
    #[inline]
    fn decode(version: u32, procedure: u32, mut input: Decoder<'a>) -> Result<Self, Malformed> {
        if procedure == RDMA_ERROR {
            return match input.u32()? {
                ERR_VERS => Ok(Body::VersionError { low: input.u32()?, high: input.u32()? }),
                ERR_CHUNK => Ok(Body::ChunkError),
                _ => Err(Malformed),
            };
        }
        let has_read_list = input.bool()?;
        if version != VERSION || has_read_list {
            return Err(Malformed);
        }
        let mut chunks = Chunks::default();
        if input.bool()? {
            chunks.write = Segment::decode_chunk(&mut input)?;
            let has_second_write_chunk = input.bool()?;
            if has_second_write_chunk {
                return Err(Malformed);
            }
        }
        if input.bool()? {
            chunks.reply = Segment::decode_chunk(&mut input)?;
        }
        match (procedure, chunks.reply) {
            (RDMA_MSG, None) => Ok(Body::Message { inline: input.rest(), chunks }),
            (RDMA_NOMSG, Some(_)) => Ok(Body::Message { inline: &[], chunks }),
            _ => Err(Malformed),
        }
    }
}
