//! NFS version 3 (RFC 1813).

mod arguments;
mod results;

use crate::Codec;
use crate::fs::{Op, Reply, Request, Stability};
use crate::xdr::{Decoder, Encoder, Malformed};

const MAX_HANDLE_BYTES: usize = 64;

/// The codec of NFSv3.
///
/// READ's data, READLINK's target and a directory's entries may run past the bytes that the
/// decoder holds. The first two are then cut, and the listing fails where the bytes end.
#[derive(Debug, Clone, Copy, Default)]
pub struct Nfs3;

impl Codec for Nfs3 {
    const VERSION: u32 = 3;

    #[inline]
    fn procedure(op: Op) -> u32 {
        op as u32
    }

    #[inline(always)]
    fn encode(request: &Request<'_>, out: &mut Encoder<'_>) {
        arguments::encode(request, out);
    }

    #[inline(always)]
    fn decode<'a>(op: Op, input: &mut Decoder<'a>) -> Result<Reply<'a>, Malformed> {
        results::decode(op, Stability::FileSync, input)
    }

    #[inline(always)]
    fn decode_stable_from<'a>(
        op: Op,
        enough: Stability,
        input: &mut Decoder<'a>,
    ) -> Result<Reply<'a>, Malformed> {
        results::decode(op, enough, input)
    }
}

/// Reads a file handle, which MOUNT encodes the same way.
#[inline]
pub(crate) fn handle<'a>(input: &mut Decoder<'a>) -> Result<&'a [u8], Malformed> {
    match input.opaque(MAX_HANDLE_BYTES)? {
        [] => Err(Malformed),
        handle => Ok(handle),
    }
}
