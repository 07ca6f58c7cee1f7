//! NFS version 2 (RFC 1094).

mod arguments;
mod results;

use crate::Codec;
use crate::fs::{Op, Reply, Request};
use crate::xdr::{Decoder, Encoder, Malformed};

/// The length of every file handle.
pub const HANDLE_BYTES: usize = 32;
/// The most data in one READ, WRITE or page of a directory.
pub const MAX_DATA_BYTES: u32 = 8192;
/// The largest size that can be set: sizes have 32 bits, and all ones means "leave it".
pub const MAX_FILE_BYTES: u64 = u32::MAX as u64 - 1;
/// The names and numbers of the procedures that have no [`Op`], arguments or results.
pub const OBSOLETE_PROCEDURES: [(&str, u32); 2] = [("root", 3), ("writecache", 7)];

/// The codec of NFSv2.
///
/// An operation that this version lacks is sent as NULL, and its reply reads as NOTSUPP.
/// Offsets and sizes stop at [`MAX_FILE_BYTES`]. Long results may be cut, as in NFSv3.
#[derive(Debug, Clone, Copy, Default)]
pub struct Nfs2;

impl Codec for Nfs2 {
    const VERSION: u32 = 2;
    const WRITES_WHOLE: bool = true;

    #[inline]
    fn procedure(op: Op) -> u32 {
        match op {
            Op::Null => 0,
            Op::Getattr => 1,
            Op::Setattr => 2,
            Op::Lookup => 4,
            Op::Readlink => 5,
            Op::Read => 6,
            Op::Write => 8,
            Op::Create => 9,
            Op::Remove => 10,
            Op::Rename => 11,
            Op::Link => 12,
            Op::Symlink => 13,
            Op::Mkdir => 14,
            Op::Rmdir => 15,
            Op::Readdir => 16,
            Op::Fsstat => 17,
            Op::Access | Op::Mknod | Op::Readdirplus | Op::Fsinfo | Op::Pathconf | Op::Commit => 0,
        }
    }

    #[inline]
    fn encode(request: &Request<'_>, out: &mut Encoder<'_>) {
        arguments::encode(request, out);
    }

    #[inline]
    fn decode<'a>(op: Op, input: &mut Decoder<'a>) -> Result<Reply<'a>, Malformed> {
        results::decode(op, input)
    }
}
